import { join } from 'node:path';
import { readNodeStatus } from '../agent/status.js';
import { orError } from '../basics/catching.js';
import { plural, someOf } from '../basics/text.js';
import { formatDuration } from '../basics/units.js';
import { readIfPresent } from '../channel/read-object.js';
import { LIMITS } from '../format/limits.js';
import { objectKeys } from '../format/object-keys.js';
import { RACE_RISK, honoursConditions, isRefused } from '../store/conditions.js';
import { readSlots, requireConditions } from '../store/slots.js';
import { AccessDeniedError, type Store } from '../store/store.js';
import { type ExaminedMachine, type Finding, failed, ok, skipped, warning } from './check.js';
import { findUnwritable } from './paths.js';

const SKEW_SECONDS = { warning: 60, failed: 900 };
/** Claims are short-lived anyway, and "pupistry prune" clears one that a killed doctor left. */
const SCRATCH_KEY = objectKeys.claim('0'.repeat(32), '0'.repeat(64), 'doctor');

export interface Contact {
  /** Our clock less the store's, in seconds, if it told. */
  skew: number | undefined;
}

/** Reads what a node reads first. Throws when the store cannot be read. */
export async function contactStore({ channel, now }: ExaminedMachine, store: Store): Promise<Contact> {
  let denied: AccessDeniedError | undefined;
  for (const key of [objectKeys.channel(channel), objectKeys.gemLatestManifest]) {
    const result = await orError(store.read(key, { maxBytes: LIMITS.envelopeBytes }), AccessDeniedError);
    if (result instanceof AccessDeniedError) denied ??= result;
    else if (result.status === 'found')
      return { skew: result.storeTime && (now().getTime() - result.storeTime.getTime()) / 1000 };
  }
  if (denied !== undefined) throw denied;
  return { skew: undefined };
}

export function judgeClock({ settings }: ExaminedMachine, { skew }: Contact): Finding {
  if (settings.general.store_path !== null) return skipped('A directory has no clock to compare with.');
  if (skew === undefined) return skipped('The store did not tell its time, which takes a published release.');
  const size = Math.abs(skew);
  if (size < SKEW_SECONDS.warning) return ok("This clock is within a minute of the store's.");
  return (size < SKEW_SECONDS.failed ? warning : failed)(
    `This clock is ${formatDuration(size)} ${skew > 0 ? 'ahead of' : 'behind'} the store's.`,
    'Keep it right with NTP (chrony, ntpd or "timedatectl set-ntp true"). Expiry and S3 signatures depend on it.',
  );
}

/** `lasting` is the key of an object that never changes, if the store has one. */
export async function checkWriting(
  { settings }: ExaminedMachine,
  store: Store,
  lasting: string | undefined,
): Promise<Finding[]> {
  const { store_path: directory } = settings.general;
  if (directory !== null) return checkDirectories(directory, ['', 'channels', 'statements', 'indexes']);
  await store.list('channels/')[Symbol.asyncIterator]().next();
  const existing = lasting === undefined ? undefined : await readIfPresent(store, lasting);
  if (lasting !== undefined && existing !== undefined)
    return [await probeConditions(store, lasting, existing.bytes)];
  if ((await orError(store.remove(SCRATCH_KEY), AccessDeniedError)) !== undefined) {
    return [
      skipped(
        'No channel is published yet, and these credentials could not delete a test object. The first push will tell.',
      ),
    ];
  }
  const bytes = Buffer.from('{"format":1}');
  await store.write(SCRATCH_KEY, bytes);
  return [await probeConditions(store, SCRATCH_KEY, bytes).finally(() => store.remove(SCRATCH_KEY))];
}

export async function checkReporting({ settings, now }: ExaminedMachine, store: Store): Promise<Finding[]> {
  const { agent, general } = settings;
  if (!agent.reports) return [skipped('agent.reports is off.')];
  if (general.store_path !== null) return checkDirectories(general.store_path, ['reports']);
  const key = objectKeys.report(agent.node_name);
  const report = await readIfPresent(store, key);
  if (report !== undefined) {
    await isRefused(store, key, report.bytes, { ifAbsent: true });
    return [ok(`This node may write ${key}.`)];
  }
  // A test report would put a node in "pupistry fleet" that may never run.
  if ((await readNodeStatus(settings, now())).lastCheck === null) {
    return [skipped('This node has no report yet. Its first run will tell whether it may write one.')];
  }
  const advice = `Run "pupistry apply --minimal" to see why. The node needs s3:PutObject on ${key}.`;
  return [warning(`This node has run, but finds no ${key} in the store.`, advice)];
}

export async function checkSlots(
  { settings, now }: ExaminedMachine,
  store: Store,
  { group, max }: { group: string; max: number },
): Promise<Finding> {
  const { holders } = await readSlots(store, group);
  await requireConditions(store);
  const other = holders.find((holder) => holder.max !== max);
  if (other !== undefined) {
    return warning(
      `agent.slots.max is ${max} here and ${other.max} on ${other.node}, which holds a slot of group ${group}.`,
      'Give every node of a group the same max. Until then, the lowest among its holders counts.',
    );
  }
  const names = someOf(
    holders.map(({ node }) => node),
    5,
  );
  const held = `Group ${group} has ${holders.length} of ${plural(max, 'slot')} taken${names && `, by ${names}`}.`;
  return (await readNodeStatus(settings, now())).waiting === null
    ? ok(`${held} The store honours this node's conditional writes.`)
    : warning(
        `This node waits for a slot. ${held}`,
        'Run "pupistry fleet" on a workstation to see how the holders fare.',
      );
}

export async function checkDirectories(root: string, folders: readonly string[]): Promise<Finding[]> {
  for (const folder of folders) {
    const findings = await findUnwritable(join(root, folder), 'general.store_path');
    if (findings.length > 0) return findings;
  }
  return [ok(`This user may write to ${join(root, folders[0] ?? '')}.`)];
}

/** S3 checks permission before conditions, so a refused condition proves both, and writes nothing. */
async function probeConditions(store: Store, key: string, bytes: Uint8Array): Promise<Finding> {
  return (await honoursConditions((condition) => isRefused(store, key, bytes, condition)))
    ? ok('The store takes writes, and honours conditions on them.')
    : warning(
        `The store ignores conditional writes: ${RACE_RISK}`,
        'Publish from one place at a time, or use a store that honours If-Match and If-None-Match.',
      );
}
