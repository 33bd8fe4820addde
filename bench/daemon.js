// What an idle daemon costs, and what a one-line change makes it download. docs/figures.md has the figures.
// Needs Linux, git, openssl and minio. The site is left as it was. Exits 1 if a budget is broken.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer as createTcpServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import { startCountingFront } from './lib/front.js';
import { cpuSeconds, residentBytes } from './lib/process.js';

const USAGE = `Usage: node bench/daemon.js SITE [--polls N] [--node PATH]... [--file PATH]
SITE holds control.git. --node names a Node.js to run the daemon with, and --file the file that gets one more line.`;
const BIN = fileURLToPath(new URL('../bin/run.js', import.meta.url));
const BUDGET = { rssBytes: 80e6, changeBytes: 20e3 };
const KEYS = { AWS_ACCESS_KEY_ID: 'benchkey', AWS_SECRET_ACCESS_KEY: 'benchsecret' };
const ENV = { PATH: process.env.PATH, AWS_EC2_METADATA_DISABLED: 'true', ...KEYS };
const SAMPLES = 10;

const work = mkdtempSync(join(tmpdir(), 'pupistry-bench-'));
const children = [];

async function run(program, args, cwd = work) {
  return (await promisify(execFile)(program, args, { cwd, env: { ...ENV, HOME: work } })).stdout;
}

function start(program, args, env) {
  const child = spawn(program, args, { cwd: work, env: { ...ENV, HOME: work, ...env } });
  const started = { child, output: '' };
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (started.output += text));
  child.on('error', (error) => (started.output += error.message));
  children.push(child);
  return started;
}

async function until(started, condition) {
  while (!condition()) {
    if (started.child.exitCode !== null)
      throw new Error(`${started.child.spawnfile} ended:\n${started.output}`);
    await sleep(20);
  }
}

async function startMinio() {
  const probe = createTcpServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const address = `127.0.0.1:${probe.address().port}`;
  await once(probe.close(), 'close');
  mkdirSync(join(work, 'data/bench'), { recursive: true });
  const minio = start('minio', ['server', 'data', '--address', address], {
    MINIO_UPDATE: 'off',
    MINIO_BROWSER: 'off',
    MINIO_ROOT_USER: KEYS.AWS_ACCESS_KEY_ID,
    MINIO_ROOT_PASSWORD: KEYS.AWS_SECRET_ACCESS_KEY,
  });
  await until(minio, () => minio.output.includes(`API: http://${address}`));
  return `http://${address}`;
}

function writeSettings(name, settings) {
  writeFileSync(join(work, name), JSON.stringify(settings), { mode: 0o600 });
  return ['--config', name];
}

async function openSite(site, endpoint, file) {
  const pupistry = async (...args) => JSON.parse(await run(process.execPath, [BIN, ...args, '--json']));
  await run('git', ['clone', '--quiet', '--mirror', join(resolve(site), 'control.git'), 'control.git']);
  await run('git', ['clone', '--quiet', 'control.git', 'checkout']);
  const { fingerprint } = await pupistry('keys', 'generate', '--output', 'key.asc');
  const general = { s3_bucket: 'bench', trusted_keys: [fingerprint] };
  const config = writeSettings('workstation.yaml', {
    general: { ...general, s3_endpoint: endpoint, app_cache: 'cache' },
    build: { puppetcode: './control.git', links: 'symbolic', signing_key_file: 'key.asc' },
  });
  const git = (...args) =>
    run(
      'git',
      ['-c', 'user.name=Bench', '-c', 'user.email=bench@example.com', ...args],
      join(work, 'checkout'),
    );

  async function publish() {
    await pupistry('build', ...config);
    return (await pupistry('push', ...config)).version;
  }

  async function changeOneLine() {
    appendFileSync(join(work, 'checkout', file), `# ${Date.now()}\n`);
    await git('commit', '--quiet', '--all', '--message', 'Change one line');
    await git('push', '--quiet');
    return publish();
  }

  await publish();
  return { general, changeOneLine };
}

async function measure(node, site, { url, requests, env }, polls) {
  const config = writeSettings('node.yaml', {
    general: { ...site.general, s3_endpoint: url },
    agent: {
      puppetcode: mkdtempSync(join(work, 'node-')),
      puppet: '/bin/true',
      daemon_frequency: 0.01,
      daemon_minimal: true,
      metrics_file: 'pupistry.prom',
    },
  });
  const daemon = start(node, [BIN, 'apply', '--daemon', ...config], env);
  const { pid } = daemon.child;
  const applied = (version = '') =>
    until(daemon, () => new RegExp(`Release ${version.slice(0, 8)}\\w+ \\S+ applied`).test(daemon.output));
  await applied();

  requests.length = 0;
  const cpuBefore = cpuSeconds(pid);
  const samples = [];
  for (let sample = 1; sample <= SAMPLES; sample += 1) {
    await until(daemon, () => requests.length >= (polls * sample) / SAMPLES);
    samples.push(residentBytes(pid));
  }
  const idle = requests.splice(0);
  const cpu = cpuSeconds(pid) - cpuBefore;

  await applied(await site.changeOneLine());
  // The polls that came between the two releases are no part of the change.
  const first = requests.findIndex(({ status }) => status !== 304);
  const change = requests.slice(first, requests.findLastIndex(({ status }) => status !== 304) + 1);
  const peak = residentBytes(pid, 'VmHWM');
  daemon.child.kill();
  await once(daemon.child, 'close');
  return { version: (await run(node, ['--version'])).trim(), samples, peak, idle, cpu, change };
}

/** Prints the figures, and returns whether they are within the budgets. */
function print({ version, samples, peak, idle, cpu, change }) {
  const mb = (bytes) => (bytes / 1e6).toFixed(1);
  const total = (seen, field) => seen.reduce((sum, request) => sum + request[field], 0);
  const others = idle.filter(({ status }) => status !== 304).length;
  const downloaded = total(change, 'bodyBytes') + total(change, 'headerBytes');
  console.log(`Node.js ${version}`);
  console.log(`  RSS in MB, at each tenth of the polls: ${samples.map(mb).join(' ')}; peak ${mb(peak)}`);
  console.log(
    `  ${idle.length} idle requests, ${others} not answered 304; each ${((cpu / idle.length) * 1000).toFixed(1)} ms of CPU and ${Math.round(total(idle, 'headerBytes') / idle.length)} bytes of reply`,
  );
  console.log(
    `  One line: ${change.length} requests, ${total(change, 'bodyBytes')} bytes, ${downloaded} with headers`,
  );
  for (const { path, status, bodyBytes } of change)
    console.log(`    ${status} ${path.slice(0, 28)} ${bodyBytes}`);
  return peak < BUDGET.rssBytes && others === 0 && downloaded <= BUDGET.changeBytes;
}

try {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      polls: { type: 'string', default: '5000' },
      node: { type: 'string', multiple: true, default: [process.execPath] },
      file: { type: 'string', default: 'hieradata/common.yaml' },
    },
  });
  if (positionals.length !== 1 || !(Number(values.polls) >= SAMPLES)) throw new Error(USAGE);
  const endpoint = await startMinio();
  const front = await startCountingFront(endpoint, work);
  const site = await openSite(positionals[0], endpoint, values.file);
  for (const node of values.node) {
    if (!print(await measure(node, site, front, Number(values.polls)))) process.exitCode = 1;
  }
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  const living = children.filter((child) => child.exitCode === null && child.signalCode === null);
  await Promise.all(living.map((child) => child.kill() && once(child, 'close')));
  rmSync(work, { recursive: true, force: true });
}
