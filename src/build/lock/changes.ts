// What a run of `lock` did, and how it says so.
import { printable } from '../../basics/printable.js';
import { formatTable } from '../../basics/table.js';
import { compareBytes, plural } from '../../basics/text.js';
import { shortId } from '../../format/names.js';
import type { UnmetDependency } from '../../puppet/metadata/dependencies.js';
import type { LockEntry, LockedModule } from './lock-file.js';
import { pinnedAt } from './obey.js';

export interface LockChange extends Pick<LockEntry, 'type' | 'source'> {
  name: string;
  change: 'added' | 'moved' | 'removed';
  /** A version, commit, revision or checksum. */
  from: string | null;
  to: string | null;
  /** Set when what should never change has: a git tag, or the content of a release or a revision. */
  alarm: string | null;
}

/** What `pupistry lock --json` prints. */
export interface LockResult {
  file: string;
  /** False when the file was already so. */
  written: boolean;
  dependencies: boolean;
  modules: number;
  changes: LockChange[];
  unmetDependencies: UnmetDependency[];
}

/** `tagOf` gives the tag that a git module has just been looked up by, if it was a tag. */
export async function changesBetween(
  before: readonly LockedModule[],
  after: readonly LockedModule[],
  tagOf: (name: string) => Promise<string | undefined>,
): Promise<LockChange[]> {
  const left = new Map(before.map(({ name, entry }) => [name, entry]));
  const changes: LockChange[] = [];
  for (const { name, entry } of after) {
    const old = left.get(name);
    left.delete(name);
    if (old !== undefined && identityOf(old) === identityOf(entry)) continue;
    changes.push({
      name,
      change: old === undefined ? 'added' : 'moved',
      type: entry.type,
      source: entry.source,
      from: old === undefined ? null : pinnedAt(old),
      to: pinnedAt(entry),
      alarm: old === undefined ? null : await alarmOf(old, entry, () => tagOf(name)),
    });
  }
  for (const [name, entry] of left) {
    const { type, source } = entry;
    changes.push({ name, change: 'removed', type, source, from: pinnedAt(entry), to: null, alarm: null });
  }
  return changes.sort((one, other) => compareBytes(one.name, other.name));
}

export function identityOf(entry: LockEntry): string {
  return [entry.type, entry.source, pinnedAt(entry), 'sha256' in entry && entry.sha256].join('\n');
}

async function alarmOf(
  old: LockEntry,
  entry: LockEntry,
  lookUpTag: () => Promise<string | undefined>,
): Promise<string | null> {
  const { source } = entry;
  if (old.source !== source) return null;
  if (old.type === 'git' && entry.type === 'git') {
    const isSameRef = (old.used ?? old.declared) === (entry.used ?? entry.declared);
    const tag = isSameRef ? await lookUpTag() : undefined;
    return tag ? `The tag ${tag} of ${source} has MOVED, from ${old.commit} to ${entry.commit}.` : null;
  }
  if (old.type === 'git' || entry.type === 'git' || pinnedAt(old) !== pinnedAt(entry)) return null;
  return `${source} ${pinnedAt(entry)} has been REPLACED: its SHA-256 was ${old.sha256}, and is ${entry.sha256}.`;
}

export function shortPin(pin: string): string {
  return /^[0-9a-f]{40,}$/.test(pin) ? shortId(pin) : pin;
}

export function describeLocked({ file, written, dependencies, modules, changes }: LockResult): string {
  const shown = (pin: string | null): string[] => (pin === null ? [] : [shortPin(pin)]);
  const rows = changes.map(({ change, name, from, to, source, alarm }) => [
    change,
    name,
    [...shown(from), ...shown(to)].join(' -> '),
    source,
    alarm === null ? '' : '(see the warning)',
  ]);
  const content = `${plural(modules, 'module')}${dependencies ? ', with dependencies' : ''}`;
  const ending = written
    ? `Wrote ${printable(file)}: ${content}. Commit it.`
    : `${printable(file)} is unchanged: ${content}.`;
  return rows.length === 0 ? ending : `${formatTable(rows)}\n${ending}`;
}
