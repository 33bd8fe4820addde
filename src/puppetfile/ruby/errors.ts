import type { Location } from '@ruby/prism/src/location.js';

/** Why evaluation stops. The innermost expression that sees it pass fills in the location. */
export class RubyProblem extends Error {
  location: Location | undefined;

  constructor(
    message: string,
    readonly advice?: string,
  ) {
    super(message);
  }
}

/**
 * An exception that Ruby would raise too, and so the only kind that `rescue` catches.
 * Were a refusal of ours caught, the file would go on to declare other modules than under r10k.
 */
export class RubyError extends RubyProblem {
  constructor(
    readonly className: string,
    message: string,
    advice?: string,
  ) {
    super(message, advice);
  }
}

export function unsupported(what: string, advice?: string): RubyProblem {
  return new RubyProblem(
    `${what} is not supported in a Puppetfile`,
    advice ?? 'Pupistry evaluates a subset of Ruby, which docs/puppetfile.md lists.',
  );
}

export function pastLimit(what: string): RubyProblem {
  return new RubyProblem(what, 'Look for an endless loop or recursion. docs/puppetfile.md lists the limits.');
}
