// When a node needs a slot, and when it gives one back. Real runs of new code need one: code that differs from what
// the last whole, successful run applied. "Slots" in docs/node-controls.md says what operators see.
import { randomBytes } from 'node:crypto';
import { PupistryError } from '../basics/errors.js';
import { someOf } from '../basics/text.js';
import { formatTime } from '../basics/units.js';
import { shortId } from '../format/names.js';
import type { InstalledTree, NodeState, RunRecord } from '../format/node-state.js';
import { hasRoom } from '../format/slot-room.js';
import type { SlotHolder } from '../format/slots.js';
import { isExpired } from '../format/statement.js';
import { changeSlots, readSlots, requireConditions } from '../store/slots.js';
import { AccessDeniedError } from '../store/store.js';
import { type Installed, findFallback, findInstalled } from './installed.js';
import { lastGoodTrees } from './last-good.js';
import { awayFrom, isElsewhere } from './one-off.js';
import type { ApplyResult } from './result.js';
import { type Run, attempt } from './run.js';
import { switchTo } from './switch.js';

type Claim = NonNullable<NodeState['slot']>;
type Code = Pick<InstalledTree, 'digest' | 'version'> & { inherited?: boolean };
type Slots = NonNullable<Run['settings']['agent']['slots']>;

const HOLDERS_NAMED = 5;

/** Asked before a download, which a node that must wait can spare. It takes nothing. */
export async function mayGetSlot(run: Run, code: Code): Promise<boolean> {
  const slots = slotsFor(run, code);
  if (slots === undefined) return true;
  return ask(run, slots, code, async () => {
    const { holders } = await readSlots(run.store, slots.group);
    return { holders, granted: holders.some(isOwn(run)) || hasRoom(holders, slots.max) };
  });
}

/** Whether the node may go on with this code. The store is asked on each run, since an operator can free a slot. */
export async function takeSlot(run: Run, code: Code): Promise<boolean> {
  const slots = slotsFor(run, code);
  if (slots === undefined || run.slotAnswer === 'granted') return true;
  const granted = await ask(run, slots, code, async () => {
    const holders = await joinHolders(run, slots, code);
    return { holders, granted: holders.some(isOwn(run)) };
  });
  if (granted) run.log.info(`This node holds a slot of group ${slots.group}.`);
  if (granted) run.slotAnswer = 'granted';
  return granted;
}

/**
 * The last gate before Puppet, whatever installed the tree: a noop run does so without a slot.
 * Gives the tree to apply, which is the old one if the node must wait, or undefined if there is none.
 */
export async function admit(run: Run, installed: Installed): Promise<Installed | undefined> {
  const { home, state, environment } = run;
  const { tree } = installed;
  if (await attempt(run, () => takeSlot(run, tree))) {
    if (run.noop) return installed;
    const { slot, applied } = state.current;
    // Before the report that the node starts, which may be its last.
    if (run.slotAnswer !== 'full' && tree.digest !== applied?.digest)
      await state.update({ slotWait: undefined });
    if (slot !== undefined && (run.slotAnswer === 'granted' || slot.stage === 'used')) {
      const owed = isChannelsRelease(run, tree, slot)
        ? { digest: tree.digest, channel: run.channel }
        : slot.owed;
      run.slotWasUnused = slot.stage !== 'used';
      await state.update({ slot: { ...slot, stage: 'used', owed } });
    }
    return installed;
  }
  const { unsettled, started } = state.current;
  const old = await findFallback(home, state.current, environment, beforeTrial(run));
  // Once Puppet has begun on newer code, going back would be a rollback that nobody asked for.
  if (old === undefined || (unsettled && started !== undefined && started.version !== old.version))
    return undefined;
  await switchTo(run, old);
  return findInstalled(home, state.current, environment);
}

/** Whether a healthy, whole run of this tree would give the node's slot back. Such a run is never skipped. */
export function wouldFreeSlot(run: Run, tree: InstalledTree): boolean {
  const { slot } = run.state.current;
  if (slot?.stage !== 'used' || run.noop) return false;
  // Success on other code, as after a rollback or a pin, must not let the channel's release go on to the next node.
  return slot.owed === undefined || slot.owed.digest === tree.digest || isChannelsRelease(run, tree, slot);
}

