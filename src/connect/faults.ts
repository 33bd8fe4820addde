// No message quotes a value, since messages reach logs and reports, and values may be passwords.
import { PupistryError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import { CONNECT_LIMITS } from './limits.js';

export interface Place {
  /** From the environment's root. */
  file: string;
  line: number;
}

export class ConnectError extends PupistryError {
  constructor(
    readonly place: Place,
    reason: string,
    advice?: string,
  ) {
    super(`${excerpt(place.file)}:${place.line}: ${reason}.`, { advice, at: { line: place.line, reason } });
  }
}

/** It ends the whole evaluation, where another error fails only the keys that depend on it. */
export class LimitError extends ConnectError {
  constructor(place: Place, reason: string) {
    super(place, reason, 'docs/hiera-tools.md lists the limits.');
  }
}

/** `"${nowhere}"`. A key that needs such a text is not found. */
export class UndefinedName extends ConnectError {}

export class Budget {
  #left: number = CONNECT_LIMITS.steps;

  spend(at: Place, steps = 1): void {
    if ((this.#left -= steps) < 0)
      throw new LimitError(at, `the data is too large, or takes more than ${CONNECT_LIMITS.steps} steps`);
  }

  spendOnText(at: Place, length: number): void {
    this.spend(at, 1 + length / CONNECT_LIMITS.charactersPerStep);
  }
}

/** Where some work is done, and what pays for it. */
export interface Work {
  at: Place;
  budget: Budget;
}
