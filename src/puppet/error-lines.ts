// Picks out of a program's output what says why it failed. It may hold secrets, so it never leaves the node in clear.
import { stripVTControlCharacters } from 'node:util';
import { excerpt } from '../basics/text.js';

export const ERROR_LIMITS = { lines: 40, lineLength: 1000, commandLines: 10 } as const;

const LOG_LEVEL = /^(Debug|Info|Notice|Warning|Error|Alert|Emergency|Critical): /;
const COMMAND_OUTPUT = /^Notice: .*\/returns: (?!executed successfully$)/;

/** Puppet's errors, each after the end of the output of the command that caused it. Diffs are never kept. */
export class ErrorLines {
  private readonly kept: string[] = [];
  private dropped = 0;
  private commandOutput: string[] = [];
  private inError = true;
  /** How many of the kept lines came before the first that has a log level; undefined until there is one. */
  private unmarked: number | undefined;

  constructor(private readonly redact: (text: string) => string) {}

  add(lines: string): void {
    for (const line of stripVTControlCharacters(lines).split('\n')) {
      const level = LOG_LEVEL.exec(line)?.[1];
      if (level !== undefined) {
        this.unmarked ??= this.kept.length;
        this.inError = !['Debug', 'Info', 'Notice', 'Warning'].includes(level);
      }
      if (this.inError) this.keep([...this.commandOutput.splice(0), line]);
      else if (COMMAND_OUTPUT.test(line))
        this.commandOutput = [...this.commandOutput, line].slice(-ERROR_LIMITS.commandLines);
      else if (level !== undefined && level !== 'Debug') this.commandOutput = [];
    }
  }

  /**
   * The first ones, since later errors mostly follow from them. `unmarked` includes what came before Puppet's first
   * line, which is Ruby's or a wrapper's. Ask for it only if no catalog was applied, when it can hold no diff.
   */
  lines({ unmarked }: { unmarked: boolean }): string[] {
    const lines = unmarked ? this.kept : this.kept.slice(this.unmarked ?? this.kept.length);
    return this.dropped === 0 ? lines : [...lines, `... and ${this.dropped} more in the log`];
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
