// Builds one environment whose nodes have secrets, and prints what each build cost. Needs GNU time and age-keygen.
import { generateKeyPairSync } from 'node:crypto';
import { appendFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { Samples, check, isolate, measure, run } from './lib/measure.js';
import { wholeNumber } from './lib/options.js';
import { formatTable } from './lib/tables.js';

const BIN = fileURLToPath(new URL('../bin/run.js', import.meta.url));
const ROLES = 20;
const BUDGET = { coldSeconds: 15, unchangedSeconds: 3, peakMiB: 200e6 / 2 ** 20 };
const HIERARCHY = `version: 5
hierarchy:
  - {name: secrets, path: pupistry-secrets.yaml}
  - {name: node, path: "nodes/%{trusted.certname}.yaml"}
  - {name: role, path: "roles/%{facts.role}.yaml"}
  - {name: common, path: common.yaml}
`;

const token = (name) => `"%{lookup('trocla_lookup::${name}')}"`;
const settings = (count) =>
  Array.from({ length: count }, (_, n) => `profile::setting${n}: value ${n}\n`).join('');

function sshPublicKey() {
  const der = generateKeyPairSync('ed25519').publicKey.export({ type: 'spki', format: 'der' });
  const wire = Buffer.concat([Buffer.from('\0\0\0\x0bssh-ed25519\0\0\0\x20'), der.subarray(-32)]);
  return `ssh-ed25519 ${wire.toString('base64')}`;
}

/** Two secrets for each node: the hash of a root password, and a password whose hash its neighbour gets. */
function siteFiles(nodes, operator) {
  const operators = [operator.trim(), sshPublicKey(), sshPublicKey()].join('\n');
  const files = {
    'hiera.yaml': HIERARCHY,
    'pupistry/operators': operators,
    'data/common.yaml': settings(300),
  };
  for (let n = 0; n < ROLES; n += 1) files[`data/roles/role${n}.yaml`] = settings(60);
  for (let n = 0; n < nodes; n += 1) {
    const facts = { clientcert: `node${n}.example.com`, role: `role${n % ROLES}` };
    const names = [`sha512crypt::root${n}`, `plain::app${n}`, `mysql::app${(n + 1) % nodes}`];
    files[`data/nodes/${facts.clientcert}.yaml`] =
      settings(10) + names.map((name, m) => `secret${m}: ${token(name)}\n`).join('');
    files[`pupistry/nodes/node${n}`] = `${sshPublicKey()}\n${JSON.stringify(facts)}\n`;
  }
  return files;
}

async function measureAll(work, { nodes, runs }) {
  const [control, identity, key] = ['control', 'identity', 'key.asc'].map((name) => join(work, name));
  const command = (...args) => [process.execPath, BIN, ...args, '--config', join(work, 'settings.yaml')];
  const pupistry = (...args) => run(command(...args), { cwd: control });
  const git = (...args) =>
    run(['git', '-C', control, '-c', 'user.name=Bench', '-c', 'user.email=bench@example.invalid', ...args]);
  const commit = () => git('add', '--all').then(() => git('commit', '--quiet', '--message', 'Change'));
  function configure(general, build = {}) {
    const usual = {
      puppetcode: control,
      signing_key_file: key,
      hieracrypt: true,
      identity,
      secret_branches: ['master'],
    };
    writeFileSync(join(work, 'settings.yaml'), JSON.stringify({ general, build: { ...usual, ...build } }), {
      mode: 0o600,
    });
  }

  await run(['age-keygen', '-o', identity]);
  for (const [path, content] of Object.entries(siteFiles(nodes, await run(['age-keygen', '-y', identity])))) {
    mkdirSync(dirname(join(control, path)), { recursive: true });
    writeFileSync(join(control, path), content);
  }
  await git('init', '--quiet', '--initial-branch=master');
  await run([process.execPath, BIN, 'keys', 'generate', '--output', key], { cwd: work });
  configure({ app_cache: 'cache' });
  await pupistry('secrets', 'generate');
  await commit();

  const samples = new Samples();
  async function build(step) {
    process.stderr.write(`${step}\n`);
    const sample = await measure(command('build', '--json'), { cwd: work });
    samples.add(step, sample);
    return JSON.parse(sample.output).version;
  }
  for (let n = 0; n < runs; n += 1) {
    const store_path = `store-${n}`;
    configure({ app_cache: `first-${n}`, store_path });
    const version = await build('Empty cache, nothing live');
    await pupistry('push');
    check((await build('Unchanged')) === version, 'an unchanged build has another version');
    configure({ app_cache: `second-${n}`, store_path });
    check((await build('Empty cache, same commit live')) === version, 'the build is not the live version');
    await pupistry('secrets', 'reset', 'app0');
    await commit();
    check((await build('One secret rotated')) !== version, 'a rotation changed nothing');
    configure({ app_cache: `third-${n}`, store_path });
    await build('Empty cache, one secret newer than live');
    appendFileSync(join(control, 'data/common.yaml'), `bench::run${n}: true\n`);
    await commit();
    await build('common.yaml changed');
    configure({ app_cache: `fourth-${n}` }, { identity: null });
    await build('Empty cache, no identity or store');
  }
  return [...samples.keys()].map((step) => ({ step, ...samples.medians(step) }));
}

isolate();
const work = mkdtempSync(join(tmpdir(), 'pupistry-bench-'));
try {
  const { values } = parseArgs({
    options: { nodes: { type: 'string', default: '1000' }, runs: { type: 'string', default: '3' } },
  });
  const nodes = wholeNumber('nodes', values.nodes);
  const rows = await measureAll(work, { nodes, runs: wholeNumber('runs', values.runs) });
  const columns = { step: 'Build', cpuSeconds: 'CPU s', peakMiB: 'Peak MiB' };
  console.log(formatTable({ title: `${nodes} nodes with ${2 * nodes} secrets`, columns, rows }));
  const [cold, unchanged] = rows;
  const isSlow = cold.cpuSeconds > BUDGET.coldSeconds || unchanged.cpuSeconds > BUDGET.unchangedSeconds;
  if (isSlow || rows.some(({ peakMiB }) => peakMiB > BUDGET.peakMiB))
    throw new Error('That is over the budget: 15 CPU seconds cold, 3 unchanged, and 200 MB.');
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(work, { recursive: true, force: true });
}
