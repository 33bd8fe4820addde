// Takes simulated nodes through a staged rollout and a rollback against MinIO, and prints what that cost.
// Each node runs the real agent, with a stand-in for Puppet alone. Needs minio, git, GNU time and `npm run build`.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import pLimit from 'p-limit';
import { printBill, trafficRow } from './fleet-bill.js';
import { startCountedBucket } from './lib/bucket.js';
import { importSource } from '../scripts/lib/import-source.js';

const { applyOnce, sendReportIfDue, createLogger, parseSettings, withStore } = await importSource(`
  export * from './agent/apply.js';
  export * from './agent/report/report.js';
  export * from './basics/log.js';
  export * from './settings/parse.js';
  export * from './store/open.js';
`);

const USAGE =
  'Usage: node bench/fleet.js [--nodes N] [--site SITE]\nSITE holds control.git, with hieradata/common.yaml.';
const BIN = fileURLToPath(new URL('../bin/run.js', import.meta.url));
const DATA_FILE = 'hieradata/common.yaml';
const MOST_CPU_SECONDS = 5;
const SAMPLE = 50;

const run = (program, args) => promisify(execFile)(program, args, { maxBuffer: 2 ** 30 });
const log = createLogger({ write: (text) => /^(Warning|Error)/.test(text) && process.stderr.write(text) });
const limit = pLimit(8);
const onEach = (nodes, work) => Promise.all(nodes.map((node) => limit(work, node)));

async function controlRepo(work, site) {
  const path = join(work, 'control');
  const author = ['-c', 'user.name=Bench', '-c', 'user.email=bench@example.invalid'];
  const git = (...args) => run('git', [...author, '-C', path, ...args]);
  if (site === undefined) {
    for (const name of ['manifests', 'hieradata']) mkdirSync(join(path, name), { recursive: true });
    writeFileSync(join(path, 'manifests/site.pp'), "notice(lookup('bench::release'))\n");
    await git('init', '--initial-branch=master');
  } else {
    await run('git', ['clone', '--mirror', resolve(site, 'control.git'), join(path, '.git')]);
    await git('config', 'core.bare', 'false');
    await git('checkout', '--force', 'master');
  }
  async function commit(line) {
    writeFileSync(join(path, DATA_FILE), `${line}\n`, { flag: 'a' });
    await git('add', '--all');
    await git('commit', '--message', line);
  }
  return { path, commit };
}

/** Runs the real command, and measures its CPU time and peak memory. */
async function workstation(work, bucket, control) {
  const [settings, times, keyFile] = ['settings.yaml', 'time', 'key.asc'].map((name) => join(work, name));
  async function pupistry(...args) {
    const command = [process.execPath, BIN, ...args, '--json', '--config', settings];
    const { stdout } = await run('/usr/bin/time', ['-f', '%U %S %M', '-o', times, ...command]);
    const [user, system, peak] = readFileSync(times, 'utf8').trim().split(' ').map(Number);
    return { ...JSON.parse(stdout), cpu: user + system, peakMiB: peak / 1024 };
  }
  const { fingerprint } = await pupistry('keys', 'generate', '--output', keyFile);
  const general = { ...bucket.direct, app_cache: 'cache', trusted_keys: [fingerprint] };
  const build = { ...bucket.access, puppetcode: control.path, links: 'symbolic', signing_key_file: keyFile };
  writeFileSync(settings, JSON.stringify({ general, build }), { mode: 0o600 });
  return { pupistry, fingerprint };
}

function simulatedNode(work, bucket, fingerprint, n) {
  const name = `node${n}`;
  const facts = { role: ['web', 'db', 'cache'][n % 3], zone: `zone-${n % 4}` };
  const sections = {
    general: { ...bucket.counted, app_cache: 'cache', trusted_keys: [fingerprint] },
    agent: {
      ...bucket.access,
      puppetcode: 'code',
      node_name: name,
      facts,
      reports: true,
      report_facts: ['role', 'zone'],
    },
  };
  const settings = parseSettings(
    Buffer.from(JSON.stringify(sections)),
    join(work, name, 'settings.yaml'),
    log,
  );
  const node = { name, settings, log, configuredWith: null };

  async function runPuppet({ environmentPath, environment }) {
    node.configuredWith = readFileSync(join(environmentPath, environment, DATA_FILE), 'utf8')
      .trim()
      .split('\n')
      .at(-1);
    const counts = { total: 412, changed: 2, failed: 0, skipped: 0, pending: 0 };
    return {
      failure: null,
      noop: false,
      counts,
      changed: ['File[/etc/ntp.conf]', 'Service[ntp]'],
      failed: [],
    };
  }
  node.apply = async () => {
    const { exitCode, error } = await applyOnce(node, {
      noop: false,
      force: false,
      minimal: true,
      runPuppet,
    });
    assert.equal(exitCode, 0, `${name}: ${error}`);
  };
  return node;
}

