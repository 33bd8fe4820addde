import { join } from 'node:path';
import { readGemTarball } from '../../artifact/gem-tarball.js';
import { groupBy } from '../../basics/group-by.js';
import type { GemRelease } from '../../channel/gem-release.js';
import { PACKAGE_DIRECTORY, parsePackagePath } from '../../format/data-package.js';
import { type DeployRecord, parseDeployRecord } from '../../format/deploy-record.js';
import { DEPLOY_RECORD } from '../../format/environment-layout.js';
import type { Files } from './file-changes.js';
import type { DiffScratch, Side, SideEnvironment, SideModule, SidePackage } from './side.js';

/** What r10k notes as the version of a module that the control repo holds. */
const LOCAL_VERSION = '0.0.0 (local)';

interface GemTree {
  files: Files;
  directories: string[];
}

/** The gem's tarball has no index, so all of it is downloaded and read. Each environment is one tree. */
export async function gemSide(
  release: GemRelease,
  isWanted: (environment: string) => boolean,
  workspace: DiffScratch,
): Promise<Side> {
  const file = join(workspace.directory, `${release.version}.tar.gz`);
  await release.download(file);
  const environments = new Map<string, SideEnvironment>();
  for (const [name, { files, directories }] of await readTrees(file, isWanted, workspace)) {
    const noted = files.get(DEPLOY_RECORD);
    const bytes = noted && workspace.contents.read(noted);
    const record = parseDeployRecord(Buffer.isBuffer(bytes) ? bytes : undefined);
    const id = `${release.version}/${name}`;
    files.delete(DEPLOY_RECORD);
    workspace.trees.set(id, files);
    const modules = locateModules(record, directories);
    const packages = directories.includes(PACKAGE_DIRECTORY) ? takePackages(files) : undefined;
    const trees = [{ path: '', id }];
    environments.set(name, {
      commit: record.signature,
      source: null,
      packages,
      modules,
      indexed: false,
      trees,
    });
  }
  return { environments, load: () => Promise.resolve() };
}

async function readTrees(
  file: string,
  isWanted: (environment: string) => boolean,
  { contents }: DiffScratch,
): Promise<Map<string, GemTree>> {
  const trees = new Map<string, GemTree>();
  for await (const entry of readGemTarball(file)) {
    const slash = entry.path.indexOf('/');
    if (slash < 0 && entry.type === 'directory') trees.set(entry.path, { files: new Map(), directories: [] });
    const [name, path] = [entry.path.slice(0, slash), entry.path.slice(slash + 1)];
    const tree = slash >= 0 && isWanted(name) ? trees.get(name) : undefined;
    if (tree === undefined) continue;
    if (entry.type === 'directory') tree.directories.push(path);
    else tree.files.set(path, await contents.add(entry));
  }
  return trees;
}

/** Ciphertext is not worth comparing line by line. */
function takePackages(files: Files): SidePackage[] {
  return [...files].flatMap(([path, { sha256 }]) => {
    const reader = parsePackagePath(path);
    if (reader === undefined) return [];
    files.delete(path);
    return [{ ...reader, id: sha256 }];
  });
}

/** r10k does not note where a module went: it is in `modules`, or else in the only other top directory that has it. */
function locateModules(record: DeployRecord, directories: string[]): SideModule[] {
  const places = groupBy(directories, (path) => /^[^/]*\/([^/]*)$/.exec(path)?.[1]);
  return record.module_deploys.flatMap(({ name, version, sha }) => {
    const found = places.get(name) ?? [];
    const path = found.length === 1 ? found[0] : found.find((place) => place === `modules/${name}`);
    if (path === undefined || version === LOCAL_VERSION) return [];
    return [{ name, path, pin: { type: null, source: null, ref: version, resolved: sha } }];
  });
}
