import type { Location } from '@ruby/prism/src/location.js';
import { PupistryError } from '../basics/errors.js';
import { PUPPETFILE_LIMITS } from './limits.js';
import type { RubyProblem } from './ruby/errors.js';
import type { Sources } from './sources.js';

/** The warnings and errors of one Puppetfile: each once, and no more than can be read. */
export class Messages {
  readonly warnings: string[] = [];
  private readonly seen = new Set<string>();

  constructor(
    private readonly fileName: string,
    private readonly sources: Sources,
  ) {}

  warn(location: Location, message: string): void {
    const { path, shown } = this.sources.ownerOf(location);
    const key = `${path}:${location.startOffset}:${message}`;
    if (this.warnings.length > PUPPETFILE_LIMITS.messages || this.seen.has(key)) return;
    this.seen.add(key);
    const isFull = this.warnings.length === PUPPETFILE_LIMITS.messages;
    this.warnings.push(
      isFull ? `${this.fileName}: further warnings are not shown` : shown.at(location, message),
    );
  }

  failure(problems: readonly RubyProblem[]): PupistryError {
    const shown = problems.slice(0, PUPPETFILE_LIMITS.messages);
    const lines = shown.map(({ location, message }) =>
      this.sources.ownerOf(location).shown.quoting(location, message),
    );
    if (problems.length > shown.length)
      lines.push(`${this.fileName}: and ${problems.length - shown.length} more`);
    // A warning often gives the cause, such as a variable that read as unset.
    lines.push(...this.warnings.map((warning) => `warning: ${warning}`));
    const advice = [...new Set(shown.flatMap((problem) => problem.advice ?? []))].join(' ');
    return new PupistryError(lines.join('\n'), { advice: advice || undefined });
  }
}