function readChannel(node, ifNoneMatch) {
  const options = { maxBytes: 2 ** 20, ifNoneMatch };
  return withStore(node, 'node', (store) => store.read('channels/latest.json', options));
}

/** What each thing that a daemon does costs, once a new release has been pushed. */
async function trafficOfEvents(bucket, nodes) {
  const measure = (work) => bucket.traffic(nodes.length, () => onEach(nodes, work));
  // The poll that finds the change comes before the run, which reads the channel for itself.
  const release = await measure((node) => readChannel(node).then(node.apply));
  const { etag } = await readChannel(nodes[0]);
  const now = () => new Date(Date.now() + 3_600_000);
  const heartbeat = (node) => withStore(node, 'node', (store) => sendReportIfDue({ ...node, store, now }));
  const poll = await measure((node) => readChannel(node, etag));
  return { poll, heartbeat: await measure(heartbeat), release };
}

async function simulate(work, cleanUps, { count, site }) {
  const bucket = await startCountedBucket(work, cleanUps);
  const control = await controlRepo(work, site);
  const { pupistry, fingerprint } = await workstation(work, bucket, control);
  const nodes = Array.from({ length: count }, (_, n) => simulatedNode(work, bucket, fingerprint, n));
  const lines = new Map();
  const rows = {};

  async function build(line) {
    await control.commit(line);
    lines.set((await pupistry('build')).version, line);
  }

  /** Changes the channel, lets every node run, and checks what `fleet` says against what Puppet was given. */
  async function step(...command) {
    const { version } = await pupistry(...command);
    const traffic = await bucket.traffic(count, () => onEach(nodes, (node) => node.apply()));
    const fleet = await pupistry('fleet', '--wait', '--timeout', '0', '--allow-empty', '--grace', '1d');
    assert.equal(fleet.totals.current, count);
    const targets = new Map(fleet.nodes.map(({ node, target }) => [node, lines.get(target)]));
    for (const node of nodes) assert.equal(node.configuredWith, targets.get(node.name), node.name);
    const reached = nodes.filter((node) => node.configuredWith === lines.get(version)).length;
    assert.equal(fleet.channels[0].progress.applied, reached);
    const cost = { 'fleet CPU s': Number(fleet.cpu.toFixed(2)), 'fleet MiB': Math.round(fleet.peakMiB) };
    rows[command.join(' ')] = { reached, ...trafficRow(traffic), ...cost };
    console.error(`${command.join(' ')}: ${reached} of ${count} nodes have the release.`);
  }

  await build('bench::release: 1');
  await step('push');
  await build('bench::release: 2');
  await step('push', '--rollout', '10');
  await step('rollout', '50');
  await step('rollout', '--finish');
  await step('rollback');
  assert.equal(rows.rollback.reached, count);

  await build('bench::release: 3');
  await pupistry('push');
  return { rows, events: await trafficOfEvents(bucket, nodes.slice(0, SAMPLE)) };
}

function readOptions() {
  try {
    const { values } = parseArgs({
      options: { nodes: { type: 'string', default: '1000' }, site: { type: 'string' } },
    });
    assert.match(values.nodes, /^[1-9]\d*$/);
    return { count: Number(values.nodes), site: values.site };
  } catch {
    console.error(USAGE);
    process.exit(2);
  }
}

const options = readOptions();
process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
const work = mkdtempSync(join(tmpdir(), 'pupistry-bench-'));
const cleanUps = [() => rmSync(work, { recursive: true, force: true, maxRetries: 5 })];
process.on('exit', () => cleanUps.reverse().forEach((cleanUp) => cleanUp()));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const { rows, events } = await simulate(work, cleanUps, options);
console.log(`${options.count} nodes converged at every step. Traffic is the mean for one node:`);
console.table(rows);
console.table(
  Object.fromEntries(Object.entries(events).map(([name, traffic]) => [name, trafficRow(traffic)])),
);
printBill(events);
const slowest = Math.max(...Object.values(rows).map((row) => row['fleet CPU s']));
const tooSlow = options.count <= 1000 && slowest >= MOST_CPU_SECONDS;
if (tooSlow) console.error(`fleet took ${slowest} CPU seconds, and must stay under ${MOST_CPU_SECONDS}.`);
process.exit(tooSlow ? 1 : 0);
