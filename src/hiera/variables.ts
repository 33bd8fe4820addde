import { PupistryError } from '../basics/errors.js';
import { type Step, type Variable, formatSteps } from './template.js';

export type Facts = Record<string, unknown>;

export function isMapping(value: unknown): value is Facts {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Where a node file holds what decides this variable. Undefined when nothing about the node does. */
export function factPath({ name, steps }: Variable): Step[] | undefined {
  if (name === 'facts') return steps[0] === 'environment' ? undefined : steps;
  if (name === 'trusted')
    return ['certname', 'hostname', 'domain'].includes(String(steps[0])) ? ['clientcert'] : undefined;
  return ['environment', 'server_facts'].includes(name) ? undefined : [name, ...steps];
}

/** What Puppet would find. Undefined or null when there is nothing. */
export function valueOf(variable: Variable, facts: Facts, environment: string): unknown {
  const { name, steps } = variable;
  if (name === 'trusted') return dig(trusted(facts.clientcert), steps);
  if (name === 'environment') return dig(environment, steps);
  if (name === 'server_facts') return dig({ environment }, steps);
  const path = factPath(variable);
  return path && dig(facts, path);
}

/** Under `puppet apply` there is no certificate: all of it follows from the certname. */
function trusted(certname: unknown): Facts {
  const [hostname, ...domain] = typeof certname === 'string' ? certname.split('.') : [];
  return { authenticated: 'local', certname, hostname, domain: domain.join('.') || null, extensions: {} };
}

/** Undefined when a step is missing, and null when one is there and empty. */
export function dig(start: unknown, steps: readonly Step[]): unknown {
  let value = start;
  for (const [position, step] of steps.entries()) {
    if (value === undefined || value === null) return value;
    if (Array.isArray(value) && typeof step === 'number') value = value[step];
    else if (isMapping(value))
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
    const inner = position === path.length - 1 ? value : isMapping(existing) ? existing : {};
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
