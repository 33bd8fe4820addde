// Runs fuzz targets for a given CPU time, each in a thread with a capped heap and a watchdog. See docs/development.md.
// A long run still reports these differences from Ruby, which are left as they are:
// - After `**`, Ruby overlooks files for some odd globs, such as `**/./a`. A node gets them all the same.
// - Code that Ruby should refuse may have another result, such as `(1..3).sum("1")` or a change to a frozen string.
import { randomInt } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { Worker } from 'node:worker_threads';
import { build } from 'esbuild';
import { ROOT, ScriptError, main, say } from './lib/run.js';

const USAGE = 'npm run fuzz -- [TARGET...] [--minutes N] [--seed N] [--replay FILE]';
const TARGETS = readdirSync(join(ROOT, 'test/fuzz/targets')).map((file) => basename(file, '.ts'));
/** Below the root, so that a bundle finds node_modules. */
const HOME = join(ROOT, '.tools/fuzz');
const MOST = { heapMiB: 256, residentMiB: 1024, cpuSeconds: 10, idleSeconds: 600 };

function cpuSeconds() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

function readOptions() {
  const options = { minutes: { type: 'string' }, seed: { type: 'string' }, replay: { type: 'string' } };
  try {
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    const replay = values.replay && JSON.parse(readFileSync(values.replay, 'utf8'));
    const targets = replay ? [replay.target] : positionals.length > 0 ? positionals : TARGETS;
    const [minutes, seed] = [Number(values.minutes ?? 1), Number(values.seed ?? randomInt(1e9))];
    if (targets.some((name) => !TARGETS.includes(name))) throw new Error(`Targets: ${TARGETS.join(', ')}.`);
    if (!(minutes > 0) || !Number.isInteger(seed)) throw new Error('--minutes and --seed take numbers.');
    return { targets, minutes, seed, replay };
  } catch (error) {
    throw new ScriptError(`${error.message}\nUsage: ${USAGE}`);
  }
}

/** A copy of the code, so that editing it does not disturb a run. Each module still finds the files beside it. */
async function bundle(target, outfile) {
  const keepUrls = ({ onLoad }) =>
    onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      loader: 'ts',
      contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', JSON.stringify(pathToFileURL(path))),
    }));
  const contents = `import { hunt } from './hunt.ts'; import target from './targets/${target}.ts'; await hunt(target);`;
  await build({
    stdin: { contents, resolveDir: join(ROOT, 'test/fuzz') },
    plugins: [{ name: 'keep-urls', setup: keepUrls }],
    outfile,
    bundle: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    sourcemap: true,
  });
}

/** Resolves to nothing when the thread has done its work, or to why it had to end. */
function watch(worker, counters) {
  let since = { step: 0, cpu: cpuSeconds(), time: Date.now() };
  let fault;
  const timer = setInterval(() => {
    if (counters[0] !== since.step) since = { step: counters[0], cpu: cpuSeconds(), time: Date.now() };
    if (cpuSeconds() - since.cpu > MOST.cpuSeconds) fault ??= `more than ${MOST.cpuSeconds} s of CPU`;
    if (Date.now() - since.time > MOST.idleSeconds * 1000) fault ??= `no end in ${MOST.idleSeconds} s`;
    if (process.memoryUsage.rss() > MOST.residentMiB * 2 ** 20) fault ??= `more than ${MOST.residentMiB} MiB`;
    if (fault !== undefined) void worker.terminate();
  }, 250);
  worker.on('error', (error) => (fault ??= error.stack));
  return new Promise((resolve) =>
    worker.on('exit', (code) => {
      clearInterval(timer);
      resolve(fault ?? (code === 0 ? undefined : 'it waits for something that cannot happen'));
    }),
  );
}

function keep(target, { seed, input, fault }) {
  const file = join(HOME, `${target}-${seed}.json`);
  writeFileSync(file, `${JSON.stringify({ target, seed, fault, input })}\n`);
  say(`${target}: ${fault.slice(0, 1000)}\n  Kept in ${relative(process.cwd(), file)}`);
}

async function fuzz(target, { minutes, seed, replay }, { code, folder }) {
  await bundle(target, code);
  const counters = new Int32Array(new SharedArrayBuffer(12));
  const current = join(folder, 'current.json');
  const start = cpuSeconds();
  const until = start + minutes * 60;
  let findings = 0;
  for (let next = seed; ;) {
    writeFileSync(current, '');
    const worker = new Worker(code, {
      workerData: { seed: next, until, replay, counters, current, folder },
      // The stack is that of a main thread.
      resourceLimits: { maxOldGenerationSizeMb: MOST.heapMiB, stackSizeMb: 1 },
    });
    worker.on('message', (finding) => ((findings += 1), keep(target, finding)));
    const fault = await watch(worker, counters);
    if (fault === undefined) break;
    const [line] = readFileSync(current, 'utf8').split('\n');
    if (line === '') throw new ScriptError(`The ${target} target does not start: ${fault}`);
    const last = JSON.parse(line);
    findings += 1;
    keep(target, { ...last, fault });
    next = last.seed + 1;
    if (replay || cpuSeconds() > until) break;
  }
  const [, inputs, accepted] = counters;
  const spent = ((cpuSeconds() - start) / 60).toFixed(2);
  console.log(
    `${target}: ${spent} CPU minutes, ${inputs} inputs, ${accepted} accepted, ${findings} findings, seed ${seed}`,
  );
  if (findings > 0) process.exitCode = 1;
}

await main(async () => {
  const options = readOptions();
  mkdirSync(HOME, { recursive: true });
  const [bundles, folder] = [join(HOME, 'code-'), join(tmpdir(), 'pupistry-fuzz-')].map((at) =>
    mkdtempSync(at),
  );
  process.on('exit', () =>
    [bundles, folder].forEach((path) => rmSync(path, { recursive: true, force: true })),
  );
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
  for (const target of options.targets)
    await fuzz(target, options, { code: join(bundles, `${target}.mjs`), folder });
});
