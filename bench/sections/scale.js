// How time and memory grow with ten times the modules, files or environments.
import { createHash } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { directoryStore, fleetNode, workstation } from '../lib/machines.js';
import { fileOf } from '../lib/repository.js';
import { serveSite } from '../lib/site.js';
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
    yield fileOf(`manifests/d${Math.floor(n / 20)}/c${n}.pp`, text);
  }
}

/** The life of two releases, by command. */
async function measureSite({ directory: parent, key, cleanUps, progress }, name, { extraFiles, ...size }) {
  progress(name);
  const directory = join(parent, name.replaceAll(' ', '-'));
  const site = await serveSite(join(directory, 'site'), cleanUps, size);
  if (extraFiles !== undefined) await site.addModule('many', manifests(extraFiles));
  const store = directoryStore(join(directory, 'store'));
  const machine = workstation(join(directory, 'workstation'), { site, key, store });
  const node = fleetNode(join(directory, 'node'), { store, key });
  const samples = {
    'build, cold': await machine.run(['build']),
    'diff, all new': await machine.run(['diff']),
    'push, first': await machine.run(['push']),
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
  const larger = (what, size) =>
    measureSite(context, `ten times the ${what}`, { modules, environments, ...size });
  // Other sections measure some of these commands, and a figure stands once.
  const sites = {
    base: { ...base, heading: 'The site', elsewhere: /^(build|apply)/ },
    modules: {
      ...(await larger('modules', { modules: modules * FACTOR })),
      heading: 'Ten times the modules',
    },
    files: {
      ...(await larger('files', { extraFiles: base.files * (FACTOR - 1) })),
      heading: 'Ten times the files',
    },
    environments: {
      ...(await larger('environments', { environments: environments * FACTOR })),
      heading: 'Ten times the environments',
      elsewhere: /^build/,
    },
  };
  const bySite = (ending, valueOf) =>
    Object.fromEntries(Object.entries(sites).map(([name, site]) => [name + ending, valueOf(site)]));
  const table = (title, figure, ending) => ({
    title: `Growth: ${title}`,
    columns: { command: 'Command', ...bySite(ending, ({ heading }) => heading) },
    rows: Object.keys(base.samples).map((command) => ({
      command,
      ...bySite(ending, ({ samples, elsewhere }) =>
        elsewhere?.test(command) ? 'See above' : samples[command][figure],
      ),
    })),
  });
  yield table('CPU seconds', 'cpuSeconds', 'Seconds');
  yield {
    ...table('peak MiB', 'peakMiB', 'MiB'),
    note: `The site has ${modules} modules and ${environments} environments, with ${base.files} files on a node.`,
  };
}
