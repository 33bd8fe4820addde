// `run --wait`: what nodes say, in their reports, of one request. It fails closed.
import { setTimeout as sleep } from 'node:timers/promises';
import { ExitCode, worstOf } from '../basics/errors.js';
import { compareBytes } from '../basics/text.js';
import type { NodeReport } from '../format/node-report.js';
import { matchesFacts } from '../format/rollout.js';
import type { RunAnswer } from '../format/run-answer.js';
import type { RunRequest } from '../format/statement.js';
import type { RequestedRun } from '../release/request-run.js';
import { type WorkstationContext, withWorkstation } from '../workstation/workstation.js';
import type { Reports, StoredReport } from './reports.js';
import { isSilent } from './silence.js';
import { withVerifiedReports } from './verified-reports.js';
import { factsOf } from './view.js';
import { pauseAfter, unlessStoreFails } from './wait.js';

export type AnswerResult =
  | 'succeeded'
  // Also when it ran its old code because it could not update, unless it holds a bad release.
  | 'failed'
  // A real run was asked for, but the node's own flags or settings make every run a noop.
  | 'noopOnly'
  | 'disabled'
  | 'frozen'
  // It first saw the request after the deadline.
  | 'late'
  // The request is older than its first run.
  | 'new'
  // Its Pupistry does not know requests.
  | 'tooOld'
  // It was named, but --where does not fit it.
  | 'unselected'
  // Its report is overdue.
  | 'silent'
  // It is a member of a group, and has shut down.
  | 'left'
  // This and the rest: it had not finished, or its report gave no usable answer, by the deadline.
  | 'waiting'
  | 'noSlot'
  | 'running'
  | 'unreadable'
  | 'unverified'
  | 'unanswered';

const STILL_OPEN: readonly AnswerResult[] = [
  'waiting',
  'noSlot',
  'running',
  'unreadable',
  'unverified',
  'unanswered',
];
/** Listed, and counted neither for nor against. */
const LEFT_OUT: readonly AnswerResult[] = ['unselected', 'silent', 'left', 'new'];

export interface NodeAnswer {
  node: string;
  result: AnswerResult;
  /** These are the node's own, and null until its run has ended. */
  outcome: NonNullable<RunAnswer['outcome']> | null;
  exitCode: ExitCode | null;
  run: NonNullable<RunAnswer['run']> | null;
}

/** What `pupistry run --wait --json` prints. */
export interface AnsweredRun extends RequestedRun {
  nodes: NodeAnswer[];
  wait: { outcome: 'succeeded' | 'failed' | 'timeout' | 'noNodes'; exitCode: ExitCode; seconds: number };
}

/** Until every selected node has answered, or the request's deadline. */
export function waitForAnswers(
  context: WorkstationContext,
  requested: RequestedRun,
  pause: (seconds: number) => Promise<unknown> = (seconds) => sleep(seconds * 1000),
): Promise<AnsweredRun> {
  const { request, channel } = requested;
  const now = (): number => context.now?.().getTime() ?? Date.now();
  const startedAt = now();
  return withWorkstation(context, (workstation) =>
    withVerifiedReports(workstation, { channel, environments: [] }, async (read) => {
      // A node that has once been waited for stays, even if its report goes or names another channel.
      const answers = new Map(request.nodes.map((node) => [node, blank(node, 'unanswered')]));
      for (let round = 0, said = ''; ; round += 1) {
        const reports = await unlessStoreFails(read(), context.log);
        reports?.requireRoster?.();
        if (reports !== undefined) takeIn(answers, reports, request, channel);
        const open = [...answers.values()].filter(({ result }) => STILL_OPEN.includes(result)).length;
        const secondsLeft = (Date.parse(request.deadline) - now()) / 1000;
        if ((open === 0 && reports !== undefined) || secondsLeft <= 0) {
          const nodes = [...answers.values()]
            .filter(({ result }) => result !== 'unselected' || request.nodes.length > 0)
            .sort((one, other) => compareBytes(one.node, other.node));
          const seconds = Math.round((now() - startedAt) / 1000);
          return { ...requested, nodes, wait: { ...verdictOn(nodes, request), seconds } };
        }
        const news = `Waiting for ${open} of ${answers.size} to answer.`;
        if (news !== said) context.log.info((said = news));
        await pause(Math.min(pauseAfter(round, reports ?? { readable: [] }), secondsLeft));
      }
    }),
  );
}

