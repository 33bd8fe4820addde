// What "pupistry render" costs on a node with real Puppet, for one template and for many.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, ScriptError } from '../../scripts/lib/run.js';
import { directoryStore, fleetNode, workstation } from '../lib/machines.js';
import { Samples, check } from '../lib/measure.js';
import { commit, createRepository, fileOf } from '../lib/repository.js';

const MANY = 200;
const KEYS_EACH = 10;
/** It keeps Facter from asking a cloud's metadata service. */
const GUARD = { FACTERLIB: join(ROOT, 'test/support/facter-guard') };

export const programs = () => ['puppet'];

const keysOf = (template) => Array.from({ length: KEYS_EACH }, (_, n) => `key_${template}_${n}`);

/** ERB and EPP take turns. */
function writeTemplates(folder, count) {
  mkdirSync(folder);
  for (let n = 0; n < count; n += 1) {
    const [ending, call] = n % 2 === 0 ? ['erb', 'hiera'] : ['epp', 'lookup'];
    const lines = keysOf(n).map((key) => `<%= ${call}('${key}') %>\n`);
    writeFileSync(join(folder, `${n}.${ending}`), lines.join(''));
  }
}

async function installedNode(directory, key) {
  const keys = Array.from({ length: MANY }, (_, n) => keysOf(n)).flat();
  const levels = ['nodes/%{trusted.certname}.yaml', 'os/%{facts.os.family}.yaml', 'common.yaml'];
  const files = [
    fileOf('hiera.yaml', JSON.stringify({ version: 5, hierarchy: [{ name: 'All', paths: levels }] })),
    fileOf('manifests/site.pp', ''),
    fileOf('data/common.yaml', keys.map((name) => `${name}: value of ${name}\n`).join('')),
  ];
  const [url, store] = [join(directory, 'control.git'), directoryStore(join(directory, 'store'))];
  await createRepository(url, [commit({ message: 'Data', files })]);
  const machine = workstation(join(directory, 'workstation'), { site: { url }, key, store });
  for (const command of ['build', 'push']) await machine.run([command]);
  const folders = ['conf', 'code', 'var', 'log', 'run', 'ssl', 'public'];
  const puppet_args = folders.map((name) => `--${name}dir=${join(directory, 'puppet', name)}`);
  const node = fleetNode(join(directory, 'node'), { store, key, agent: { puppet: 'puppet', puppet_args } });
  await node.run(['apply'], GUARD);
  return node;
}

export async function* run({ directory, key, progress }, { runs = 3 }) {
  const node = await installedNode(directory, key);
  const out = join(directory, 'out');
  const counts = [1, MANY];
  for (const count of counts) writeTemplates(join(directory, `templates-${count}`), count);
  const samples = new Samples();
  for (let run = 1; run <= runs; run += 1) {
    progress(`run ${run} of ${runs}`);
    for (const count of counts) {
      const args = ['render', join(directory, `templates-${count}`), '--recurse', '--out', out];
      samples.add(count, await node.run(args, GUARD));
      for (let n = 0; n < count; n += 1) {
        const expected = keysOf(n).map((name) => `value of ${name}\n`);
        check(readFileSync(join(out, `${n}`), 'utf8') === expected.join(''), `template ${n} has other text`);
      }
      rmSync(out, { recursive: true });
    }
  }
  const rows = counts.map((count) => ({
    count,
    ...samples.medians(count),
    cpuRatio: samples.medians(count).cpuSeconds / samples.medians(1).cpuSeconds,
  }));
  yield {
    title: 'Rendering templates',
    columns: { count: 'Templates', cpuSeconds: 'CPU seconds', cpuRatio: 'Against one', peakMiB: 'Peak MiB' },
    rows,
  };
  if (rows[1].cpuRatio > 2) throw new ScriptError(`${MANY} templates took over twice the CPU time of one.`);
}
