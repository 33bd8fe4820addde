import type { Budget } from '../budget.js';
import { isWordCharacter } from './characters.js';
import type { Instruction } from './program.js';
import type { Anchor } from './syntax.js';

/** What has been captured so far, newest first. It is never changed, so backtracking undoes nothing. */
interface Mark {
  kind: 'open' | 'close';
  index: number;
  position: number;
  earlier: Mark | null;
}

interface State {
  position: number;
  marks: Mark | null;
}

export type Span = [start: number, end: number];

const INSTRUCTION_COST = 0.25;

/**
 * A backtracking matcher that pays for each step. JavaScript's own cannot be stopped by a count,
 * and differs from Ruby's on anchors, captures in loops and references to unset groups.
 */
export class Matcher {
  constructor(
    private readonly characters: readonly string[],
    private readonly budget: Budget,
  ) {}

  /** The span of the first match at or after `from`, then those of the groups with these indexes. */
  search(
    program: readonly Instruction[],
    from: number,
    groups: readonly number[],
  ): [Span, ...(Span | null)[]] | null {
    for (let start = from; start <= this.characters.length; start++) {
      const end = this.run(program, { position: start, marks: null });
      if (end !== null)
        return [[start, end.position], ...groups.map((index) => this.spanOf(index, end.marks))];
    }
    return null;
  }

  private run(program: readonly Instruction[], start: State, mustEndAt?: number): State | null {
    const choices: [counter: number, state: State][] = [[0, start]];
    for (let choice = choices.pop(); choice !== undefined; choice = choices.pop()) {
      let [counter, state]: [number, State | null] = choice;
      while (state !== null) {
        this.budget.spend(INSTRUCTION_COST);
        const instruction = program[counter++];
        if (instruction === undefined) {
          if (mustEndAt === undefined || state.position === mustEndAt) return state;
          state = null;
        } else if (instruction.kind === 'jump') {
          counter = instruction.to;
        } else if (instruction.kind === 'fork') {
          choices.push([instruction.second, state]);
          counter = instruction.first;
        } else {
          state = this.step(instruction, state);
        }
      }
    }
    return null;
  }

  private step(instruction: Exclude<Instruction, { kind: 'jump' | 'fork' }>, state: State): State | null {
    const { position, marks } = state;
    switch (instruction.kind) {
      case 'character': {
        this.budget.spend(instruction.cost);
        const character = this.characters[position];
        return character !== undefined && instruction.test(character)
          ? { position: position + 1, marks }
          : null;
      }
      case 'anchor':
        return this.isAt(instruction.anchor, position) ? state : null;
      case 'open':
      case 'close':
        return {
          position,
          marks: { kind: instruction.kind, index: instruction.index, position, earlier: marks },
        };
      case 'atomic':
        return this.run(instruction.program, state);
      case 'look': {
        const seen = instruction.behind
          ? this.lookBehind(instruction.program, state)
          : this.run(instruction.program, state);
        if (instruction.negated) return seen === null ? state : null;
        return seen && { position, marks: seen.marks };
      }
      case 'backreference':
        return this.matchAgain(this.spanOf(instruction.index, marks), state);
    }
  }

  private lookBehind(program: readonly Instruction[], { position, marks }: State): State | null {
    for (let start = position; start >= 0; start--) {
      const seen = this.run(program, { position: start, marks }, position);
      if (seen !== null) return seen;
    }
    return null;
  }

  private matchAgain(span: Span | null, { position, marks }: State): State | null {
    if (span === null) return null;
    const captured = this.characters.slice(...span);
    this.budget.spendOnText(captured.length);
    const same = captured.every((character, offset) => character === this.characters[position + offset]);
    return same ? { position: position + captured.length, marks } : null;
  }

  private spanOf(index: number, marks: Mark | null): Span | null {
    let end: number | undefined;
    for (let mark = marks; mark !== null; mark = mark.earlier) {
      this.budget.spend(INSTRUCTION_COST);
      if (mark.index !== index) continue;
      if (mark.kind === 'close') end = mark.position;
      else if (end !== undefined) return [mark.position, end];
    }
    return null;
  }

  private isAt(anchor: Anchor, position: number): boolean {
    const [before = '', after = ''] = [this.characters[position - 1], this.characters[position]];
    switch (anchor) {
      case 'A':
        return before === '';
      case 'z':
        return after === '';
      case 'Z':
        return after === '' || (after === '\n' && position === this.characters.length - 1);
      case '^':
        return before === '' || (before === '\n' && after !== '');
      case '$':
        return after === '' || after === '\n';
      default:
        return (isWordCharacter(before) !== isWordCharacter(after)) === (anchor === 'b');
    }
  }
}
