// Who holds each group's slots, by the store, and who waits, by the reports. Any node can write both.
import { orError } from '../basics/catching.js';
import { PupistryError } from '../basics/errors.js';
import { groupBy } from '../basics/group-by.js';
import { compareBytes, plural, someOf } from '../basics/text.js';
import { GROUP_NAME, shortId } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import { SLOT_LIMITS } from '../format/limits.js';
import { type SlotHolder } from '../format/slots.js';
import { changeSlots, readSlots } from '../store/slots.js';
import { AccessDeniedError, type Store } from '../store/store.js';
import type { NodeView } from './view.js';

const MOST_NAMED = 10;

export interface StoredGroup {
  group: string;
  holders: SlotHolder[];
  /** Why its object cannot be read. */
  problem: string | null;
}

export interface SlotGroupView {
  group: string;
  /** The lowest among those who hold and wait; null when none tells. */
  max: number | null;
  /** `state` is null for a holder that is not among the nodes shown. */
  holders: (Omit<SlotHolder, 'id'> & { state: NodeView['state'] | null })[];
  waiting: string[];
  problem: string | null;
}

export interface FreedSlot {
  node: string;
  group: string;
}

export async function readGroups(store: Store): Promise<StoredGroup[]> {
  const names = await orError(listGroups(store), AccessDeniedError);
  // A policy that lists only reports/ goes on working. Its waiting nodes still show.
  if (names instanceof AccessDeniedError) return [];
  const groups: StoredGroup[] = [];
  for (const group of names.slice(0, SLOT_LIMITS.groups)) {
    const read = await orError(readSlots(store, group), PupistryError);
    groups.push(
      read instanceof PupistryError
        ? { group, holders: [], problem: [read.message, read.advice].filter(Boolean).join(' ') }
        : { group, holders: read.holders, problem: null },
    );
  }
  const unread = names[SLOT_LIMITS.groups];
  const problem = `There are more than ${SLOT_LIMITS.groups} groups, so this one and those after it were not read.`;
  return unread === undefined ? groups : [...groups, { group: unread, holders: [], problem }];
}

async function listGroups(store: Store): Promise<string[]> {
  const names: string[] = [];
  for await (const { key } of store.list('slots/')) {
    const group = key.slice('slots/'.length, -'.json'.length);
    if (GROUP_NAME.test(group) && key === objectKeys.slots(group)) names.push(group);
  }
  return names.sort(compareBytes);
}

/** Groups in which nobody holds or waits are left out. */
export function composeGroups(stored: readonly StoredGroup[], nodes: readonly NodeView[]): SlotGroupView[] {
  const states = new Map(nodes.map(({ node, state }) => [node, state]));
  const waits = nodes.flatMap(({ node, waiting }) => (waiting ? [{ node, ...waiting }] : []));
  const waitsIn = groupBy(waits, ({ group }) => group);
  const byName = new Map(stored.map((group) => [group.group, group]));
  return [...new Set([...byName.keys(), ...waitsIn.keys()])].sort(compareBytes).flatMap((group) => {
    const { holders = [], problem = null } = byName.get(group) ?? {};
    // A report is older than the slot that its node has just taken.
    const held = new Set(holders.map(({ node }) => node));
    const waiting = (waitsIn.get(group) ?? []).filter(({ node }) => !held.has(node));
    const all = [...holders, ...waiting];
    if (all.length === 0 && problem === null) return [];
    return {
      group,
      max: all.length === 0 ? null : all.reduce((lowest, { max }) => Math.min(lowest, max), Infinity),
      holders: holders.map(({ node, max, version, since }) => ({
        node,
        max,
        version,
        since,
        state: states.get(node) ?? null,
      })),
      waiting: waiting.map(({ node }) => node),
      problem,
    };
  });
}

/** It may hold a node's text, which the caller escapes. */
export function describeGroup({ group, max, holders, waiting, problem }: SlotGroupView): string {
  const names = holders.map(({ node, version, since, state }) => {
    const notes = [version && `for ${shortId(version)}`, `since ${since}`].filter(Boolean).join(' ');
    return `${node} (${notes}${state === 'failed' || state === 'silent' ? `, ${state}` : ''})`;
  });
  const held = `${holders.length} of ${max} held${names.length > 0 ? `, by ${someOf(names, MOST_NAMED)}` : ''}.`;
  const waits =
    waiting.length > 0 ? ` ${plural(waiting.length, 'node')} waiting: ${someOf(waiting, MOST_NAMED)}.` : '';
  return `Slots of group ${group}: ${problem ?? held}${waits}`;
}

/** `problems` are of groups that could not be looked into. */
export async function freeSlots(
  store: Store,
  names: readonly string[],
  dryRun: boolean,
): Promise<{ freed: FreedSlot[]; problems: string[] }> {
  const groups = names.length === 0 ? [] : await readGroups(store);
  const isNamed = ({ node }: SlotHolder): boolean => names.includes(node);
  const freed: FreedSlot[] = [];
  for (const { group, holders } of groups.filter(({ holders }) => holders.some(isNamed))) {
    // A node that lives may take a slot again at once, and that is a new one.
    const isMeant = (holder: SlotHolder): boolean =>
      isNamed(holder) && holders.some(({ id, since }) => id === holder.id && since === holder.since);
    if (!dryRun) {
      await changeSlots(store, group, (now) =>
        now.some(isMeant) ? now.filter((holder) => !isMeant(holder)) : undefined,
      );
    }
    freed.push(...holders.filter(isNamed).map(({ node }) => ({ node, group })));
  }
  return { freed, problems: groups.flatMap(({ problem }) => problem ?? []) };
}
