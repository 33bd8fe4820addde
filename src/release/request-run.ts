import { randomBytes } from 'node:crypto';
import { PupistryError, UsageError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { printable } from '../basics/printable.js';
import { someOf } from '../basics/text.js';
import { KiB, formatTime } from '../basics/units.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import type { NodeReport } from '../format/node-report.js';
import { describeConditions, parseConditions } from '../format/rollout.js';
import { MOST_RUN_REQUESTS, type RunRequest, type Statement, releasesOf } from '../format/statement.js';
import type { WorkstationContext } from '../workstation/workstation.js';
import { type BaseOptions, readLiveBase } from './base.js';
import { checkedNodeNames, requireKnownNodes } from './known-nodes.js';
import { stateOf, withPublisher } from './publisher.js';
import { type ChannelOutcome, outcomeOf } from './summary.js';

export const RUN_ACTION = 'run';

const TIMEOUT_SECONDS = { usual: 1800, longest: 86_400 };
const MOST_CONDITIONS = 20;
/** Every node downloads the channel whole, within a limit. */
const MOST_REQUEST_BYTES = 64 * KiB;

export interface RunOptions extends BaseOptions {
  nodes?: readonly string[] | undefined;
  where?: readonly string[] | undefined;
  noop?: boolean | undefined;
  timeoutSeconds?: number | undefined;
  message?: string | undefined;
}

/** What `pupistry run --json` prints. */
export interface RequestedRun extends ChannelOutcome {
  request: RunRequest;
}

/** Signs the channel's releases again as they are, with a request that nodes run once. */
export async function requestRun(context: WorkstationContext, options: RunOptions): Promise<RequestedRun> {
  const { noop = false, timeoutSeconds = TIMEOUT_SECONDS.usual, message } = options;
  const nodes = checkedNodeNames(options.nodes ?? []);
  const where = parseConditions(options.where ?? []);
  if (where.length > MOST_CONDITIONS) throw new UsageError(`Give --where at most ${MOST_CONDITIONS} times.`);
  if (timeoutSeconds < 1 || timeoutSeconds > TIMEOUT_SECONDS.longest) {
    throw new UsageError('--timeout must be from 1s to 24h.', {
      advice: 'Give nodes time for their next poll, and with --wait for Puppet too.',
    });
  }
  return withPublisher(context, async (publisher) => {
    const { workstation } = publisher;
    const base = await readLiveBase(workstation, options);
    const { statement } = base.live;
    if (nodes.length > 0) {
      const artifacts = await Promise.all(
        releasesOf(statement).map((release) => openStoredArtifact(workstation.store, release)),
      );
      warnOfDeafNodes(
        context.log,
        [...(await requireKnownNodes(workstation, nodes, ...artifacts)).values()],
        base.channel,
      );
    }
    const now = workstation.now();
    const deadline = formatTime(new Date((Math.ceil(now.getTime() / 1000) + timeoutSeconds) * 1000));
    const request = { nonce: randomBytes(16).toString('hex'), deadline, nodes, where, noop };
    requireRoom(statement, request, now);
    if (statement.freeze !== null) {
      context.log.warn(
        printable(`Channel ${base.channel} is frozen, so its nodes will decline: ${statement.freeze.reason}`),
      );
    }
    const accepted = await publisher.publish(base, {
      ...stateOf(statement),
      action: RUN_ACTION,
      message,
      run: request,
    });
    return { ...outcomeOf(accepted, true), request };
  });
}

export function describeRequest({ nodes, where, noop }: RunRequest): string {
  const whom = nodes.length > 0 ? someOf(nodes) : where.length > 0 ? 'nodes' : 'all nodes';
  const facts = where.length > 0 ? ` with ${describeConditions(where)}` : '';
  return printable(`${whom}${facts} to run once${noop ? ' with --noop' : ''}`);
}

export function describeRequested({ channel, request }: RequestedRun): string {
  return `Channel ${channel} asks ${describeRequest(request)}, at any poll before ${request.deadline}.`;
}

/** Only a warning, since a report may be out of date or forged. */
function warnOfDeafNodes(log: Logger, reports: readonly NodeReport[], channel: string): void {
  for (const report of reports) {
    if (report.channel !== channel)
      log.warn(`${report.node} last followed channel ${report.channel}, and hears only what is asked there.`);
    else if (report.answers === undefined)
      log.warn(
        `${report.node} has a Pupistry that is too old to take requests. "pupistry upgrade" there mends that.`,
      );
  }
}

function requireRoom({ channel, runs = [] }: Statement, request: RunRequest, now: Date): void {
  const open = runs.filter(({ deadline }) => Date.parse(deadline) > now.getTime());
  const bytes = Buffer.byteLength(JSON.stringify([...open, request]));
  if (open.length < MOST_RUN_REQUESTS && bytes <= MOST_REQUEST_BYTES) return;
  const [soonest] = open.map(({ deadline }) => deadline).sort();
  if (soonest === undefined)
    throw new UsageError('This request is too long.', { advice: 'Name fewer nodes or facts.' });
  throw new PupistryError(
    `Channel ${channel} has no room for another request to run: ${open.length} are open.`,
    {
      advice: `The first of them lapses at ${soonest}. A shorter --timeout makes room sooner.`,
    },
  );
}
