import type { MatchData } from './regexp/regexp.js';
import type { Proc, Value } from './values.js';

/** Where `return`, `break` or `next` can go, for as long as it is open. */
export class JumpTarget {
  open = true;

  /** Runs `work`, which ends early if it jumps here. */
  around(work: () => Value): Value {
    try {
      return work();
    } catch (error) {
      if (error instanceof Jump && error.target === this) return error.value;
      throw error;
    } finally {
      this.open = false;
    }
  }
}

export class Jump extends Error {
  constructor(
    readonly target: JumpTarget,
    readonly value: Value,
  ) {
    super();
  }
}

/** One call of a method, or the file itself. Blocks share the frame that they were written in. */
export interface Frame {
  block: Proc | null;
  /** `$~` */
  lastMatch: MatchData | null;
}

export interface Scope {
  readonly variables: Map<string, Value>;
  /** The scope around a block. */
  readonly parent: Scope | null;
  readonly frame: Frame;
  readonly return: JumpTarget;
  readonly break: JumpTarget | null;
  readonly next: JumpTarget | null;
}

export function methodScope(block: Proc | null): Scope {
  return {
    variables: new Map(),
    parent: null,
    frame: { block, lastMatch: null },
    return: new JumpTarget(),
    break: null,
    next: null,
  };
}

/** The variables `depth` blocks further out, as the parser counts them. */
export function variablesAt(scope: Scope, depth: number): Map<string, Value> {
  return depth === 0 || scope.parent === null ? scope.variables : variablesAt(scope.parent, depth - 1);
}
