// Finds what there is to validate in one environment, and unpacks as little of it as that takes.
import type { Sent } from '../../sharing/receive.js';
import { posix } from 'node:path';
import type { Artifact } from '../../artifact/artifact.js';
import { childPath } from '../../basics/parents-of.js';
import { describeFaults } from '../../environment/runnable.js';
import type { Part } from '../../format/artifact-index.js';
import { type EnvironmentLayout, FACTS_DIRECTORY, placements } from '../../format/environment-layout.js';
import { readEnvironmentConf } from '../../puppet/environment-conf.js';
import type { Context } from '../../settings/context.js';
import type { UnpackedEnvironment, Workspace } from '../workspace.js';
import { type CheckedHierarchy, readHierarchy } from './data-files.js';
import { type FoundModules, findModules } from './modulepath.js';
import { type EnvironmentProblem, type Located, located } from './result.js';
import { type CheckedTree, globIn, readTree } from './tree.js';
import { environmentUnit, moduleUnit } from './units.js';
import type { Later, UnitResult, Validator } from './validator.js';

export interface Tools {
  context: Context;
  workspace: Workspace;
  build: Artifact;
  manifests: readonly string[];
  /** With --collect-from: what nodes collect, in place of what the others export. */
  live?: readonly Sent[] | undefined;
}

export interface Survey {
  files: number;
  problems: EnvironmentProblem[];
  /** The paths of its modules. */
  modules: string[];
  /** The files of the main manifest that --manifest leaves uncompiled. */
  uncompiled: string[];
  /** False when it has no facts, or Puppet would not even be started. */
  compilable: boolean;
}

interface Outline {
  environment: UnpackedEnvironment;
  tree: CheckedTree;
  mainManifest: string;
  hierarchy: CheckedHierarchy;
  modules: FoundModules;
}

export async function surveyEnvironment(
  tools: Tools,
  validator: Validator,
  layout: EnvironmentLayout,
): Promise<Later<Survey>> {
  const installed = new Map(
    placements(layout)
      .slice(1)
      .map(({ path, part }) => [path, part]),
  );
  let outline = await readOutline(tools, layout.name, installed, new Set());
  const inPlace = new Set([...installed.keys()].filter(needsEnvironment(tools, outline)));
  if (inPlace.size > 0) {
    tools.workspace.discard(outline.environment);
    outline = await readOutline(tools, layout.name, installed, inPlace);
  }
  const { environment, tree, hierarchy, modules } = outline;
  const main = manifestFiles(tree, outline.mainManifest);
  const named = tools.manifests.flatMap((path) => manifestFiles(tree, path));
  const own = environmentUnit(tree, [...new Set([...main, ...named])], hierarchy, environment.withheld);
  const faults = await findFaults(tools, environment);
  own.notes.push(
    ...faults,
    ...modules.notes,
    ...factsNotes(tree),
    ...environment.rewritten.map(byteOrderMarkNote),
  );

  const results: [path: string, Later<UnitResult>][] = [['', validator.add(own)]];
  for (const path of modules.paths) {
    const part = inPlace.has(path) ? undefined : installed.get(path);
    results.push([path, await validateModule(tools, validator, outline, path, part)]);
  }
  const uncompiled = tools.manifests.length === 0 ? [] : main.filter((path) => !named.includes(path));
  const compilable = faults.length === 0 && tree.names.typeOf(FACTS_DIRECTORY) !== undefined;
  return () => ({ ...gather(results), modules: modules.paths, uncompiled, compilable });
}

async function readOutline(
  { workspace, build }: Tools,
  name: string,
  installed: ReadonlyMap<string, Part>,
  wanted: ReadonlySet<string>,
): Promise<Outline> {
  const environment = (await workspace.unpack(build, name, (path) =>
    wanted.has(path),
  )) as UnpackedEnvironment;
  const tree = readTree(environment.directory, [...installed.keys()]);
  const conf = await readEnvironmentConf(environment.directory);
  return {
    environment,
    tree,
    mainManifest: posix.normalize(conf.manifest).replace(/\/$/, ''),
    hierarchy: await readHierarchy(tree, ''),
    modules: await findModules(tree, conf, new Set(installed.keys())),
  };
}

