// Picks out of a program's output what says why it failed. It may hold secrets, so it stays on the node.
import { excerpt } from '../basics/text.js';

export const ERROR_LIMITS = { lines: 40, lineLength: 1000, commandLines: 10 } as const;

const LOG_LEVEL = /^(Debug|Info|Notice|Warning|Error|Alert|Emergency|Critical): /;
const COMMAND_OUTPUT = /^Notice: .*\/returns: (?!executed successfully$)/;

/** Puppet's errors, each after the end of the output of the command that caused it. Diffs are never kept. */
export class ErrorLines {
  private readonly kept: string[] = [];
  private dropped = 0;
  private commandOutput: string[] = [];
  /** What comes before Puppet's first line is Ruby's, or a wrapper's. */
  private inError = true;

  constructor(private readonly redact: (text: string) => string) {}

  add(lines: string): void {
    for (const line of lines.split('\n')) {
      const level = LOG_LEVEL.exec(line)?.[1];
      if (level !== undefined) this.inError = !['Debug', 'Info', 'Notice', 'Warning'].includes(level);
      if (this.inError) this.keep([...this.commandOutput.splice(0), line]);
      else if (COMMAND_OUTPUT.test(line))
        this.commandOutput = [...this.commandOutput, line].slice(-ERROR_LIMITS.commandLines);
      else if (level !== undefined && level !== 'Debug') this.commandOutput = [];
    }
  }

  /** The first ones, since later errors mostly follow from them. */
  get lines(): string[] {
    return this.dropped === 0 ? this.kept : [...this.kept, `... and ${this.dropped} more in the log`];
  }

  private keep(lines: readonly string[]): void {
    for (const whole of lines) {
      const line = excerpt(this.redact(whole), ERROR_LIMITS.lineLength);
      // Facter repeats itself, and would use up the room.
      if (line.trim() === '' || this.kept.includes(line)) continue;
      if (this.kept.length < ERROR_LIMITS.lines) this.kept.push(line);
      else this.dropped += 1;
    }
  }
}
