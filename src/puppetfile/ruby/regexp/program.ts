import { PUPPETFILE_LIMITS } from '../../limits.js';
import type { Budget } from '../budget.js';
import { pastLimit, unsupported } from '../errors.js';
import type { Pattern } from './syntax.js';

type Fork = { kind: 'fork'; first: number; second: number };
type Jump = { kind: 'jump'; to: number };

export type Instruction =
  | Extract<Pattern, { kind: 'character' | 'anchor' | 'backreference' }>
  | Fork
  | Jump
  | { kind: 'open' | 'close'; index: number }
  | { kind: 'atomic'; program: Instruction[] }
  | { kind: 'look'; behind: boolean; negated: boolean; program: Instruction[] };

/** Turns a pattern into instructions for a backtracking matcher. */
export class PatternCompiler {
  private size = 0;

  constructor(private readonly budget: Budget) {}

  compile(pattern: Pattern): Instruction[] {
    const program: Instruction[] = [];
    this.emit(pattern, program);
    return program;
  }

  private emit(pattern: Pattern, program: Instruction[]): void {
    this.budget.spend();
    if (++this.size > PUPPETFILE_LIMITS.patternSize)
      throw pastLimit(`a regular expression has more than ${PUPPETFILE_LIMITS.patternSize} parts`);
    switch (pattern.kind) {
      case 'sequence':
        for (const part of pattern.parts) this.emit(part, program);
        break;
      case 'choice':
        this.emitChoice(pattern.parts, program);
        break;
      case 'repeat':
        this.emitRepeat(pattern, program);
        break;
      case 'group':
        if (pattern.index !== null) program.push({ kind: 'open', index: pattern.index });
        this.emit(pattern.body, program);
        if (pattern.index !== null) program.push({ kind: 'close', index: pattern.index });
        break;
      case 'look':
      case 'atomic':
        program.push({ ...pattern, program: this.compile(pattern.body) });
        break;
      default:
        program.push(pattern);
    }
  }

  private emitChoice(parts: readonly Pattern[], program: Instruction[]): void {
    const exits: Jump[] = [];
    for (const [index, part] of parts.entries()) {
      const fork = index < parts.length - 1 ? addFork(program) : null;
      this.emit(part, program);
      if (fork === null) break;
      const exit: Jump = { kind: 'jump', to: 0 };
      exits.push(exit);
      fork.second = program.push(exit);
    }
    for (const exit of exits) exit.to = program.length;
  }

  private emitRepeat(
    { min, max, lazy, body }: Extract<Pattern, { kind: 'repeat' }>,
    program: Instruction[],
  ): void {
    // Engines disagree on what such a loop captures and when it stops.
    if (max > 1 && canBeEmpty(body))
      throw unsupported('repeating a part of a regular expression that can be empty');
    for (let count = 0; count < min; count++) this.emit(body, program);
    const loopStart = program.length;
    const forks: Fork[] = [];
    for (let left = max === Infinity ? 1 : max - min; left > 0; left--) {
      forks.push(addFork(program));
      this.emit(body, program);
    }
    if (max === Infinity) program.push({ kind: 'jump', to: loopStart });
    for (const fork of forks) {
      [fork.first, fork.second] = lazy ? [program.length, fork.first] : [fork.first, program.length];
    }
  }
}

function addFork(program: Instruction[]): Fork {
  const fork: Fork = { kind: 'fork', first: program.length + 1, second: 0 };
  program.push(fork);
  return fork;
}

function canBeEmpty(pattern: Pattern): boolean {
  switch (pattern.kind) {
    case 'character':
      return false;
    case 'sequence':
      return pattern.parts.every(canBeEmpty);
    case 'choice':
      return pattern.parts.some(canBeEmpty);
    case 'repeat':
      return pattern.min === 0 || canBeEmpty(pattern.body);
    case 'group':
    case 'atomic':
      return canBeEmpty(pattern.body);
    default:
      return true;
  }
}
