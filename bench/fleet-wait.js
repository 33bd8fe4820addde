// What `fleet --wait` costs on a directory store with many signed reports, while they are rewritten at an hourly heartbeat's rate.
// Needs git, GNU time and `npm run build`. It takes four minutes.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { importSource } from '../scripts/lib/import-source.js';

const { encodeReport, signAsNode, sshKeyText } = await importSource(`
  export * from './format/signed-report.js';
  export * from './hieracrypt/public-key.js';
  export * from './trust/node-signature.js';
`);

const BIN = fileURLToPath(new URL('../bin/run.js', import.meta.url));
const MOST = { cpuPerMinute: 2, megabytes: 200 };

const [count = '10000'] = process.argv.slice(2);
if (!/^[1-9]\d*$/.test(count)) {
  console.error('Usage: node bench/fleet-wait.js [REPORTS]');
  process.exit(2);
}
const work = mkdtempSync(join(tmpdir(), 'pupistry-bench-'));
process.on('exit', () => rmSync(work, { recursive: true, force: true }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
const at = (path) => join(work, path);
const run = (program, ...args) => promisify(execFile)(program, args, { cwd: work, maxBuffer: 2 ** 30 });
const pupistry = (...args) => run(process.execPath, BIN, ...args, '--config', 'settings.yaml');
const keys = Array.from({ length: count - 1 }, () => generateKeyPairSync('ed25519').privateKey);

/** The report of a real node, whose Puppet is a stand-in. That node then stays behind, so the wait never ends early. */
async function realReport() {
  for (const path of ['control/manifests', 'control/pupistry/nodes', 'store'])
    mkdirSync(at(path), { recursive: true });
  writeFileSync(at('control/manifests/site.pp'), '');
  keys.forEach((key, n) => {
    const publicKey = sshKeyText(Buffer.from(key.export({ format: 'jwk' }).x, 'base64url'));
    writeFileSync(at(`control/pupistry/nodes/node${n}`), `${publicKey}\n{}\n`);
  });
  const git = (...args) =>
    run('git', '-c', 'user.name=Bench', '-c', 'user.email=bench@example.invalid', '-C', 'control', ...args);
  await git('init', '--initial-branch=master');
  await git('add', '--all');
  await git('commit', '--message', 'Start');
  const { fingerprint } = JSON.parse(
    (await pupistry('keys', 'generate', '--json', '--output', 'key.asc')).stdout,
  );
  const facts = { role: 'web', zone: 'zone-1' };
  const settings = {
    general: { app_cache: 'cache', store_path: 'store', trusted_keys: [fingerprint], fleet_id: 'bench' },
    agent: {
      puppetcode: 'code',
      puppet: '/bin/true',
      node_name: 'late',
      reports: true,
      facts,
      report_facts: ['role', 'zone'],
    },
    build: { puppetcode: at('control'), signing_key_file: 'key.asc' },
  };
  writeFileSync(at('settings.yaml'), JSON.stringify(settings), { mode: 0o600 });
  for (const command of ['build', 'push', 'apply']) await pupistry(command);
  const report = JSON.parse(readFileSync(at('store/reports/late.json'), 'utf8'));
  writeReport({ ...report, seen: null });
  const counts = { total: 412, changed: 2, failed: 0, skipped: 0, pending: 0 };
  const changed = ['File[/etc/ntp.conf]', 'Service[ntp]'];
  const runs = Array(20).fill({ ...report.history.runs[0], counts, changed });
  return {
    ...report,
    lastRun: { ...report.lastRun, counts, changed },
    history: { ...report.history, runs },
  };
}

function writeReport(report, sign) {
  writeFileSync(at('next.json'), encodeReport(report, sign));
  renameSync(at('next.json'), at(`store/reports/${report.node}.json`));
}

async function waitFor(minutes) {
  const command = [
    process.execPath,
    BIN,
    'fleet',
    '--wait',
    '--timeout',
    `${minutes}m`,
    '--config',
    'settings.yaml',
  ];
  const { stdout } = await run('/usr/bin/time', '-q', '-f', '%U %S %M', '-o', 'time', ...command).catch(
    (error) => error,
  );
  assert.match(stdout, new RegExp(`${count - 1} of ${count} targeted nodes confirmed.*Time ran out`, 's'));
  const [user, system, peakKiB] = readFileSync(at('time'), 'utf8').trim().split(' ').map(Number);
  return { cpu: user + system, megabytes: (peakKiB * 1024) / 1e6 };
}

const report = await realReport();
let sequence = Math.floor(Date.now() / 1000);
function heartbeat(n) {
  const [node, key] = [`node${n % keys.length}`, keys[n % keys.length]];
  const [signed, expires] = [0, 900_000].map((ahead) => new Date(Date.now() + ahead).toISOString());
  const claim = {
    fleet: 'bench',
    environment: 'master',
    kind: 'report',
    node,
    group: null,
    sequence,
    signed,
    expires,
  };
  writeReport({ ...report, node, claim }, (text) => signAsNode(text, key));
}
for (let n = 0; n < count - 1; n += 1) heartbeat(n);
let beats = 0;
sequence += 1;
setInterval(() => heartbeat(beats++), 3_600_000 / count).unref();

const [short, long] = [await waitFor(1), await waitFor(3)];
const { nodes } = JSON.parse((await pupistry('fleet', '--json')).stdout);
assert.equal(nodes.filter(({ verified }) => verified).length, keys.length);
const cpuPerMinute = (long.cpu - short.cpu) / 2;
const megabytes = Math.max(short.megabytes, long.megabytes);
console.log(`${count} reports. The first minute, which reads them all: ${short.cpu.toFixed(2)} CPU s.`);
console.log(
  `Each further minute: ${cpuPerMinute.toFixed(2)} CPU s. Peak memory: ${Math.round(megabytes)} MB.`,
);
process.exit(cpuPerMinute <= MOST.cpuPerMinute && megabytes < MOST.megabytes ? 0 : 1);
