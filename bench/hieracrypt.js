// Builds one environment with HieraCrypt off and on, and prints what each cost. Needs GNU time.
import { execFileSync, spawnSync } from 'node:child_process';
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const USAGE = 'Usage: node bench/hieracrypt.js [--nodes N] [--runs N]';
const BIN = fileURLToPath(new URL('../bin/run.js', import.meta.url));
const ROLES = 20;
const KEYS = { common: 300, role: 60, node: 10 };
const HIERARCHY = `version: 5
hierarchy:
  - {name: node, path: "nodes/%{trusted.certname}.yaml"}
  - {name: role, path: "roles/%{facts.role}.yaml"}
  - {name: common, path: common.yaml}
`;
const FROM_LIVE = 'empty cache, same commit live';
/** Each step, and the file that it changes first. */
const STEPS = [
  ['cold'],
  ['unchanged'],
  [FROM_LIVE],
  ["one node's file", 'data/nodes/node0.example.com.yaml'],
  ['common.yaml', 'data/common.yaml'],
];

function data(keys) {
  return Array.from(
    { length: keys },
    (_, n) => `profile::setting${n}: ${randomBytes(24).toString('hex')}\n`,
  ).join('');
}

function sshPublicKey() {
  const der = generateKeyPairSync('ed25519').publicKey.export({ type: 'spki', format: 'der' });
  const wire = Buffer.concat([Buffer.from('\0\0\0\x0bssh-ed25519\0\0\0\x20'), der.subarray(-32)]);
  return `ssh-ed25519 ${wire.toString('base64')}`;
}

function siteFiles(nodes) {
  const files = { 'hiera.yaml': HIERARCHY, 'manifests/site.pp': '', 'data/common.yaml': data(KEYS.common) };
  for (let n = 0; n < ROLES; n += 1) files[`data/roles/role${n}.yaml`] = data(KEYS.role);
  for (let n = 0; n < nodes; n += 1) {
    const facts = { clientcert: `node${n}.example.com`, role: `role${n % ROLES}` };
    files[`data/nodes/${facts.clientcert}.yaml`] = data(KEYS.node);
    files[`hieracrypt/nodes/node${n}`] = `${sshPublicKey()}\n${JSON.stringify(facts)}\n`;
  }
  return files;
}

function commit(control, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(control, path)), { recursive: true });
    writeFileSync(join(control, path), content, { flag: 'a' });
  }
  const author = ['-c', 'user.name=Bench', '-c', 'user.email=bench@example.invalid'];
  for (const args of [
    ['init', '--initial-branch=master'],
    ['add', '--all'],
    ['commit', '--message', 'Change'],
  ])
    execFileSync('git', ['-C', control, ...author, ...args], { stdio: 'pipe' });
}

function pupistry(...args) {
  return execFileSync(process.execPath, [BIN, ...args], { encoding: 'utf8', stdio: 'pipe' });
}

/** CPU includes children. With `fromLive`, the last build is pushed and the cache is emptied first. */
function build(directory, { control, key, hieracrypt, fromLive }) {
  const [settings, report] = [join(directory, 'settings.yaml'), join(directory, 'time')];
  mkdirSync(directory, { recursive: true });
  const sections = {
    general: { app_cache: 'cache', store_path: 'store' },
    build: { puppetcode: control, signing_key_file: key, hieracrypt },
  };
  writeFileSync(settings, JSON.stringify(sections), { mode: 0o600 });
  const live = fromLive && JSON.parse(pupistry('push', '--config', settings, '--json')).version;
  if (fromLive) rmSync(join(directory, 'cache'), { recursive: true });
  const command = [process.execPath, BIN, 'build', '--config', settings, '--json'];
  const run = spawnSync('/usr/bin/time', ['-f', '%U %S %M', '-o', report, ...command], { encoding: 'utf8' });
  if (run.status !== 0) throw new Error(`The build failed: ${run.error?.message ?? run.stderr}`);
  if (live && JSON.parse(run.stdout).version !== live) throw new Error('The build is not the live version.');
  const [user, system, peak] = readFileSync(report, 'utf8').trim().split(' ').map(Number);
  return { cpu: user + system, peak: peak / 1024, size: JSON.parse(run.stdout).tarball.length / 2 ** 20 };
}

function measure(work, { nodes, runs }) {
  const control = join(work, 'control');
  commit(control, siteFiles(nodes));
  const key = join(work, 'key.asc');
  pupistry('keys', 'generate', '--output', key);
  const samples = [];
  for (let run = 1; run <= runs; run += 1) {
    for (const [step, file] of STEPS) {
      process.stderr.write(`Run ${run} of ${runs}: ${step}\n`);
      if (file !== undefined) commit(control, { [file]: `bench::run${run}: true\n` });
      const [off, on] = [false, true].map((hieracrypt) =>
        build(join(work, `${run}-${hieracrypt}`), { control, key, hieracrypt, fromLive: step === FROM_LIVE }),
      );
      samples.push({ step, figures: [off.cpu, on.cpu, on.cpu - off.cpu, on.peak, on.size] });
    }
  }
  return samples;
}

function printTable(samples) {
  const row = (...cells) => console.log(`| ${cells.join(' | ')} |`);
  const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
  row('Build', 'CPU s, off', 'CPU s, on', 'Added', 'Peak MiB', 'Tarball MiB');
  row(...Array(6).fill('---'));
  for (const [step] of STEPS) {
    const own = samples.filter((sample) => sample.step === step).map(({ figures }) => figures);
    row(step, ...own[0].map((_, n) => median(own.map((figures) => figures[n])).toFixed(2)));
  }
}

const { values } = parseArgs({
  options: { nodes: { type: 'string', default: '1000' }, runs: { type: 'string', default: '3' } },
});
if (![values.nodes, values.runs].every((value) => /^[1-9]\d*$/.test(value))) {
  console.error(USAGE);
  process.exit(2);
}
const work = mkdtempSync(join(tmpdir(), 'pupistry-bench-'));
try {
  printTable(measure(work, { nodes: Number(values.nodes), runs: Number(values.runs) }));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(work, { recursive: true, force: true });
}
