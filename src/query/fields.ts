// The entities and fields that a query may name: those of PuppetDB's that we can truly know.
import { PupistryError } from '../basics/errors.js';
import { didYouMean } from '../basics/suggest.js';
import { excerpt } from '../basics/text.js';
import type { Step } from '../facts/paths.js';
import { QUERY_LIMITS } from './limits.js';

/** `value` is any JSON, and a `map` is asked about by dotted paths. */
type Kind = 'text' | 'boolean' | 'tags' | 'value' | 'map';

const COLUMNS = {
  resources: {
    certname: 'text',
    environment: 'text',
    type: 'text',
    title: 'text',
    exported: 'boolean',
    tags: 'tags',
    parameters: 'map',
  },
  inventory: { certname: 'text', environment: 'text', facts: 'map', trusted: 'map' },
  facts: { certname: 'text', environment: 'text', name: 'text', value: 'value' },
  nodes: {
    certname: 'text',
    deactivated: 'text',
    expired: 'text',
    catalog_environment: 'text',
    facts_environment: 'text',
  },
} as const satisfies Record<string, Record<string, Kind>>;

export type Entity = keyof typeof COLUMNS;

export interface Field {
  /** As it was written, which is its key in a row. */
  name: string;
  column: string;
  kind: Kind;
  /** Within the column. A number was written as `[0]`. */
  path: Step[];
}

export function unsupported(what: string, name: unknown, known: readonly string[]): PupistryError {
  const text = typeof name === 'string' ? name : '';
  const advice = [didYouMean(text, known), `These are supported: ${known.join(', ')}.`];
  return new PupistryError(`The ${what} "${excerpt(text)}" is not supported.`, {
    advice: advice.filter(Boolean).join(' '),
  });
}

export function readEntity(name: unknown): Entity {
  if (typeof name === 'string' && Object.hasOwn(COLUMNS, name)) return name as Entity;
  throw unsupported('entity', name, Object.keys(COLUMNS));
}

function readPath(name: string, written: string): Step[] {
  const steps = [...written.matchAll(/\.(?:"([^"]*)"|([^."[\]]+))(?:\[(\d{1,9})\])?/gy)];
  const problem = /\.match\(/.test(written)
    ? 'uses match(), which is not supported'
    : steps.map(([whole]) => whole).join('') !== written && 'is not a dotted path';
  if (problem)
    throw new PupistryError(`The field "${excerpt(name)}" ${problem}.`, {
      advice: 'Name each step, as in facts.os.family or facts.disks."a.b".sizes[0].',
    });
  return steps.flatMap(([, quoted, plain, position]) => [
    quoted ?? plain ?? '',
    ...(position === undefined ? [] : [Number(position)]),
  ]);
}

export function readField(entity: Entity, name: string): Field {
  if (name.length > QUERY_LIMITS.name)
    throw new PupistryError(`The field "${excerpt(name)}" is over ${QUERY_LIMITS.name} characters long.`);
  if (entity === 'inventory' && /^facts\.trusted(?:\.|$)/.test(name))
    return { ...readField(entity, name.slice('facts.'.length)), name };
  const columns: Readonly<Record<string, Kind>> = COLUMNS[entity];
  const [column = ''] = name.split('.', 1);
  const kind = Object.hasOwn(columns, column) ? columns[column] : undefined;
  if (kind === undefined || (kind !== 'map' && column !== name))
    throw unsupported(`${entity} field`, name, Object.keys(columns));
  if (column === 'trusted' && name !== column && name !== 'trusted.certname')
    throw unsupported('trusted fact', name, ['trusted.certname']);
  return { name, column, kind, path: readPath(name, name.slice(column.length)) };
}
