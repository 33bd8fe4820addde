// A level with an absolute path reads the node's disk. That is right for data kept on the node, and wrong when it was
// meant for the repo's own: Hiera then finds nothing, says nothing, and classes get their defaults.
import { posix } from 'node:path';
import { excerpt, someOf } from '../basics/text.js';
import { HIERARCHY_FILE } from '../format/environment-layout.js';
import type { HieraConfig } from './config.js';
import type { FileTree, GlobWork } from './file-tree.js';
import type { Declared } from './location.js';
import { escapeGlob } from './pattern.js';
import { HOLE, outline, parseTemplate } from './template.js';

const FILES_NAMED = 3;
const USUAL_DATADIRS = ['data', 'hieradata'];
const SETTING = /^%\{\s*(?:::)?settings::(confdir|codedir|environmentpath)\s*\}/;
/** The folders below each of Puppet's settings in which a run finds the environment. */
const BELOW_SETTING: Readonly<Record<string, string[]>> = {
  confdir: ['', 'environments'],
  codedir: ['environments'],
  environmentpath: [''],
};

/** Where nodes have the environment. */
export interface Installed {
  puppetcode: string;
  environment: string;
}

/** Globs, from the environment's root unless `outside` gives the datadir as it was written. */
interface Place {
  directory: string;
  path: string;
  outside?: string;
}

/** A sentence for each datadir outside the environment whose levels match files of the repo that no other level reads. */
export async function findMissedData(
  config: HieraConfig,
  installed: Installed,
  listFiles: () => Promise<FileTree>,
): Promise<string[]> {
  const places = config
    .levels()
    .filter(({ forNodes }) => forNodes)
    .flatMap(({ locations }) => locations.filter(({ kind }) => kind !== 'none'))
    .map((declared) => placeOf(declared, installed));
  if (places.every(({ outside }) => outside === undefined)) return [];
  const tree = await listFiles();
  const work: GlobWork = { steps: 0 };
  const find = (directory: string, path: string): string[] =>
    tree.glob(posix.join(directory, path), work).flatMap((file) => tree.findFile(file) ?? []);
  const read = places.flatMap(({ directory, path, outside }) => (outside ? [] : find(directory, path)));
  const isRead = new Set([HIERARCHY_FILE, ...read]);
  const unusedUsual = USUAL_DATADIRS.filter((name) => !read.some((file) => file.startsWith(`${name}/`)));

  const missed = new Map<string, Set<string>>();
  for (const { directory, path, outside } of places) {
    if (outside === undefined) continue;
    // A path such as "%{fqdn}.yaml" matches any YAML file, so it counts only in a folder that was plainly meant.
    const others = /^[*{]/.test(path) ? unusedUsual : ['', '*'];
    const files = [...tailsOf(directory), ...others].flatMap((guess) => find(guess, path));
    for (const file of files.filter((each) => !isRead.has(each)))
      missed.set(outside, (missed.get(outside) ?? new Set<string>()).add(file));
  }
  return [...missed].map(([datadir, files]) => describe(datadir, [...files], installed));
}

function placeOf({ version, kind, extension, ...declared }: Declared, installed: Installed): Place {
  const standsAlone = declared.path.startsWith('/') || SETTING.test(declared.path);
  const datadir = standsAlone ? posix.dirname(declared.path) : declared.datadir;
  const name = standsAlone ? posix.basename(declared.path) : declared.path;
  const path = asGlob(name.endsWith(extension) ? name : name + extension, kind === 'glob');
  const [start = '', setting] = SETTING.exec(datadir) ?? [];
  const directory = asGlob(datadir.slice(start.length), standsAlone && kind === 'glob');
  if (setting === undefined && !datadir.startsWith('/')) {
    // In version 3, a fact in front may well hold the environment's own path.
    return { directory: version === 3 ? directory.replace(/^\*(\/|$)/, '{.,*}/') : directory, path };
  }
  // Version 5 joins a datadir to the root before it fills it in, so there a setting leads nowhere.
  const below = version === 5 && !standsAlone ? [] : (BELOW_SETTING[setting ?? ''] ?? []);
  const roots = setting === undefined ? [escapeGlob(installed.puppetcode)] : below;
  for (const root of roots) {
    const [environment, ...rest] = posix.relative(`/${root}`, `/${directory}`).split('/');
    if (environment === '*' || environment === installed.environment)
      return { directory: rest.join('/'), path };
  }
  return { directory, path, outside: datadir };
}

/** A variable may have any value. */
function asGlob(written: string, isGlob: boolean): string {
  const text = outline(parseTemplate(written));
  return (isGlob ? text : escapeGlob(text)).replace(new RegExp(`${HOLE}+`, 'g'), '*');
}

/** /opt/site/data gives opt/site/data, site/data and data. */
function tailsOf(directory: string): string[] {
  const names = directory.split('/').filter((name) => name !== '' && name !== '..');
  return names.map((_, n) => names.slice(n).join('/')).filter((tail) => !tail.startsWith('*'));
}

function describe(datadir: string, files: readonly string[], { puppetcode }: Installed): string {
  const named = someOf(
    files.map((file) => excerpt(file)),
    FILES_NAMED,
  );
  return (
    `${HIERARCHY_FILE} has the datadir ${excerpt(datadir)}, which does not lead to the environment that nodes install ` +
    `in ${excerpt(puppetcode)} (agent.puppetcode). So Hiera will not read ${named}, and Puppet may succeed without that data.\n` +
    'Give the datadir from the top of the control repo, as in "datadir: data".'
  );
}
