// The thread that scripts/fuzz.js starts and watches.
import { openSync, writeSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import fc from 'fast-check';
import { type Target, checkInput } from './target.js';

const [STEPS, INPUTS, ACCEPTED] = [0, 1, 2];
const SHRINK_STEPS = 1000;

function cpuSeconds() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

/** The same for two inputs that fail at one place in one way. */
function kindOf({ stack = '', name }: Error) {
  return [name, ...(stack.match(/^ +at .*/gm) ?? []).slice(0, 3)].join();
}

export async function hunt<T>(target: Target<T>) {
  const { until, replay, counters, current, folder } = workerData;
  const descriptor = openSync(current, 'w');
  const reported = new Set<string>();

  async function tryInput(seed: number, input: T) {
    // Written first, so that it outlives a hang. What follows the line feed is left from a longer input.
    writeSync(descriptor, `${JSON.stringify({ seed, input })}\n`, 0);
    counters[STEPS] += 1;
    return checkInput(target, input, folder);
  }

  async function askOthers(seed: number, accepted: T[]) {
    const findings = (await target.secondOpinion?.(accepted, folder)) ?? [];
    const [shortest] = findings.sort(
      (one, other) => JSON.stringify(one).length - JSON.stringify(other).length,
    );
    if (shortest !== undefined) parentPort?.postMessage({ seed, ...shortest });
  }

  async function round(seed: number, inputs: fc.Arbitrary<T>, numRuns: number) {
    const accepted: T[] = [];
    let found: string | undefined;
    let shrunk = 0;
    const property = fc.asyncProperty(inputs, async (input) => {
      if (found !== undefined && (shrunk += 1) > SHRINK_STEPS) return;
      if (found === undefined) counters[INPUTS] += 1;
      try {
        if ((await tryInput(seed, input)) && found === undefined) accepted.push(input);
      } catch (error) {
        const kind = kindOf(error as Error);
        if (!reported.has(kind) && (found ??= kind) === kind) throw error;
      }
    });
    const { counterexample, errorInstance } = await fc.check(property, { seed, numRuns, unbiased: true });
    counters[ACCEPTED] += accepted.length;
    if (found === undefined) return askOthers(seed, accepted);
    reported.add(found);
    parentPort?.postMessage({ seed, input: counterexample?.[0], fault: (errorInstance as Error).stack });
  }

  if (replay !== undefined) return round(replay.seed, fc.constant(replay.input), 1);
  for (let { seed } = workerData; cpuSeconds() < until; seed += 1)
    await round(seed, target.inputs, target.round);
}