function takeIn(
  answers: Map<string, NodeAnswer>,
  reports: Reports,
  request: RunRequest,
  channel: string,
): void {
  const isForAll = request.nodes.length === 0;
  for (const { node, verdict, uncounted } of reports.unreadable) {
    const before = answers.get(node);
    const result = verdict === undefined ? 'unreadable' : verdict === 'missing' ? 'unanswered' : 'unverified';
    if (before === undefined ? isForAll && !uncounted : before.result === 'unanswered')
      answers.set(node, blank(node, result));
  }
  for (const stored of reports.readable) {
    const { report } = stored;
    const { node } = report;
    const before = answers.get(node)?.result;
    if (before === undefined && !isForAll) continue;
    if (stored.uncounted) {
      if (before === 'unanswered') answers.set(node, blank(node, 'unverified'));
      continue;
    }
    const answer = report.answers?.find(({ nonce }) => nonce === request.nonce);
    if (answer !== undefined) {
      const { outcome = null, exitCode = null, run = null } = answer;
      const lacksSlot = answer.state === 'waiting' && !request.noop && report.waiting !== undefined;
      answers.set(node, {
        node,
        result: lacksSlot ? 'noSlot' : resultOf(answer, request),
        outcome,
        exitCode,
        run,
      });
    } else if (before === undefined || before === 'unreadable' || before === 'unverified') {
      if (isForAll && !mayBeSelected(report, request, channel)) answers.delete(node);
      else answers.set(node, blank(node, withoutAnswer(stored, isForAll, reports.now)));
    } else if (before === 'unanswered' && report.answers === undefined)
      answers.set(node, blank(node, 'tooOld'));
    else if (before === 'unanswered' && report.left && isForAll) answers.set(node, blank(node, 'left'));
  }
}

/** A fact that it does not report could be anything. */
function mayBeSelected(report: NodeReport, { where }: RunRequest, channel: string): boolean {
  const facts = factsOf(report);
  const known = where.filter(({ fact }) => Object.hasOwn(facts, fact));
  return report.channel === channel && matchesFacts(known, facts);
}

function withoutAnswer(stored: StoredReport, isForAll: boolean, now: Date): AnswerResult {
  if (isForAll && stored.report.left) return 'left';
  if (isForAll && isSilent(stored, undefined, { now })) return 'silent';
  return stored.report.answers === undefined ? 'tooOld' : 'unanswered';
}

function resultOf({ state, outcome, exitCode, run }: RunAnswer, request: RunRequest): AnswerResult {
  if (state !== 'ended') return state;
  if (outcome === 'disabled' || outcome === 'frozen') return outcome;
  if (exitCode !== ExitCode.done || run === undefined) return 'failed';
  return run.noop && !request.noop ? 'noopOnly' : 'succeeded';
}

function verdictOn(nodes: readonly NodeAnswer[], request: RunRequest): Omit<AnsweredRun['wait'], 'seconds'> {
  // Only --where excuses a node that was named.
  const counted = nodes.filter(({ result }) =>
    request.nodes.length > 0 ? result !== 'unselected' : !LEFT_OUT.includes(result),
  );
  if (counted.length === 0) return { outcome: 'noNodes', exitCode: ExitCode.failed };
  const faults = counted.filter(({ result }) => result !== 'succeeded');
  const worst = worstOf(
    faults.map(({ exitCode }) => ({
      // Exit code 2 would say that this command was used wrongly.
      exitCode:
        exitCode === ExitCode.refused || exitCode === ExitCode.puppetFailed ? exitCode : ExitCode.failed,
    })),
  );
  if (worst === undefined) return { outcome: 'succeeded', exitCode: ExitCode.done };
  return {
    outcome: faults.every(({ result }) => STILL_OPEN.includes(result)) ? 'timeout' : 'failed',
    ...worst,
  };
}

function blank(node: string, result: AnswerResult): NodeAnswer {
  return { node, result, outcome: null, exitCode: null, run: null };
}
