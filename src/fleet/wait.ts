import { setTimeout as sleep } from 'node:timers/promises';
import { ExitCode, PupistryError, RefusedError, UsageError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { someOf } from '../basics/text.js';
import { unknownEnvironment } from '../environment/choose.js';
import { DEFAULT_CHANNEL } from '../format/names.js';
import type { WorkstationContext } from '../workstation/workstation.js';
import { goalOf } from './channels.js';
import { hasAlarm } from './check.js';
import type { ChannelGoal } from './goal.js';
import { judgeNode } from './judge.js';
import { type ViewOptions, finishView, withSurveys } from './survey.js';
import { type ChannelView, type FleetView, type Look, composeChannels, targetedCount } from './view.js';
import { describeProgress } from './wording.js';

const DEFAULT_TIMEOUT_SECONDS = 1800;
const LONGEST_PAUSE_SECONDS = { small: 10, large: 60 };
const LONGEST_BACK_OFF_SECONDS = 600;
const REPORTS_PER_PAUSE_SECOND = 500;

export interface FleetWaitOptions extends ViewOptions {
  timeoutSeconds?: number | undefined;
  /** How many targeted nodes may fail or lag: `3` or `5%`. */
  tolerate?: string | undefined;
  allowEmpty?: boolean | undefined;
  /** Stands in for the pause between two looks. */
  pause?: ((seconds: number) => Promise<unknown>) | undefined;
}

export type WaitOutcome = 'applied' | 'empty' | 'failed' | 'timeout' | 'frozen' | 'noNodes' | 'superseded';

/** What `pupistry fleet --wait --json` prints. */
export interface WaitResult extends FleetView {
  wait: { outcome: WaitOutcome; exitCode: ExitCode; channel: string; version: string; seconds: number };
}

type Watched = ChannelView & ChannelGoal['awaited'] & Pick<Look, 'othersReport'>;
type Tolerance = (targeted: number) => number;

/** Looks at one channel until its targeted nodes have applied its newest release, or will not. */
export async function waitForFleet(
  context: WorkstationContext,
  options: FleetWaitOptions,
): Promise<WaitResult> {
  const { channel = DEFAULT_CHANNEL, timeoutSeconds = DEFAULT_TIMEOUT_SECONDS, allowEmpty = false } = options;
  const { pause = (seconds): Promise<void> => sleep(seconds * 1000) } = options;
  const tolerance = parseTolerance(options.tolerate ?? '0');
  const startedAt = performance.now();
  const elapsed = (): number => (performance.now() - startedAt) / 1000;

  return withSurveys(context, { ...options, channel }, async (survey) => {
    let look = await survey();
    const lookAgain = throughOutages(survey, look, context.log);
    const { version, key } = liveChannelOf(look);
    refuseUnknownEnvironments(look);
    look.requireRoster?.();
    const judge = (live: Watched): WaitOutcome | undefined =>
      live.key === key ? verdictOn(live, tolerance, allowEmpty) : 'superseded';
    const named = new Set<string>();
    for (let round = 0, said = ''; ; round += 1) {
      let live = liveChannelOf(look);
      let verdict = judge(live);
      // A look is not one moment: a node can start between the listing and the reading. So two must agree.
      if (verdict !== undefined && verdict !== 'superseded') {
        const second = await lookAgain();
        look = second ?? look;
        live = liveChannelOf(look);
        verdict = second && judge(live);
      }
      const outcome = verdict ?? (elapsed() >= timeoutSeconds ? 'timeout' : undefined);
      if (outcome !== undefined) {
        if (outcome === 'applied' || outcome === 'empty') look.requireRoster?.();
        const view = await finishView(look, options);
        const exitCode = exitCodeOf(outcome, view);
        const alarmed = view.nodes.filter(hasAlarm).map(({ node }) => node);
        if (alarmed.length > 0)
          context.log.warn(
            `There is a sharing alarm on ${someOf(alarmed)}. "pupistry fleet --shared" says why.`,
          );
        return { ...view, wait: { outcome, exitCode, channel, version, seconds: Math.round(elapsed()) } };
      }
      const news = describeProgress(live);
      if (news !== said) context.log.info(`Waiting: ${(said = news)}.`);
      // It may be a passing fault, so the wait goes on.
      const stuck = stuckNodes(look).filter((node) => !named.has(node));
      if (stuck.length > 0)
        context.log.warn(`${someOf(stuck)} cannot update or run. Run "pupistry status" there.`);
      for (const node of stuck) named.add(node);
      await pause(Math.max(0, Math.min(pauseAfter(round, look), timeoutSeconds - elapsed())));
      look = (await lookAgain()) ?? look;
    }
  });
}

function stuckNodes({ readable, channels, now, selection, outageSeconds }: Look): string[] {
  const moment = { now, outageSeconds, graceSeconds: selection.graceSeconds };
  return readable.flatMap((stored) => {
    const { node, channel, exitCode } = stored.report;
    const hasFault = exitCode === ExitCode.failed || exitCode === ExitCode.usage;
    const judged = hasFault ? judgeNode(stored, goalOf(channels.get(channel)), moment) : undefined;
    return judged?.state === 'failed' && judged.progress === 'pending' ? node : [];
  });
}

/** Each look lists every report, so a large fleet gets fewer. */
export function pauseAfter(round: number, { readable }: Pick<Look, 'readable'>): number {
  const forSize = Math.min(readable.length / REPORTS_PER_PAUSE_SECOND, LONGEST_PAUSE_SECONDS.large);
  return Math.max(forSize, Math.min(1.5 ** round, LONGEST_PAUSE_SECONDS.small));
}

function verdictOn(channel: Watched, tolerance: Tolerance, allowEmpty: boolean): WaitOutcome | undefined {
  const { applied, pending, failed, frozen, lost } = channel.progress;
  const targeted = targetedCount(channel);
  if (targeted === 0) {
    // Silence must never pass for success: reports may be off, or the release may have cut its nodes off.
    const { nodes, silent, left } = channel.totals;
    const othersReport = nodes > silent + left || (nodes === 0 && channel.othersReport === true);
    return allowEmpty && lost === 0 && othersReport ? 'empty' : 'noNodes';
  }
  // However much is tolerated, one node must have applied it, and each rollout.
  const spare = Math.min(tolerance(targeted), targeted - 1);
  if (failed > spare || channel.unconfirmed.some(({ nodes }) => nodes === 'failed')) return 'failed';
  if (channel.unconfirmed.some(({ nodes }) => nodes === 'lost')) return 'noNodes';
  if (failed + frozen > spare) return 'frozen';
  return applied > 0 && channel.unconfirmed.length === 0 && failed + frozen + pending <= spare
    ? 'applied'
    : undefined;
}

function exitCodeOf(outcome: WaitOutcome, { nodes }: FleetView): ExitCode {
  if (outcome === 'applied' || outcome === 'empty') return ExitCode.done;
  if (outcome !== 'failed') return ExitCode.failed;
  const refused = nodes.some(({ progress, reason }) => progress === 'failed' && reason === 'refused');
  return refused ? ExitCode.refused : ExitCode.puppetFailed;
}

/** A mistyped name would otherwise look like an environment without nodes, which --allow-empty lets pass. */
function refuseUnknownEnvironments({ channels, selection }: Look): void {
  const goal = goalOf(channels.get(selection.channel ?? DEFAULT_CHANNEL));
  const known = [...(goal?.origins.values() ?? [])].flatMap((origins) =>
    [...origins].map(([name, { branch }]) => ({ name, branch })),
  );
  const unknown = selection.environments.find((wanted) => !known.some(({ name }) => name === wanted));
  // The gem's releases do not list theirs.
  if (unknown !== undefined && goal?.statement !== null)
    throw unknownEnvironment(known, unknown, `Channel ${selection.channel}`);
}

function liveChannelOf(look: Look): Watched {
  const [live] = composeChannels({ ...look, readable: look.readable.filter(({ uncounted }) => !uncounted) });
  const goal = goalOf(look.channels.get(live?.channel ?? ''));
  if (typeof live?.refused === 'string') throw new RefusedError(live.refused);
  if (live === undefined || goal === undefined) {
    throw new PupistryError(`Nothing is published on channel ${live?.channel} in ${look.store}.`, {
      advice: 'Check --channel, or publish a release with "pupistry push".',
    });
  }
  if (live.expired) {
    throw new RefusedError(`Channel ${live.channel} has expired, so no node will install from it.`, {
      advice: 'Run "pupistry renew".',
    });
  }
  return { ...live, ...goal.awaited, othersReport: look.othersReport };
}

/** A passing outage of the store is no reason to abort a rollout. */
export async function unlessStoreFails<T>(survey: Promise<T>, log: Logger): Promise<T | undefined> {
  try {
    return await survey;
  } catch (error) {
    if (!(error instanceof PupistryError) || error.exitCode !== ExitCode.failed) throw error;
    log.warn(error.message);
    return undefined;
  }
}

/** Nor is it one to take nodes for absent. */
function throughOutages(
  survey: () => Promise<Look>,
  first: Look,
  log: Logger,
): () => Promise<Look | undefined> {
  let [lastGood, isDown, outageSeconds] = [first.now, false, 0];
  return async () => {
    const look = await unlessStoreFails(survey(), log);
    const seconds = isDown && look ? (look.now.getTime() - lastGood.getTime()) / 1000 : 0;
    // A daemon's polls slow down meanwhile.
    outageSeconds += seconds + Math.min(seconds, LONGEST_BACK_OFF_SECONDS);
    [lastGood, isDown] = [look?.now ?? lastGood, look === undefined];
    return look && { ...look, outageSeconds };
  };
}

function parseTolerance(text: string): Tolerance {
  const amount = Number.parseFloat(text);
  if (/^\d{1,9}$/.test(text)) return () => amount;
  if (/^\d{1,2}(\.\d{1,4})?%$/.test(text)) return (targeted) => Math.floor((targeted * amount) / 100);
  throw new UsageError(`--tolerate ${text} is not a number of nodes or a share of them.`, {
    advice: 'Write it as 3, or as a percentage below 100, such as 5%.',
  });
}