export async function noteRunUnderSlot(run: Run, tree: InstalledTree, record: RunRecord): Promise<void> {
  const { slot } = run.state.current;
  if (slot === undefined || record.rollback) return;
  // puppet.conf can ask for noop, which shows only afterwards. Such a node would keep its slot for ever.
  const isDone = record.noop
    ? run.slotWasUnused === true
    : record.result === 'succeeded' && record.oneOff !== true && wouldFreeSlot(run, tree);
  if (isDone) await run.state.update({ slot: { ...slot, stage: 'done' } });
}

export async function noteNoRunUnderSlot({ state, slotWasUnused }: Run): Promise<void> {
  const { slot } = state.current;
  if (slot !== undefined && slotWasUnused === true) await state.update({ slot: { ...slot, stage: 'done' } });
}

/** Ends every run: gives back a slot that is no longer needed, and brings the record of waiting up to date. */
export async function settleSlot(run: Run, contacted: boolean): Promise<void> {
  const { state, log, store } = run;
  const { slot, slotWait, seen } = state.current;
  const learntNothing = ((run.noop && !run.daemon) || !contacted) && slotWait?.version === seen?.version;
  if (run.slotAnswer !== 'full' && (run.slotAnswer !== undefined || !learntNothing))
    await state.update({ slotWait: undefined });
  if (slot === undefined) return;
  try {
    if (slot.stage !== 'used') return await giveBack(run, slot);
    if (contacted && !(await readSlots(store, slot.group)).holders.some(isOwn(run, slot.node))) {
      warnOfLoss(run, slot);
      return await state.update({ slot: undefined });
    }
    if (!run.minimal || run.slotAnswer === 'granted')
      log.info(`This node keeps its slot of group ${slot.group} until it has a healthy, whole run.`);
  } catch (error) {
    if (!(error instanceof PupistryError)) throw error;
    // The failure to take it has been told, and the next run looks again.
    if (slot.stage === 'used' || run.slotAnswer === 'failed') return log.debug(error.message);
    throw explained(`Cannot give back this node's slot of group ${slot.group}`, error);
  }
}

export function slotResult({ slotAnswer, state }: Run): Pick<ApplyResult, 'waiting' | 'keptSlot'> {
  const { slot, slotWait } = state.current;
  if (slotAnswer === 'full' && slotWait !== undefined) return { waiting: slotWait };
  return slot?.stage === 'done' ? { keptSlot: true } : {};
}

/** Undefined when this run of this code needs no slot. */
function slotsFor(run: Run, { digest, inherited }: Code): Slots | undefined {
  const { applied, seen } = run.state.current;
  if (run.noop || (applied === null ? inherited === true : applied.digest === digest)) return undefined;
  if (digest === beforeTrial(run)) return undefined;
  const statement = seen?.channel === run.channel ? seen.statement : null;
  if (statement?.ignoreSlots?.includes(run.environment) && !isExpired(statement, run.now())) return undefined;
  return run.settings.agent.slots ?? undefined;
}

/** The code that a node had before it tried a branch. Returning to it is no new release. */
function beforeTrial({ state, environment, scope, trial }: Run): string | undefined {
  const isReturning = trial === undefined && state.current.applied?.environment !== environment;
  return isReturning ? lastGoodTrees(state.current)[scope] : undefined;
}

/** One refusal holds for the whole run. */
async function ask(
  run: Run,
  slots: Slots,
  code: Code,
  question: () => Promise<{ holders: SlotHolder[]; granted: boolean }>,
): Promise<boolean> {
  if (run.slotAnswer === 'full' || run.slotAnswer === 'failed') return false;
  const { holders, granted } = await question().catch((error: unknown) => {
    run.slotAnswer = 'failed';
    if (!(error instanceof PupistryError)) throw error;
    throw explained(`Cannot take a slot of group ${slots.group}, so ${nameOf(code)} is not applied`, error);
  });
  if (granted) return true;
  run.slotAnswer = 'full';
  await noteWaiting(run, slots, code, holders);
  return false;
}

