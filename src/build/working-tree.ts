// Which files of a directory make an environment, and under what name.
import { existsSync, realpathSync, statSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { PupistryError, UsageError } from '../basics/errors.js';
import { parentsOf } from '../basics/parents-of.js';
import type { EnvironmentLayout } from '../format/environment-layout.js';
import { correctedName } from '../format/environment-name.js';
import type { Context } from '../settings/context.js';
import type { Settings } from '../settings/schema.js';
import {
  type Branch,
  type ControlRepo,
  configuredRepos,
  environmentOf,
} from '../sources/control-branches.js';
import { placeOf } from '../sources/git/remote-url.js';
import { GitRunner } from '../sources/git/run-git.js';
import { findCheckedOut } from '../sources/git/working-tree/checked-out.js';
import { Clone, findRoot } from '../sources/git/working-tree/clone.js';
import { FileLister, type Unwanted } from '../sources/git/working-tree/list-files.js';
import { type WorkingTree, takeSnapshot } from '../sources/git/working-tree/snapshot.js';
import { completeTree } from './complete-tree.js';
import type { BuildContext } from './environments.js';
import type { Head, HeadSources } from './heads.js';
import { resolveEnvironments } from './resolve.js';
import { withSoundNames } from './selection.js';

/** For the index, when the settings name no control repo. A path would tell every node about this machine. */
const NO_SOURCE = 'working tree';

export interface WorkingTreeOptions {
  directory: string;
  environment?: string | undefined;
  /** Keep its files in the cache, as those of a branch are. */
  keep: boolean;
}

/** Makes the parts of its one environment, or throws what is wrong with it. The caller holds the cache. */
export async function resolveWorkingTree(
  context: BuildContext,
  scratch: string,
  options: WorkingTreeOptions,
): Promise<EnvironmentLayout> {
  const { layouts, findings } = await resolveEnvironments(context, scratch, (sources) =>
    openWorkingTree(options, sources),
  );
  if (layouts[0] === undefined) throw new PupistryError(findings.describeBroken());
  return layouts[0];
}

/** Empty once its problem is noted. */
export async function openWorkingTree(
  { directory, environment, keep }: WorkingTreeOptions,
  sources: HeadSources,
): Promise<Head[]> {
  const { settings, log, git, findings } = sources;
  const given = realDirectory(directory);
  const around = await Clone.around(given, git.git, log);
  const repo = matchingRepo(settings, around);
  const top = puppetFolder(given, around, repo ? repo.subdirectory : settings.build.subdirectory);
  const working = await findFiles(given, top, around, sources);
  const snapshot = await takeSnapshot(working, sources, keep);
  const { commit, signature, filters } = snapshot;

  const checkedOut = await working.clone?.branch();
  const name = checkedOut ?? environment ?? settings.agent.environment;
  const usual = checkedOut === undefined ? name : environmentOf(checkedOut, repo);
  const branch: Branch = {
    name,
    label: `${name} in ${top}`,
    environment: environment === undefined ? usual : correctedName(environment),
    url: repo?.remote ?? NO_SOURCE,
    subdirectory: working.folder || null,
    commit,
    excluded: false,
  };
  const repos = configuredRepos(settings);
  const nameIsAssumed = checkedOut === undefined || (repos.length > 1 && !clonedRepo(repos, around));
  if (withSoundNames([branch], findings).length === 0) return [];
  const tree = await findings.attempt({ branch }, () =>
    completeTree(git, snapshot, (warning) => findings.warn({ branch }, warning)),
  );
  return tree === undefined
    ? []
    : [{ branch, tree, signature, workingTree: true, directory: top, nameIsAssumed, filters }];
}

/** The name alone, for work that reads the files itself. */
export async function environmentOfCheckout(
  { settings, log }: Context,
  directory: string,
  given: string | undefined,
): Promise<string> {
  if (given !== undefined) return correctedName(given);
  const clone = await Clone.around(directory, new GitRunner(), log);
  const branch = await clone?.branch();
  return branch === undefined
    ? settings.agent.environment
    : environmentOf(branch, matchingRepo(settings, clone));
}

export function realDirectory(directory: string): string {
  if (directory !== '' && isDirectory(directory)) return realpathSync(directory);
  throw new UsageError(`"${directory}" ${existsSync(directory) ? 'is not a directory' : 'does not exist'}.`, {
    advice: 'Name the directory that has the manifests and the Puppetfile.',
  });
}

function isDirectory(path: string): boolean {
  return existsSync(path) && statSync(path).isDirectory();
}

/** The control repo that this is a clone of, or else the first. */
function matchingRepo(settings: Settings, clone: Clone | undefined): ControlRepo | undefined {
  const repos = configuredRepos(settings);
  return clonedRepo(repos, clone) ?? repos[0];
}

function clonedRepo(repos: readonly ControlRepo[], clone: Clone | undefined): ControlRepo | undefined {
  const places = (
    clone === undefined ? [] : [clone.root, ...clone.configuration.valuesOf(/^remote\..*\.url$/)]
  ).map(placeOf);
  return repos.find(({ remote }) => places.includes(placeOf(remote)));
}

/** With a subdirectory, either the application or the folder itself may be given. */
function puppetFolder(given: string, clone: Clone | undefined, subdirectory: string | null): string {
  if (subdirectory === null) return given;
  const inner = join(given, subdirectory);
  if (clone !== undefined && given === join(clone.root, subdirectory)) return given;
  if (isDirectory(inner) && realpathSync(inner) === inner) return inner;
  if (given !== clone?.root && !existsSync(inner)) return given;
  throw new UsageError(`${given} has no folder ${subdirectory}.`, {
    advice: 'Correct build.subdirectory. It cannot lead through a symlink.',
  });
}

async function findFiles(
  given: string,
  top: string,
  clone: Clone | undefined,
  context: HeadSources,
): Promise<WorkingTree> {
  const isUnwanted = ownFiles(context, top);
  if (clone !== undefined) {
    const lister = new FileLister(clone.root, isUnwanted, context.log);
    const folder = relative(clone.root, top);
    const files = await lister.inClone(clone, folder);
    const above = folder === '' ? [] : ['', ...parentsOf(folder)];
    const attributes = above.flatMap((parent) => lister.file(join(parent, '.gitattributes')));
    if (files.some(({ path }) => path !== folder)) {
      const { log, git } = context;
      const submodules = await findCheckedOut(clone.root, files, { git: git.git, log, isUnwanted });
      const needsTop = folder !== '' && (context.settings.build.submodules || context.settings.build.lfs);
      const urls = needsTop ? ['.gitmodules', '.lfsconfig'].flatMap((name) => lister.file(name)) : [];
      return { clone, root: clone.root, folder, files: [...attributes, ...urls, ...files], submodules };
    }
  }
  // A repository that ignores the whole folder, as one of a home directory may, has nothing to do with it.
  // One that git cannot read still has its .gitignore files.
  for (const root of new Set([findRoot(given) ?? given, given])) {
    const folder = relative(root, top);
    const files =
      root === clone?.root ? [] : await new FileLister(root, isUnwanted, context.log).withoutClone(folder);
    if (files.length > 0) return { clone: undefined, root, folder, files, submodules: new Map() };
  }
  throw new UsageError(`${top} holds no files, or only ignored ones.`);
}

/** Every node would get them. A CI job often writes them into its checkout. */
function ownFiles({ settings, log }: Context, top: string): Unwanted {
  const { general, build, file } = settings;
  const inside = (paths: (string | null)[]): string[] =>
    paths
      .flatMap((path) => (path !== null && existsSync(path) ? [realpathSync(resolve(path))] : []))
      .filter((path) => path.startsWith(`${top}/`));
  const folders = inside([general.app_cache, general.store_path]);
  const secrets = inside([file, build.signing_key_file, build.identity, build.decrypt.eyaml]);
  return (path) => {
    if (secrets.includes(path)) log.info(`${path} is left out: it may hold secrets, and is not tracked.`);
    return secrets.includes(path) || folders.some((folder) => `${path}/`.startsWith(`${folder}/`));
  };
}
