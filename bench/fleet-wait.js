// What `fleet --wait` costs on a directory store with many reports, while they are rewritten at an hourly heartbeat's rate.
// Needs git, GNU time and `npm run build`. It takes four minutes.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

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

/** The report of a real node, whose Puppet is a stand-in. That node then stays behind, so the wait never ends early. */
async function realReport() {
  for (const path of ['control/manifests', 'store']) mkdirSync(at(path), { recursive: true });
  writeFileSync(at('control/manifests/site.pp'), '');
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
    general: { app_cache: 'cache', store_path: 'store', trusted_keys: [fingerprint] },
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
  return {
    ...report,
    lastRun: { ...report.lastRun, counts, changed: ['File[/etc/ntp.conf]', 'Service[ntp]'] },
  };
}

function writeReport(report) {
  writeFileSync(at('next.json'), JSON.stringify(report));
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
const heartbeat = (n) => writeReport({ ...report, node: `node${n % (count - 1)}` });
for (let n = 0; n < count - 1; n += 1) heartbeat(n);
let beats = 0;
setInterval(() => heartbeat(beats++), 3_600_000 / count).unref();

const [short, long] = [await waitFor(1), await waitFor(3)];
const cpuPerMinute = (long.cpu - short.cpu) / 2;
const megabytes = Math.max(short.megabytes, long.megabytes);
console.log(`${count} reports. The first minute, which reads them all: ${short.cpu.toFixed(2)} CPU s.`);
console.log(
  `Each further minute: ${cpuPerMinute.toFixed(2)} CPU s. Peak memory: ${Math.round(megabytes)} MB.`,
);
process.exit(cpuPerMinute <= MOST.cpuPerMinute && megabytes < MOST.megabytes ? 0 : 1);
