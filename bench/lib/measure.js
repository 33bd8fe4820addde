import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ScriptError } from '../../scripts/lib/run.js';

export const MiB = 1024 * 1024;

/** No one's own set-up has a say in the figures. NODE_EXTRA_CA_CERTS alone adds 40 ms to each start of Node. */
export function isolate() {
  for (const name of Object.keys(process.env))
    if (/^(GIT|AWS|NODE|PUPISTRY)_/.test(name)) delete process.env[name];
  Object.assign(process.env, { GIT_CONFIG_GLOBAL: devNull, AWS_EC2_METADATA_DISABLED: 'true' });
}

/** The output of a program that must succeed. The benchmark's servers keep answering meanwhile. */
export async function run([program, ...args], { env, ...options } = {}) {
  try {
    const all = { maxBuffer: 512 * MiB, env: { ...process.env, ...env }, ...options };
    return (await promisify(execFile)(program, args, all)).stdout;
  } catch (error) {
    throw new ScriptError(`${error.message}${error.stdout?.slice(-2000) ?? ''}`.trim());
  }
}

/** CPU time includes children. Peak memory is that of the largest single process. */
export async function measure(command, { cwd, env }) {
  const report = join(cwd, 'time.txt');
  const started = performance.now();
  const output = await run(['time', '-f', '%U %S %M', '-o', report, ...command], { cwd, env });
  const wallSeconds = (performance.now() - started) / 1000;
  const [user, system, peakKiB] = readFileSync(report, 'utf8').trim().split(' ').map(Number);
  return { cpuSeconds: user + system, wallSeconds, peakMiB: peakKiB / 1024, output };
}

export function median(values) {
  const sorted = values.toSorted((one, other) => one - other);
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2;
}

/** The median of each figure of several measurements. */
export function medians(samples) {
  const figures = Object.keys(samples[0]).filter((name) => typeof samples[0][name] === 'number');
  return Object.fromEntries(figures.map((name) => [name, median(samples.map((sample) => sample[name]))]));
}

/** Samples under names, in the order that the names first came. */
export class Samples extends Map {
  add(name, sample) {
    this.set(name, [...(this.get(name) ?? []), sample]);
  }

  medians(name) {
    return medians(this.get(name));
  }
}

export function check(holds, fault) {
  if (!holds) throw new ScriptError(`The figures would mean nothing: ${fault}.`);
}
