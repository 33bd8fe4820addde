import type { Location } from '@ruby/prism/src/location.js';
import { PupistryError } from '../basics/errors.js';
import { PUPPETFILE_LIMITS } from './limits.js';
import type { RubyProblem } from './ruby/errors.js';
import { SourceText } from './source-text.js';

/** The warnings and errors of one file: each once, and no more than can be read. */
export class Messages {
  readonly warnings: string[] = [];
  private readonly seen = new Set<string>();
  private readonly source: SourceText;

  constructor(
    private readonly fileName: string,
    text: string,
  ) {
    this.source = new SourceText(fileName, text);
  }

  warn(location: Location, message: string): void {
    const key = `${location.startOffset}:${message}`;
    if (this.warnings.length > PUPPETFILE_LIMITS.messages || this.seen.has(key)) return;
    this.seen.add(key);
    const isFull = this.warnings.length === PUPPETFILE_LIMITS.messages;
    this.warnings.push(
      isFull ? `${this.fileName}: further warnings are not shown` : this.source.at(location, message),
    );
  }

  failure(problems: readonly RubyProblem[]): PupistryError {
    const shown = problems.slice(0, PUPPETFILE_LIMITS.messages);
    const lines = shown.map(({ location, message }) => this.source.quoting(location, message));
    if (problems.length > shown.length)
      lines.push(`${this.fileName}: and ${problems.length - shown.length} more`);
    // A warning often gives the cause, such as a variable that read as unset.
    lines.push(...this.warnings.map((warning) => `warning: ${warning}`));
    const advice = [...new Set(shown.flatMap((problem) => problem.advice ?? []))].join(' ');
    return new PupistryError(lines.join('\n'), { advice: advice || undefined });
  }
}
