import type { Clock } from '../../../src/agent/daemon/clock.js';
import type { DaemonFlags, Worker, WorkerJob } from '../../../src/agent/daemon/jobs.js';
import { DaemonLoop } from '../../../src/agent/daemon/loop.js';
import { doJob } from '../../../src/agent/daemon/work.js';
import type { ApplyResult } from '../../../src/agent/result.js';
import { readNodeStatus } from '../../../src/agent/status.js';
import type { PuppetRunner } from '../../../src/puppet/runner.js';
import { type Sections, recordingLogger, type testContext } from '../../support/context.js';
import { fakePuppet } from '../../support/fake-puppet.js';
import { onCleanUp } from '../../support/scratch.js';
import { newSite } from '../../support/site.js';

export const MINIMAL = { daemon_frequency: 60, daemon_minimal: true };

/**
 * The real loop and the real jobs in this process, with a stand-in for Puppet. Time passes only in `tick`.
 * It resolves once the first poll is over.
 */
export async function startLoop(
  node: ReturnType<typeof testContext>,
  flags: Partial<DaemonFlags> = {},
  { step = 0, runPuppet = undefined as PuppetRunner | undefined } = {},
) {
  const puppet = fakePuppet();
  const { log, logged } = recordingLogger();
  const stopping = new AbortController();
  const started = Date.now();
  const time = { elapsed: 0, step };
  const waits: number[] = [];
  const jobs: string[] = [];
  const results: ApplyResult[] = [];
  const faults: Error[] = [];
  let onSleep = () => {};
  let wakeUp = () => {};

  const clock: Clock = {
    elapsed: () => time.elapsed,
    now: () => new Date(started + (time.elapsed + time.step) * 1000),
    random: () => 0.5,
    sleep: (seconds, wake) =>
      new Promise((resolve) => {
        waits.push(seconds);
        wake.onabort = () => resolve();
        wakeUp = () => {
          time.elapsed += seconds;
          resolve();
        };
        onSleep();
      }),
  };
  const work = ((name, given, stop) => {
    jobs.push(name);
    if (faults.length > 0 && !('problem' in given && given.problem)) return Promise.reject(faults.shift());
    return doJob({ name, given } as WorkerJob, {
      log,
      stop,
      now: clock.now,
      runPuppet: runPuppet ?? puppet.run,
    });
  }) as Worker;
  const loop = new DaemonLoop({
    flags: { config: node.file, noop: false, force: false, minimal: false, verbose: false, ...flags },
    log,
    clock,
    work,
    stop: stopping.signal,
    onResult: ({ result }) => results.push(result),
  });
  const ended = loop.run();
  const settled = () => Promise.race([ended, new Promise<void>((resolve) => (onSleep = resolve))]);
  const stop = () => (stopping.abort(), ended);
  await settled();
  onCleanUp(stop);

  async function tick(times = 1) {
    for (let count = 0; count < times; count += 1) {
      wakeUp();
      await settled();
    }
  }

  return {
    puppet,
    waits,
    jobs,
    results,
    /** Each makes one job fail, as a worker that crashes does. */
    faults,
    time,
    logged,
    now: clock.now,
    tick,
    stop,
    reload: () => (loop.reload(), settled()),
    status: () => readNodeStatus(node.settings, clock.now()),
    /** Ticks until then, and gives the times at which Puppet ran. */
    async runsUntil(elapsed: number) {
      const times: number[] = [];
      while (time.elapsed < elapsed) {
        const before = puppet.applied.length;
        await tick();
        if (puppet.applied.length > before) times.push(time.elapsed);
      }
      return times;
    },
  };
}

/** A site with one release, and a node whose daemon has had its first poll. */
export async function runningLoop(
  agent: Sections['agent'] = {},
  flags: Partial<DaemonFlags> = {},
  release = 'one',
) {
  const site = await newSite();
  await site.publish(release);
  const node = site.node({ agent: { ...MINIMAL, ...agent } });
  return { site, node, daemon: await startLoop(node, flags) };
}

export function countOf(text: string, wanted: string) {
  return text.split(wanted).length - 1;
}
