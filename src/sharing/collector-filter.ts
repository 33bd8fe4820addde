// Which of other nodes' resources a collector takes. These are PuppetDB's rules: Puppet has others for a node's own.
import { ExactNumber, isFactMap } from '../facts/facts.js';
import type { SharedResource } from '../format/shared-data.js';
import type { CollectorFilter } from '../puppet/exchange.js';

export function matchesFilter(resource: SharedResource, filter: CollectorFilter): boolean {
  if (filter === null) return true;
  if (filter[1] === 'and') return matchesFilter(resource, filter[0]) && matchesFilter(resource, filter[2]);
  if (filter[1] === 'or') return matchesFilter(resource, filter[0]) || matchesFilter(resource, filter[2]);
  return has(resource, filter[0] as string, filter[2]) === (filter[1] === '==');
}

function has({ title, tags, parameters }: SharedResource, name: string, wanted: unknown): boolean {
  if (name === 'title') return title === wanted;
  if (name === 'tag') return typeof wanted === 'string' && tags.includes(wanted.toLowerCase());
  return Object.hasOwn(parameters, name) && isSame(parameters[name], wanted);
}

/** 5 is neither '5' nor 5.0. */
export function isSame(one: unknown, other: unknown): boolean {
  if (one instanceof ExactNumber) return other instanceof ExactNumber && one.written === other.written;
  if (Array.isArray(one))
    return (
      Array.isArray(other) && one.length === other.length && one.every((item, at) => isSame(item, other[at]))
    );
  if (!isFactMap(one) || !isFactMap(other)) return one === other;
  const names = Object.keys(one);
  return (
    names.length === Object.keys(other).length &&
    names.every((name) => Object.hasOwn(other, name) && isSame(one[name], other[name]))
  );
}