/** Most of what a Puppetfile installs is a module and no more. The rest holds data, manifests or further modules. */
function needsEnvironment({ context, manifests }: Tools, outline: Outline): (path: string) => boolean {
  const { names } = outline.tree;
  const reached = [
    outline.mainManifest,
    context.settings.agent.enc,
    ...manifests,
    ...outline.hierarchy.patterns.map(({ glob }) => glob.replace(/(^|\/)[^/]*[*?[{\\].*/s, '')),
    ...names.items.filter(({ type }) => type === 'symlink').map(({ path }) => names.realPath(path)),
  ].flatMap((path) => (path ? [`${path}/`] : []));
  return (path) =>
    !outline.modules.paths.includes(path) ||
    reached.some((other) => other.startsWith(`${path}/`) || path.startsWith(other));
}

/** A committed module is known by its files, so a commit elsewhere in the repo leaves its result standing. */
async function validateModule(
  { workspace, build }: Tools,
  validator: Validator,
  { tree, environment }: Outline,
  path: string,
  part: Part | undefined,
): Promise<Later<UnitResult>> {
  const name = posix.basename(path);
  if (part !== undefined) {
    const later = await validator.remembered(['part', name, part.digest], async () =>
      moduleUnit(readTree(await workspace.unpackModule(build, part, name)), ''),
    );
    return () => ({
      ...later(),
      problems: later().problems.map((problem) => excuseOtherName(problem, name)),
    });
  }
  const unit = await moduleUnit(tree, path, environment.withheld);
  return validator.remembered(['module', name, unit.files, unit.notes], () => unit);
}

/** A module may be installed under another name for its lib/ alone. Puppet then never looks for its classes there. */
function excuseOtherName(problem: Located, module: string): Located {
  const owner = /^Unacceptable location\. The name '(\w+)/.exec(problem.message)?.[1]?.toLowerCase();
  return owner === undefined || owner === module ? problem : { ...problem, severity: 'warning' };
}

function manifestFiles(tree: CheckedTree, path: string): string[] {
  if (tree.names.findFile(path) !== undefined) return [path];
  const root = path === '.' ? '' : path;
  return /^(\/|\.\.\/)/.test(path) ? [] : globIn(tree, root, '**/*.pp').map((file) => childPath(root, file));
}

/** What makes a node refuse the environment before Puppet starts. */
async function findFaults(
  { context, manifests }: Tools,
  { directory }: UnpackedEnvironment,
): Promise<Located[]> {
  const messages = await describeFaults(context.settings, directory, manifests, 'The environment');
  return messages.map((message) => located('error', null, message));
}

function factsNotes({ names }: CheckedTree): Located[] {
  if (names.typeOf(FACTS_DIRECTORY) !== 'symlink') return [];
  if (names.typeOf(names.realPath(FACTS_DIRECTORY)) === 'directory') return [];
  const message = 'This link leads to no folder of the environment, so no node is compiled.';
  return [located('warning', FACTS_DIRECTORY, message)];
}

function byteOrderMarkNote(file: string): Located {
  const message =
    "It starts with a byte-order mark. Pupistry's nodes remove it, but Puppet by itself misreads the file.";
  return { ...located('warning', file, message), line: 1 };
}

function gather(results: [path: string, Later<UnitResult>][]): Pick<Survey, 'files' | 'problems'> {
  const units = results.map(([root, later]) => ({ root, ...later() }));
  return {
    files: units.reduce((total, { files }) => total + files, 0),
    problems: units.flatMap(({ root, problems }) =>
      problems.map((problem) => ({
        ...problem,
        file: problem.file && childPath(root, problem.file),
        module: root === '' ? null : posix.basename(root),
        nodes: [],
      })),
    ),
  };
}
