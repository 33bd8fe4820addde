// What a slow network adds, and how many round trips a command waits for.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startCountedBucket } from '../lib/bucket.js';
import { fleetNode, s3Store, workstation } from '../lib/machines.js';
import { serveSite } from '../lib/site.js';

const DELAY_MS = 50;
/** A command that has asked for nothing for this long is waiting for its answers. */
const QUIET_MS = 700;

export const programs = () => ['minio'];

/** Holds requests until no more come, then lets them all go: that is one round trip, however slow the machine. */
function lockStep() {
  const counts = { requests: 0, roundTrips: 0 };
  const waiting = [];
  let timer;
  function release() {
    counts.roundTrips += 1;
    for (const go of waiting.splice(0)) go();
  }
  function hold() {
    counts.requests += 1;
    clearTimeout(timer);
    timer = setTimeout(release, QUIET_MS);
    return new Promise((go) => waiting.push(go));
  }
  return { counts, hold };
}

export async function* run(
  { directory, key, cleanUps, progress },
  { modules, environments: [environments] },
) {
  let hold;
  const site = await serveSite(join(directory, 'site'), cleanUps, { modules, environments }, () => hold());
  const bucket = await startCountedBucket(directory, cleanUps, () => hold());

  /** Takes new machines through two releases. `conditions` gives each command its `hold`, and `counts`. */
  async function play(name, conditions) {
    progress(name);
    const store = s3Store(bucket, 'counted', name);
    const machine = workstation(join(directory, name, 'workstation'), { site, key, store });
    const node = fleetNode(join(directory, name, 'node'), { store, key });
    const results = new Map();
    async function step(command, where, ...args) {
      const current = conditions();
      hold = current.hold;
      results.set(command, { ...(await where.run(args)), ...current.counts });
    }
    await step('build, cold', machine, 'build');
    await step('build, unchanged', machine, 'build');
    await step('push, first', machine, 'push');
    await step('apply, first', node, 'apply');
    await step('apply --minimal, idle', node, 'apply', '--minimal');
    await site.changeOneLine();
    await step('build, one line', machine, 'build');
    await step('diff, one line', machine, 'diff');
    await step('push, one line', machine, 'push');
    await step('apply, one line', node, 'apply');
    return results;
  }

  const prompt = await play('prompt', () => ({ hold: () => undefined }));
  const delayed = await play('delayed', () => ({ hold: () => sleep(DELAY_MS) }));
  const counted = await play('counted', lockStep);
  yield {
    title: 'Round trips',
    columns: {
      command: 'Command',
      requests: 'Requests',
      roundTrips: 'Round trips',
      wallSeconds: 'Seconds',
      delayedWallSeconds: `Seconds with ${DELAY_MS} ms added`,
    },
    rows: [...counted].map(([command, { requests, roundTrips }]) => ({
      command,
      requests,
      roundTrips,
      wallSeconds: prompt.get(command).wallSeconds,
      delayedWallSeconds: delayed.get(command).wallSeconds,
    })),
    note: `The site has ${modules} modules and ${environments} environments.`,
  };
}
