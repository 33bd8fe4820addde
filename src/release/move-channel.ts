// The one way in which push, promote, rollout and rollback change a channel's releases.
import { someOf } from '../basics/text.js';
import { ContentsReader } from '../channel/contents.js';
import { hasGemLatest } from '../channel/gem-release.js';
import { LONGEST_ACTION, releasesOf } from '../format/statement.js';
import type { LiveChannel, Workstation } from '../workstation/workstation.js';
import type { Base } from './base.js';
import { type Step, moveOf, stepsBetween, warnOfOtherNodes, warnOfWithdrawnCode } from './moves.js';
import {
  type Marks,
  guardRosters,
  hasRosters,
  hiddenRollouts,
  keepOlderOut,
  letOlderIn,
  readMarks,
  stopGuardingRosters,
} from './older-workstations.js';
import type { Publisher } from './publisher.js';
import { type Lineup, environmentsIn, lineupOf, stateFor } from './rollouts.js';
import { checkReceivers, warnOfOtherMembers } from './roster-gates.js';
import { passEmptiedRulesGate, passMovedSendersGate, warnOfChangedRules } from './rule-changes.js';
import {
  passDecryptionGate,
  warnOfDeniedNodes,
  warnOfOldSecrets,
  warnOfSplitSecrets,
} from './secret-gates.js';
import { type ChannelOutcome, outcomeOf } from './summary.js';

export interface MoveOptions {
  message?: string | undefined;
  ignoreSlots?: boolean | undefined;
}

export interface ChannelMove extends MoveOptions {
  lineup: Lineup;
  action: string;
  force?: boolean | undefined;
  /** The release that the command is about. */
  version: string;
  /** The environments that it is about, should it move none. Empty for all. */
  about?: readonly string[] | undefined;
}

export async function moveChannel(
  publisher: Publisher,
  contents: ContentsReader,
  base: Base,
  move: ChannelMove,
): Promise<ChannelOutcome> {
  const { workstation } = publisher;
  const { live } = base;
  const { lineup, message, ignoreSlots = false } = move;
  const state = await stateFor(contents, live?.statement, lineup);
  const before = live && (await lineupOf(contents, live.statement));
  const steps = await stepsBetween(contents, before, lineup);
  await checkReceivers(workstation, contents, {
    channel: base.channel,
    steps,
    mayRefuse: goesForward(move, before),
  });
  const { log } = workstation.context;
  const override = { mayRefuse: /^(push|promote)/.test(move.action), force: move.force };
  const forced = new Set([
    ...passDecryptionGate(log, steps, override),
    ...(await passMovedSendersGate(log, contents, steps, override)),
    ...(await passEmptiedRulesGate(log, contents, steps, override)),
  ]);
  const hidden = hiddenRollouts(state);
  await warnBefore(workstation, contents, base, move, steps);
  if (hidden.length > 0 && live?.statement.candidate) {
    const names = someOf(hidden.flatMap(({ environments }) => environments));
    log.warn(
      `Nodes of Pupistry 3.1 and earlier cannot follow the rollout of ${names} from here on, and return to the stable code until it finishes.`,
    );
  }

  if (hidden.length > 0) await keepOlderOut(workstation);
  const bringsRosters = await hasRosters(contents, [
    lineup.stable,
    ...lineup.rollouts.map(({ release }) => release),
  ]);
  if (bringsRosters) await guardRosters(workstation);
  const flags = [...forced, ...(ignoreSlots ? ['--ignore-slots'] : [])];
  const action = [move.action, ...flags.filter((flag) => !move.action.includes(flag))].join(' ');
  const waived = await waiverAfter(workstation, contents, live, move, steps);
  const change = { ...state, action: action.slice(0, LONGEST_ACTION), message, ignoreSlots: waived };
  let looking: Promise<Marks | undefined> | undefined;
  const accepted = await publisher.publish(base, change, () => void (looking = readMarks(workstation)));
  const marks = await looking;
  if (hidden.length > 0) await keepOlderOut(workstation);
  else if (marks?.rollouts !== false) await letOlderIn(workstation);
  if (!bringsRosters && marks?.rosters !== false) await stopGuardingRosters(workstation, contents);
  if (bringsRosters && marks?.rosters !== true) await guardRosters(workstation);
  return { ...outcomeOf(accepted, true, move.version), moved: steps.map(moveOf) };
}

/** For a command that finds nothing to change. It completes one that was cut short. */
export async function leaveChannel(
  publisher: Publisher,
  live: LiveChannel,
  version?: string,
): Promise<ChannelOutcome & { repaired: boolean }> {
  const repaired = await publisher.repair(live);
  const { workstation } = publisher;
  if (hiddenRollouts(live.statement).length === 0) await letOlderIn(workstation);
  const contents = new ContentsReader(workstation.store);
  if (await hasRosters(contents, releasesOf(live.statement))) await guardRosters(workstation);
  else await stopGuardingRosters(workstation, contents);
  return { ...outcomeOf(live, false, version), repaired };
}

/** Nothing that a node reports may stand in the way of going back. */
function goesForward({ action, lineup }: ChannelMove, before: Lineup | undefined): boolean {
  if (action !== 'rollout') return !/^(rollback|abort)/.test(action);
  return lineup.rollouts.some(({ release, percent }) =>
    before?.rollouts.some((old) => old.release.version === release.version && old.percent < percent),
  );
}

/** Slots are waived for what the command moves, and stay so in an environment until other code comes there. */
async function waiverAfter(
  { context }: Workstation,
  contents: ContentsReader,
  live: LiveChannel | undefined,
  move: ChannelMove,
  steps: readonly Step[],
): Promise<string[]> {
  const { action, lineup, ignoreSlots = false, about = [] } = move;
  const moved = steps.map(({ environment }) => environment);
  const kept = (live?.statement.ignoreSlots ?? []).filter(
    (name) => action === 'rollout' || !moved.includes(name),
  );
  if (!ignoreSlots) return kept;
  const meant =
    moved.length > 0
      ? moved
      : about.length > 0
        ? about
        : (await environmentsIn(contents, lineup)).map(({ name }) => name);
  context.log.info(`Slots are waived in ${someOf([...new Set(meant)])}.`);
  return [...new Set([...kept, ...meant])].sort();
}

async function warnBefore(
  workstation: Workstation,
  contents: ContentsReader,
  { channel, live }: Base,
  { action, lineup }: ChannelMove,
  steps: readonly Step[],
): Promise<void> {
  const { store, context } = workstation;
  const { log } = context;
  if (live === undefined) {
    if (
      workstation.fleet !== null ||
      (await workstation.channelNames()).length > 0 ||
      (await hasGemLatest(store, channel))
    )
      return;
    log.warn(
      `${store.location} has no releases, so this starts a new fleet. Nodes that have followed another store will refuse it, unless general.fleet_id names their fleet.`,
    );
    return;
  }
  await warnOfChangedRules(log, contents, steps);
  if (/^(rollback|abort)/.test(action)) {
    warnOfOtherNodes(log, steps);
    await warnOfOtherMembers(log, contents, steps);
    await warnOfOldSecrets(context, contents, steps);
  } else {
    warnOfDeniedNodes(log, steps);
    await warnOfSplitSecrets(context, lineup.rollouts, steps);
  }
  if (/^(push|promote|rollback)/.test(action)) {
    await warnOfWithdrawnCode(
      workstation,
      contents,
      live,
      steps.filter(({ nodes }) => nodes !== 'returning'),
    );
  }
}
