// Walking a path into facts.
import { PupistryError } from '../basics/errors.js';
import { type Facts, isFactMap } from './facts.js';

/** A string names a key, and a number a position. */
export type Step = string | number;

export function formatSteps(steps: readonly Step[]): string {
  return steps.map((step) => (String(step).includes('.') ? `'${step}'` : step)).join('.');
}

/** As Hiera does. Undefined when a step is missing, and null when one is there and empty. */
export function dig(start: unknown, steps: readonly Step[]): unknown {
  let value = start;
  for (const [position, step] of steps.entries()) {
    if (value === undefined || value === null) return value;
    if (Array.isArray(value) && typeof step === 'number') value = value[step];
    else if (isFactMap(value))
      value = typeof step === 'string' && Object.hasOwn(value, step) ? value[step] : undefined;
    else {
      const holder = formatSteps(steps.slice(0, position)) || 'the value';
      throw new PupistryError(`${holder} is not a map, so Puppet would fail to find "${step}" in it.`);
    }
  }
  return value;
}

/** The same, with nothing for a value of the wrong shape. */
export function digLeniently(start: unknown, steps: readonly Step[]): unknown {
  try {
    return dig(start, steps);
  } catch {
    return undefined;
  }
}

/** Sets a value, making the maps on the way to it. */
export function setFact(facts: Facts, path: readonly Step[], value: unknown): void {
  let holder = facts;
  for (const [position, step] of path.entries()) {
    const existing = Object.hasOwn(holder, step) ? holder[step] : undefined;
    const inner = position === path.length - 1 ? value : isFactMap(existing) ? existing : {};
    Object.defineProperty(holder, step, {
      value: inner,
      enumerable: true,
      writable: true,
      configurable: true,
    });
    holder = inner as Facts;
  }
}

/** Only the facts at these paths, with null for those that the node lacks. A list is kept whole. */
export function pickFacts(facts: Facts, paths: readonly Step[][]): Facts {
  const picked: Facts = {};
  const upToLists = paths.map((path) => {
    const cut = path.findIndex((step) => typeof step === 'number');
    return cut === -1 ? path : path.slice(0, cut);
  });
  for (const path of upToLists.sort((one, other) => other.length - one.length))
    setFact(picked, path, digLeniently(facts, path) ?? null);
  return Object.fromEntries(Object.entries(picked).sort(([one], [other]) => (one < other ? -1 : 1)));
}

/** As `--where` and agent.report_facts name a fact: whole, or else by a path in which every dot divides. */
export function factAt(facts: Readonly<Facts>, name: string): unknown {
  if (Object.hasOwn(facts, name)) return facts[name];
  return name
    .split('.')
    .reduce<unknown>(
      (value, key) =>
        typeof value === 'object' && value !== null && Object.hasOwn(value, key)
          ? (value as Facts)[key]
          : undefined,
      facts,
    );
}
