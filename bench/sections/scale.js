// How time and memory grow with ten times the modules, files or environments.
import { createHash } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { directoryStore, fleetNode, workstation } from '../lib/machines.js';
import { makeSite, textFile } from '../lib/site.js';
import { checkCurrent, listEnvironment } from '../lib/trees.js';

const FACTOR = 10;
/** About the mean length of the site's own files. */
const LINES = 60;

export const programs = () => [];

function* manifests(count) {
  for (let n = 0; n < count; n += 1) {
    const seed = createHash('sha256').update(String(n)).digest('hex');
    const line = (_, at) =>
      `  file { '/srv/${seed.slice(at, at + 6)}': ensure => present, mode => '0644' }\n`;
    const text = `class many::c${n} {\n${Array.from({ length: LINES }, line).join('')}}\n`;
    yield textFile(`manifests/d${Math.floor(n / 20)}/c${n}.pp`, text);
  }
}

/** The life of two releases, by command. */
async function measureSite({ directory: parent, key, progress }, name, { extraFiles, ...size }) {
  progress(name);
  const directory = join(parent, name.replaceAll(' ', '-'));
  const site = await makeSite(join(directory, 'site'), size);
  if (extraFiles !== undefined) await site.addModule('many', manifests(extraFiles));
  const store = directoryStore(join(directory, 'store'));
  const machine = workstation(join(directory, 'workstation'), { site, key, store });
  const node = fleetNode(join(directory, 'node'), { store, key });
  const samples = {
    'build, cold': await machine.run(['build']),
    'diff, all new': await machine.run(['diff']),
    push: await machine.run(['push']),
    'apply, first': await node.run(['apply']),
    'build, unchanged': await machine.run(['build']),
  };
  await site.changeOneLine();
  samples['build, one line'] = await machine.run(['build']);
  samples['diff, one line'] = await machine.run(['diff']);
  samples['push, one line'] = await machine.run(['push']);
  samples['apply, one line'] = await node.run(['apply']);
  const listing = listEnvironment(node.tree);
  await checkCurrent(`the node of "${name}"`, listing, site);
  rmSync(directory, { recursive: true });
  return { samples, files: listing.size };
}

export async function* run(context, { modules, environments: [environments] }) {
  const base = await measureSite(context, 'the site', { modules, environments });
  const table = (title, { samples, files }) => ({
    title: `Growth: ${title}, ${files} files on a node`,
    rows: Object.entries(samples).map(([command, { cpuSeconds, peakMiB }]) => {
      if (samples === base.samples) return { command, cpuSeconds, peakMiB };
      const before = base.samples[command];
      const [cpuRatio, memoryRatio] = [cpuSeconds / before.cpuSeconds, peakMiB / before.peakMiB];
      return { command, cpuSeconds, peakMiB, cpuRatio, memoryRatio };
    }),
    note: samples === base.samples ? 'One run of each site, with a directory as the store.' : undefined,
  });
  yield table(`${environments} environments of ${modules} modules`, base);
  const larger = {
    modules: { modules: modules * FACTOR, environments },
    files: { modules, environments, extraFiles: base.files * (FACTOR - 1) },
    environments: { modules, environments: environments * FACTOR },
  };
  for (const [what, size] of Object.entries(larger)) {
    const name = `ten times the ${what}`;
    yield table(name, await measureSite(context, name, size));
  }
}
