import { PupistryError } from '../basics/errors.js';
import type { Step } from '../facts/paths.js';

/** What stands in `%{...}`. */
export interface Variable {
  /** As written, for messages. */
  text: string;
  /** Without a leading `::`. */
  name: string;
  /** Written with `::`, so that no local variable can hide it. */
  topScope: boolean;
  steps: Step[];
}

export type HieraTemplate = (string | Variable)[];

const EMPTY = ['', '::', '""', "''", '"::"', "'::'"];
const STEP = /\s*"([^"]+)"\s*|\s*'([^']+)'\s*|([^'".]+)/y;

export function parseTemplate(text: string): HieraTemplate {
  return text.split(/%\{([^}]*)\}/).flatMap((piece, position): HieraTemplate => {
    if (position % 2 === 0) return piece === '' ? [] : [piece];
    return EMPTY.includes(piece.trim()) ? [] : [parseVariable(piece.trim())];
  });
}

export function parseVariable(text: string): Variable {
  if (/^\w+\(.*\)$/s.test(text)) {
    throw new PupistryError(`%{${text}} calls a function, which Puppet does not allow in hiera.yaml.`);
  }
  const [first, ...steps] = parseSteps(text);
  const name = String(first);
  return { text, name: name.replace(/^::/, ''), topScope: name.startsWith('::'), steps };
}

/** Dots divide the steps, and quotes protect a key that has a dot or is a number. */
export function parseSteps(text: string): Step[] {
  const steps: Step[] = [];
  for (let position = 0; ; position = STEP.lastIndex + 1) {
    STEP.lastIndex = position;
    const [whole, doubleQuoted, singleQuoted, plain = ''] = STEP.exec(text) ?? [];
    const atEnd = STEP.lastIndex === text.length;
    if (whole === undefined || !(atEnd || text[STEP.lastIndex] === '.')) {
      throw new PupistryError(`"${text}" is not the name of a fact or variable.`);
    }
    const bare = plain.trim();
    steps.push(doubleQuoted ?? singleQuoted ?? (/^[+-]?\d+$/.test(bare) ? Number(bare) : bare));
    if (atEnd) return steps;
  }
}

export function variablesIn(template: HieraTemplate): Variable[] {
  return template.filter((piece) => typeof piece !== 'string');
}

/** Stands for every variable in the text that `outline` makes. No path can hold it. */
export const HOLE = '\0';

export function outline(template: HieraTemplate): string {
  return template.map((piece) => (typeof piece === 'string' ? piece : HOLE)).join('');
}
