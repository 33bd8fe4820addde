// The inventory file. No message quotes a value, which may be a secret.
import { isMap, isNode, isScalar, isSeq, parseDocument } from 'yaml';
import { readNamedFile } from '../basics/bounded-read.js';
import { decodeText } from '../basics/decode.js';
import { UsageError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { didYouMean } from '../basics/suggest.js';
import { lineAt, lookalikeHint } from '../basics/text.js';
import { MiB, formatBytes } from '../basics/units.js';
import type { Complain } from '../basics/yaml.js';
import { parseFactsDocument } from '../facts/document.js';
import { isFactMap } from '../facts/facts.js';
import { NODE_NAME } from '../format/names.js';
import {
  HOST_NAME,
  HOST_RULE,
  type HostSettings,
  NAME_RULE,
  type SharedSettings,
  hostSchema,
  sharedSchema,
} from './host-settings.js';

export const LARGEST_INVENTORY = 2 * MiB;
const INVENTORY_FORMAT = 1;
const MOST_PROBLEMS = 20;
const SECTIONS = ['format', 'defaults', 'groups', 'hosts'];
const SHAPE = 'An inventory has "hosts:" and, if wanted, "defaults:" and "groups:". See docs/deploy.md.';

export interface Inventory {
  file: string;
  defaults: SharedSettings;
  groups: Map<string, SharedSettings>;
  hosts: Map<string, HostSettings>;
}

type Key = readonly PropertyKey[];
type Note = (key: Key, problem: string) => void;

export async function readInventory(file: string): Promise<Inventory> {
  const bytes = await readNamedFile(file, LARGEST_INVENTORY, `the inventory ${file}`);
  return parseInventory(bytes, file);
}

/** Reads no other file. Throws a UsageError with a line for each problem, which starts with `file`. */
export function parseInventory(bytes: Uint8Array, file: string): Inventory {
  const { text, values } = readValues(bytes, file);
  const problems: [Key, string][] = [];
  const note: Note = (key, problem) => void problems.push([key, problem]);
  const inventory = { file, ...readSections(values, note) };
  if (problems.length === 0) return inventory;
  const { contents } = parseDocument(text, { schema: 'failsafe', uniqueKeys: false, logLevel: 'error' });
  const lines = problems.slice(0, MOST_PROBLEMS).map(([key, problem]) => {
    const name = printable(key.map((step) => String(step).slice(0, 100)).join('.'));
    const line = lineAt(text, offsetOf(contents, key));
    return `${file}:${line}: ${name} ${problem}${lookalikeHint(text, line)}`;
  });
  throw new UsageError(lines.join('\n'), { advice: SHAPE });
}

/** The parser of facts files, so that a fact has the same type in either place. */
function readValues(bytes: Uint8Array, file: string): { text: string; values: Record<string, unknown> } {
  if (bytes.length > LARGEST_INVENTORY) {
    throw new UsageError(`${file} is larger than ${formatBytes(LARGEST_INVENTORY)}.`, {
      advice: 'Move what hosts share to defaults, groups or facts files.',
    });
  }
  const text = decodeText(bytes, { file, Failure: UsageError, exact: true });
  const complain: Complain = (offset, reason, advice, code) => {
    throw new UsageError(`${file}:${lineAt(text, offset)}: ${reason}.`, {
      advice: code === 'shape' ? SHAPE : advice,
    });
  };
  return {
    text,
    values: parseFactsDocument(text, { json: false, name: 'the inventory', holds: 'an inventory' }, complain),
  };
}

function readSections(values: Record<string, unknown>, note: Note): Omit<Inventory, 'file'> {
  const inventory: Omit<Inventory, 'file'> = { defaults: {}, groups: new Map(), hosts: new Map() };
  const format = values.format ?? INVENTORY_FORMAT;
  if (format !== INVENTORY_FORMAT && format !== String(INVENTORY_FORMAT)) {
    note(['format'], `is not ${INVENTORY_FORMAT}, so this inventory needs a newer Pupistry.`);
    return inventory;
  }
  for (const name of Object.keys(values).filter((name) => !SECTIONS.includes(name)))
    note([name], `is not a section. ${didYouMean(name, SECTIONS) ?? ''}`.trim());
  inventory.defaults = readSettings(values.defaults, ['defaults'], sharedSchema, note);
  for (const [name, settings, key] of namedIn(values, 'groups', note)) {
    if (!NODE_NAME.test(name)) note(key, `${NAME_RULE}.`);
    inventory.groups.set(name, readSettings(settings, key, sharedSchema, note));
  }
  const seen = new Set<string>();
  for (const [name, settings, key] of namedIn(values, 'hosts', note)) {
    if (!HOST_NAME.test(name)) note(key, `${HOST_RULE}.`);
    else if (seen.has(name.toLowerCase())) note(key, 'names a host that is listed already.');
    seen.add(name.toLowerCase());
    const host: HostSettings = readSettings(settings, key, hostSchema, note);
    if (settings === null && Object.hasOwn(hostSchema.shape, name))
      note(key, 'is a key of a host, and no name for one.');
    for (const [position, group] of (host.groups ?? []).entries())
      if (!inventory.groups.has(group)) note([...key, 'groups', position], 'is not listed under "groups".');
    inventory.hosts.set(name, host);
  }
  if (inventory.hosts.size === 0) note(['hosts'], 'must name at least one host.');
  return inventory;
}

/** A map of names to settings, or a plain list of names. */
function namedIn(values: Record<string, unknown>, section: string, note: Note): [string, unknown, Key][] {
  const listed = values[section] ?? {};
  if (isFactMap(listed)) return Object.entries(listed).map(([name, own]) => [name, own, [section, name]]);
  return [listed].flat().flatMap((name: unknown, position): [string, unknown, Key][] => {
    if (typeof name === 'string') return [[name.trim(), {}, [section, position]]];
    if (name !== null) note([section, position], 'must be a name. To give settings, leave out the hyphens.');
    return [];
  });
}

function readSettings(
  values: unknown,
  key: Key,
  schema: typeof sharedSchema | typeof hostSchema,
  note: Note,
): HostSettings {
  const result = schema.safeParse(isFactMap(values) ? withoutBlanks(values, schema.shape) : (values ?? {}));
  for (const issue of result.error?.issues ?? []) {
    if (issue.code !== 'unrecognized_keys') note([...key, ...issue.path], `${issue.message}.`);
    else
      for (const name of issue.keys) {
        const misplaced = Object.hasOwn(hostSchema.shape, name);
        const unknown = `is not a key of an inventory. ${didYouMean(name, Object.keys(schema.shape)) ?? ''}`;
        note([...key, name], misplaced ? 'can be given only for one host.' : unknown.trim());
      }
  }
  return result.data ?? {};
}

/** A misspelt key stays, blank or not, to be reported. */
function withoutBlanks(values: Record<string, unknown>, known: object): Record<string, unknown> {
  const isBlank = (value: unknown): boolean =>
    value === null || (typeof value === 'string' && value.trim() === '');
  const entries = Object.entries(values)
    .filter(([name, value]) => !isBlank(value) || !Object.hasOwn(known, name))
    .map(([name, value]): [string, unknown] => {
      if (Array.isArray(value)) return [name, value.filter((item) => !isBlank(item))];
      if (!isFactMap(value)) return [name, value];
      return [name, Object.fromEntries(Object.entries(value).filter(([, fact]) => fact !== null))];
    });
  return Object.fromEntries(entries);
}

/** Where a key is written, or else the nearest one that encloses it. */
function offsetOf(node: unknown, [step, ...rest]: Key, enclosing = 0): number {
  const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.source === step) : undefined;
  const item: unknown = isSeq(node) && typeof step === 'number' ? node.items[step] : undefined;
  const start = pair?.key ?? item;
  return isNode(start) ? offsetOf(pair?.value ?? item, rest, start.range?.[0] ?? enclosing) : enclosing;
}
