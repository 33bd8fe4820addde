// Compiles nodes that share, again and again, until none would be told anything new.
import { someOf } from '../../basics/text.js';
import type { Context } from '../../settings/context.js';
import type { WatchedExchange } from '../../sharing/answers.js';
import type { SharedView } from '../../sharing/receive.js';
import { type CompileJob, type CompileOptions, type Compiled, compileNodes } from '../compile.js';
import type { Workspace } from '../workspace.js';
import type { CompiledFleet } from './compiled-fleet.js';

/** Two are usual. A node that exports what it collected needs a third. */
export const MOST_ROUNDS = 4;

export interface SharingJob extends CompileJob {
  fleet: CompiledFleet;
}

export type Settled<T extends SharingJob> = Compiled<T & { exchange: WatchedExchange; view: SharedView }>;

/** The last result of each job, in the jobs' order. */
export async function settle<T extends SharingJob>(
  context: Context,
  workspace: Workspace,
  jobs: readonly T[],
  options: CompileOptions = {},
): Promise<Settled<T>[]> {
  const results = new Map<T, Settled<T>>();
  let stale = jobs;
  for (let round = 0; round < MOST_ROUNDS && stale.length > 0; round += 1) {
    const started = stale.map((job) => ({
      ...withExchange(job),
      view: job.fleet.viewOf(job.node),
      original: job,
    }));
    for await (const result of compileNodes(context, workspace, started, options)) {
      const { fleet, node, exchange, original } = result.job;
      results.set(original, result);
      if (result.catalogs !== undefined) fleet.publish(node, exchange, result.wrapped);
    }
    stale = jobs.filter((job) => {
      const { fleet, node, exchange, view } = (results.get(job) as Settled<T>).job;
      return (
        fleet.digestOfAnswers(node, exchange.asked, view) !== fleet.digestOfAnswers(node, exchange.asked)
      );
    });
  }
  if (stale.length > 0) {
    const names = someOf([...new Set(stale.map(({ node }) => node.name))]);
    context.log.warn(
      `What nodes share still changed after ${MOST_ROUNDS} compiles of ${names}. Look for an export that differs each time.`,
    );
  }
  return jobs.map((job) => results.get(job) as Settled<T>);
}

/** With what its fleet shares by now. */
export function withExchange<T extends SharingJob>(job: T): T & { exchange: WatchedExchange } {
  return { ...job, exchange: job.fleet.exchangeOf(job.node), othersSensitive: job.fleet.sensitive };
}
