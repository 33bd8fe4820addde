// A workstation of 3.1 or earlier knows one rollout, and would drop the others unseen. While a channel has such
// rollouts, it is made to refuse: by a higher format in signers.json, which it reads before it signs, and by a
// channel of a higher format, which stops its `prune`. Nodes read neither.
// One of 3.2 or earlier would drop rosters, so while a channel has any, signers.json has a higher format still.
import { someOf } from '../basics/text.js';
import { type ContentsReader, unlessUnreadable } from '../channel/contents.js';
import { type Link, walkHistory } from '../channel/history.js';
import { readObject } from '../channel/read-object.js';
import {
  NEWER_ONLY_CHANNEL,
  SIGNERS_FORMATS,
  type SignersFormat,
  encodeSignersFile,
  salvageSignersFile,
} from '../format/envelope.js';
import { objectKeys } from '../format/object-keys.js';
import { type Release, type Rollout, type Statement, releasesOf } from '../format/statement.js';
import type { Store } from '../store/store.js';
import type { Workstation } from '../workstation/workstation.js';
import { retryingConflicts, swapObject, writeIfOther } from './writes.js';

const MOST_TRIES = 5;
const MOST_STATEMENTS = 20;
const { plain, rollouts, rosters } = SIGNERS_FORMATS;
const MARKER = objectKeys.channel(objectKeys.newerOnly);

/** Those that an older workstation cannot see. */
export function hiddenRollouts({
  candidate,
  rollouts: all = [],
}: Pick<Statement, 'candidate' | 'rollouts'>): Rollout[] {
  return candidate === null ? all : [];
}

async function keepsOlderOut(store: Store): Promise<boolean> {
  return (await store.head(MARKER)) !== undefined;
}

/** What the store keeps older workstations out for. */
export type Marks = Record<'rollouts' | 'rosters', boolean>;

/** Undefined if that cannot be told. */
export function readMarks({ store }: Workstation): Promise<Marks | undefined> {
  return Promise.all([keepsOlderOut(store), storedFormat(store)]).then(
    ([isMarked, format]) => ({ rollouts: isMarked, rosters: format === rosters }),
    () => undefined,
  );
}

export async function keepOlderOut({ store, anchors }: Workstation): Promise<void> {
  await writeIfOther(store, MARKER, NEWER_ONLY_CHANNEL);
  if (!anchors.unsigned) await markSigners(store, (format) => (format === plain ? rollouts : format));
}

/** Once no channel needs it. Whoever starts such a rollout meanwhile marks the store again after their swap, or we do. */
export async function letOlderIn(workstation: Workstation): Promise<void> {
  const { store } = workstation;
  if (!(await keepsOlderOut(store)) || (await isNeeded(workstation))) return;
  await markSigners(store, (format) => (format === rollouts ? plain : format));
  await store.remove(MARKER);
  if (await isNeeded(workstation)) await keepOlderOut(workstation);
}

/** The format that a new signers list must be stored in. */
export async function signersFormatFor(store: Store): Promise<SignersFormat> {
  return (await storedFormat(store)) === rosters ? rosters : formatForRollouts(store);
}

/** A release whose index cannot be read counts as `ifUnreadable`. */
export async function hasRosters(
  contents: ContentsReader,
  releases: readonly Release[],
  ifUnreadable = false,
): Promise<boolean> {
  for (const release of releases) {
    const environments = await contents.of(release);
    if (environments === undefined ? ifUnreadable : [...environments.values()].some(({ roster }) => roster))
      return true;
  }
  return false;
}

export async function guardRosters({ store, anchors }: Workstation): Promise<void> {
  if (!anchors.unsigned) await markSigners(store, () => rosters);
}

/** Once no channel has a roster. Whoever publishes one meanwhile marks the store again after their swap, or we do. */
export async function stopGuardingRosters(workstation: Workstation, contents: ContentsReader): Promise<void> {
  const { store, anchors } = workstation;
  async function anyChannelHasOne(): Promise<boolean> {
    let found = false;
    const refused = await workstation.forEachChannel(async (channel) => {
      const live = await workstation.read(channel);
      found ||= live !== undefined && (await hasRosters(contents, releasesOf(live.statement), true));
    });
    return found || refused.length > 0;
  }
  if (anchors.unsigned || (await storedFormat(store)) !== rosters || (await anyChannelHasOne())) return;
  const lower = await formatForRollouts(store);
  await markSigners(store, () => lower);
  if (await anyChannelHasOne()) await guardRosters(workstation);
  else if (await keepsOlderOut(store)) await keepOlderOut(workstation);
}

/** Without signatures an older workstation reads no signers.json, so all that can be done is to tell. */
export async function warnOfDroppedRollouts({ store, context }: Workstation, live: Link): Promise<void> {
  if (live.statement.rollouts !== undefined || !(await keepsOlderOut(store))) return;
  const findLast = async (): Promise<Statement | undefined> => {
    let count = 0;
    for await (const { statement } of walkHistory(store, live))
      if (statement.rollouts !== undefined || ++count >= MOST_STATEMENTS) return statement;
    return undefined;
  };
  const last = await unlessUnreadable(findLast());
  const dropped = last === undefined ? [] : hiddenRollouts(last).flatMap(({ environments }) => environments);
  if (dropped.length === 0) return;
  context.log.warn(
    `An older Pupistry has changed channel ${live.statement.channel}, and dropped the rollout of ${someOf(dropped)}. Upgrade that workstation ("pupistry history" names it), and push the rollout again.`,
  );
}

/** A channel that cannot be read may need it. */
async function isNeeded(workstation: Workstation): Promise<boolean> {
  let needed = false;
  const refused = await workstation.forEachChannel(async (channel) => {
    const live = await workstation.read(channel);
    // The marker is what makes a loss known, and it is about to go.
    if (live !== undefined) await warnOfDroppedRollouts(workstation, live);
    needed ||= live !== undefined && hiddenRollouts(live.statement).length > 0;
  });
  return needed || refused.length > 0;
}

async function storedFormat(store: Store): Promise<SignersFormat> {
  return salvageSignersFile((await readObject(store, objectKeys.signers))?.bytes).format;
}

async function formatForRollouts(store: Store): Promise<SignersFormat> {
  return (await keepsOlderOut(store)) ? rollouts : plain;
}

function markSigners(store: Store, change: (format: SignersFormat) => SignersFormat): Promise<void> {
  return retryingConflicts(MOST_TRIES, async () => {
    const found = await readObject(store, objectKeys.signers);
    const { signers, format: before } = salvageSignersFile(found?.bytes);
    const format = change(before);
    if (signers === null && format === plain) return found && store.remove(objectKeys.signers);
    const bytes = encodeSignersFile(signers, format);
    if (found?.bytes.equals(bytes) !== true)
      await swapObject(store, objectKeys.signers, bytes, { etag: found?.etag });
  });
}
