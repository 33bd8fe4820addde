// A pupistry.lock in which git has left the conflicts of a merge.
import { decodeText } from '../../basics/decode.js';
import { PupistryError } from '../../basics/errors.js';
import { compareBytes } from '../../basics/text.js';
import { byPreference } from '../../basics/version-range.js';
import type { Puppetfile } from '../../puppetfile/read.js';
import { identityOf, shortPin } from './changes.js';
import { type Lock, type LockEntry, type LockedModule, RESTORE, parseLock } from './lock-file.js';
import { LOCK_FILE } from './names.js';
import { differenceOf, pinnedAt } from './obey.js';

const MARKER = /^(?:<{7,}|\|{7,}|>{7,})(?= |$)|^={7,}$/;
/** The markers that may follow each. `>` also stands for the start of the file. */
const FOLLOWERS: Record<string, string> = { '>': '<', '<': '|=', '|': '=', '=': '>' };

/** Each has all that merged cleanly. */
export interface Sides {
  ours: Lock;
  theirs: Lock;
}

interface Dispute {
  name: string;
  ours: LockEntry | undefined;
  theirs: LockEntry | undefined;
}

/** Undefined for a file with no conflict. */
export function parseSides(content: Uint8Array): Sides | undefined {
  const lines = decodeText(content, { file: LOCK_FILE }).split(/\r?\n/);
  if (!lines.some((line) => MARKER.test(line))) return undefined;
  const unpaired = (line: number): PupistryError =>
    new PupistryError(`${LOCK_FILE}:${line}: its conflict markers do not pair up.`, { advice: RESTORE });
  let [last, width] = ['>', 0];
  const owners = lines.map((line, position) => {
    const marker = MARKER.exec(line)?.[0];
    // The common ancestor may have conflicts of its own, which git marks at another width.
    if (marker === undefined || (last === '|' && marker.length !== width)) return last;
    if (!FOLLOWERS[last]?.includes(marker.charAt(0))) throw unpaired(position + 1);
    [last, width] = [marker.charAt(0), marker.length];
    return undefined;
  });
  if (last !== '>') throw unpaired(owners.lastIndexOf(undefined) + 1);
  // The other lines are left blank, so that an error names the right one.
  const side = (own: string): Lock =>
    parseLock(
      Buffer.from(lines.map((line, n) => (owners[n] === own || owners[n] === '>' ? line : '')).join('\n')),
    );
  return { ours: side('<'), theirs: side('=') };
}

/** The pins to start from. A module that is left out is pinned afresh. */
export async function joinSides(sides: Sides, puppetfile: Puppetfile): Promise<Lock> {
  const entries = entriesOf(sides.ours.modules);
  for (const { name, ours, theirs } of disputesOf(sides)) {
    const module = puppetfile.modules.find((one) => one.name === name);
    const fitting: LockEntry[] = [];
    for (const entry of [ours, theirs])
      if (entry && (module === undefined || (await differenceOf(module, entry)) === undefined))
        fitting.push(entry);
    const [one, other] = fitting;
    const chosen = one && other && identityOf(one) !== identityOf(other) ? newerOf(one, other) : one;
    if (chosen === undefined) entries.delete(name);
    else entries.set(name, chosen);
  }
  return {
    ...sides.ours,
    dependencies: sides.ours.dependencies || sides.theirs.dependencies,
    modules: [...entries].map(([name, entry]) => ({ name, entry })),
  };
}

/** A sentence for each module that the sides had pinned differently. */
export function describeSettled(sides: Sides, modules: readonly LockedModule[]): string[] {
  const entries = entriesOf(modules);
  const shown = (entry: LockEntry | undefined): string => (entry ? shortPin(pinnedAt(entry)) : 'none');
  return disputesOf(sides)
    .filter(({ ours, theirs }) => !ours || !theirs || identityOf(ours) !== identityOf(theirs))
    .map(({ name, ours, theirs }) => {
      const now = entries.get(name);
      const outcome = now ? `Chose ${shown(now)}.` : 'Nothing asks for it now.';
      return `Conflict over ${name}: ours had ${shown(ours)}, and theirs ${shown(theirs)}. ${outcome}`;
    });
}

/** Only Forge releases have an order that the file shows. */
function newerOf(one: LockEntry, other: LockEntry): LockEntry | undefined {
  if (one.type !== 'forge' || other.type !== 'forge') return undefined;
  if (one.source !== other.source || one.version === other.version) return undefined;
  return byPreference([one.version, other.version])[0] === one.version ? one : other;
}

function disputesOf(sides: Sides): Dispute[] {
  const [ours, theirs] = [entriesOf(sides.ours.modules), entriesOf(sides.theirs.modules)];
  return [...new Set([...ours.keys(), ...theirs.keys()])]
    .sort(compareBytes)
    .map((name) => ({ name, ours: ours.get(name), theirs: theirs.get(name) }))
    .filter((dispute) => JSON.stringify(dispute.ours) !== JSON.stringify(dispute.theirs));
}

function entriesOf(modules: readonly LockedModule[]): Map<string, LockEntry> {
  return new Map(modules.map(({ name, entry }) => [name, entry]));
}