async function joinHolders(run: Run, { group, max }: Slots, { version }: Code): Promise<SlotHolder[]> {
  const { state, store } = run;
  const node = run.settings.agent.node_name;
  const earlier = state.current.slot;
  if (earlier !== undefined && (earlier.group !== group || earlier.node !== node))
    await giveBack(run, earlier);
  const id = state.current.slotId ?? randomBytes(16).toString('hex');
  // Recorded before the write, so that a node which is killed finds its slot again.
  const claim = (): Promise<void> =>
    state.update({ slotId: id, slot: state.current.slot ?? { group, node, stage: 'asked' } });
  let isProbed = false;
  return changeSlots(store, group, async (holders) => {
    const own = holders.find(isOwn(run));
    if (own === undefined && !hasRoom(holders, max)) return undefined;
    await claim();
    if (own?.version === version && own.max === max) return undefined;
    if (!isProbed) await requireConditions(store);
    isProbed = true;
    const since = own?.since ?? formatTime(run.now());
    return [...holders.filter((holder) => holder !== own), { node, id, max, version, since }];
  });
}

async function giveBack(run: Run, claim: Claim): Promise<void> {
  const isOurs = isOwn(run, claim.node);
  let wasHeld = false;
  await changeSlots(run.store, claim.group, (holders) => {
    if (!holders.some(isOurs)) return undefined;
    wasHeld = true;
    return holders.filter((holder) => !isOurs(holder));
  });
  if (wasHeld) run.log.info(`Gave back the slot of group ${claim.group}.`);
  else if (run.slotAnswer === 'granted') warnOfLoss(run, claim);
  await run.state.update({ slot: undefined });
}

async function noteWaiting(run: Run, slots: Slots, code: Code, holders: SlotHolder[]): Promise<void> {
  const { state, log } = run;
  const { slotWait } = state.current;
  const { version } = code;
  const since = slotWait?.version === version ? slotWait.since : formatTime(run.now());
  await state.update({ slotWait: { ...slots, version, since } });
  const names = holders.map(({ node }) => node);
  const lowest = Math.min(slots.max, ...holders.map(({ max }) => max));
  const differs =
    lowest < slots.max ? ` A holder's agent.slots.max is ${lowest}, and the lowest counts.` : '';
  log.warn(
    `Waiting for a slot of group ${slots.group} to apply ${nameOf(code)}. Held by ${someOf(names, HOLDERS_NAMED)}.${differs}`,
  );
  const name = run.settings.agent.node_name;
  if (names.includes(name)) {
    log.warn(
      `That ${name} is another machine, or this one before its state was lost. If it is gone, run "pupistry fleet --forget ${name}".`,
    );
  }
}

function isOwn({ state, settings }: Run, name = settings.agent.node_name): (holder: SlotHolder) => boolean {
  return ({ node, id }) => node === name && id === state.current.slotId;
}

/** A trial of another environment or channel is not the release that the node follows. */
function isChannelsRelease(run: Run, tree: InstalledTree, { owed }: Claim): boolean {
  const { seen } = run.state.current;
  const isFollowed = owed === undefined || owed.channel === run.channel || !isElsewhere(run);
  return isFollowed && seen?.channel === run.channel && seen.version === tree.version && !awayFrom(run);
}

function warnOfLoss({ log }: Run, { group }: Claim): void {
  log.warn(
    `This node's slot of group ${group} is gone: an operator freed it, or the store lost a write. Another node may have taken it.`,
  );
}

function explained(what: string, cause: PupistryError): PupistryError {
  const advice =
    cause instanceof AccessDeniedError
      ? 'A node needs s3:GetObject and s3:PutObject on slots/*, and s3:ListBucket. "pupistry stack" prints the policies.'
      : cause.advice;
  return new PupistryError(`${what}. ${cause.message}`, { advice, cause });
}

function nameOf({ version }: Code): string {
  return version === null ? 'the installed code' : `release ${shortId(version)}`;
}
