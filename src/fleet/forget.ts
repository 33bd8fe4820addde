import { UsageError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { formatTable } from '../basics/table.js';
import { plural } from '../basics/text.js';
import { formatTime } from '../basics/units.js';
import { NODE_NAME } from '../format/names.js';
import { REPORT_LIMITS } from '../format/node-report.js';
import { objectKeys } from '../format/object-keys.js';
import type { Store } from '../store/store.js';
import { type WorkstationContext, withContextStore } from '../workstation/workstation.js';
import { type ListedReport, REPORTS_PREFIX, forEachReport, nodeOfKey } from './reports.js';
import { SignedBefore } from './signed-before.js';
import { type FreedSlot, freeSlots } from './slots.js';

export interface ForgetOptions {
  names: readonly string[];
  olderThanSeconds?: number | undefined;
  dryRun?: boolean | undefined;
}

/** What `pupistry fleet --forget --json` prints. */
export interface ForgetResult {
  forgotten: { node: string; reported: string }[];
  /** Only a node that is named loses its slots: they must not expire with --older-than. */
  freed: FreedSlot[];
  /** Names that were given, and have no report, no slot, and no signature that was seen here. */
  unknown: string[];
  dryRun: boolean;
}

/** Removes reports without reading them, so it works on bad ones too. A node that lives will report again. */
export async function forgetNodes(
  context: WorkstationContext,
  options: ForgetOptions,
): Promise<ForgetResult> {
  const { olderThanSeconds, dryRun = false } = options;
  const names = [...new Set(options.names)];
  checkChoice(names, olderThanSeconds);

  return withContextStore(context, async (store) => {
    const found = await (olderThanSeconds === undefined
      ? findNamed(store, names)
      : findOlder(context, store, olderThanSeconds));
    const { freed, problems } = await freeSlots(store, names, dryRun);
    for (const problem of problems)
      context.log.warn(`A group's slots were left as they are. ${printable(problem)}`);
    if (!dryRun) await forEachReport(context.log, 'Removing reports', found, ({ key }) => store.remove(key));
    const times = new Map(found.map(({ node, modified }) => [node, modified]));
    // Another workstation may have removed the report already.
    const signedBefore = await SignedBefore.open(context.settings, store.location);
    for (const node of names) {
      const seen = signedBefore.entries.get(node);
      if (seen !== undefined && !times.has(node)) times.set(node, new Date(seen.sequence * 1000));
    }
    if (!dryRun) await signedBefore.forget([...times.keys()]);
    const known = new Set([...times.keys(), ...freed.map(({ node }) => node)]);
    return {
      forgotten: [...times].map(([node, time]) => ({ node, reported: formatTime(time) })),
      freed,
      unknown: names.filter((name) => !known.has(name)),
      dryRun,
    };
  });
}

export function describeForgetting({ forgotten, freed, dryRun }: ForgetResult): string {
  const rows = formatTable(forgotten.map(({ node, reported }) => [node, `last reported ${reported}`]));
  const slots = freed.map(
    ({ node, group }) => `${dryRun ? 'Would free' : 'Freed'} ${node}'s slot of group ${group}.\n`,
  );
  return `${rows}\n${slots.join('')}${dryRun ? 'Would forget' : 'Forgot'} ${plural(forgotten.length, 'node')}.`.trimStart();
}

function checkChoice(names: readonly string[], olderThanSeconds: number | undefined): void {
  if (names.length > 0 === (olderThanSeconds !== undefined)) {
    throw new UsageError('--forget needs either the names of nodes or --older-than.', {
      advice: 'Run "pupistry fleet --forget web1 web2" or "pupistry fleet --forget --older-than 7d".',
    });
  }
  const odd = names.find((name) => !NODE_NAME.test(name));
  if (odd !== undefined) {
    throw new UsageError(`"${odd}" cannot be the name of a node.`, {
      advice: 'Give whole names, as "pupistry fleet" lists them.',
    });
  }
}

async function findNamed(store: Store, names: readonly string[]): Promise<ListedReport[]> {
  const found: ListedReport[] = [];
  for (const node of names) {
    // A listing finds one that we may not read.
    const key = objectKeys.report(node);
    for await (const object of store.list(key)) if (object.key === key) found.push({ ...object, node });
  }
  return found;
}

async function findOlder(
  context: WorkstationContext,
  store: Store,
  seconds: number,
): Promise<ListedReport[]> {
  const all: ListedReport[] = [];
  for await (const object of store.list(REPORTS_PREFIX)) {
    const node = nodeOfKey(object.key);
    if (node !== undefined) all.push({ ...object, node });
  }
  const now = (await storeTime(store, all)) ?? context.now?.() ?? new Date();
  return all.filter(({ modified }) => now.getTime() - modified.getTime() > seconds * 1000);
}

/** With our own clock, a workstation that is days ahead would forget every node. */
async function storeTime(store: Store, reports: readonly ListedReport[]): Promise<Date | undefined> {
  const sample = reports.find(({ size, archived }) => size <= REPORT_LIMITS.bytes && !archived);
  const reply =
    sample && (await store.read(sample.key, { maxBytes: REPORT_LIMITS.bytes }).catch(() => undefined));
  return reply?.status === 'found' ? reply.storeTime : undefined;
}
