// Who may read what in one environment. The build, "hieracrypt --list" and "diff" all ask here.
import { posix } from 'node:path';
import { decodeLeniently, decodeText } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import { MiB } from '../basics/units.js';
import { digLeniently } from '../facts/paths.js';
import { PACKAGE_FORMAT, type PackageRecord, inSecretsDirectory } from '../format/data-package.js';
import { ENVIRONMENT_CONF, HIERARCHY_FILE } from '../format/environment-layout.js';
import { isConnectLevel } from '../hiera/config.js';
import { DataRules } from '../hiera/data-rules.js';
import { FileTree, type Item } from '../hiera/file-tree.js';
import { LARGEST_HIERARCHY, parseHierarchy } from '../hiera/hierarchy.js';
import { assignedVariables } from '../hiera/manifest-variables.js';
import { escapeGlob } from '../hiera/pattern.js';
import {
  type HieraFile,
  type Hierarchy,
  type SelectedFiles,
  environmentFor,
  namedFacts,
  selectFiles,
} from '../hiera/select.js';
import { parseEnvironmentConf } from '../puppet/environment-conf.js';
import { publicRule } from './public-paths.js';
import { type ControlFiles, type Enrolled, inFile, isAmongNodeFiles, readEnrolled } from './readers.js';

const LARGEST_MANIFEST = 16 * MiB;
/** Puppet or Pupistry sets these. */
const NO_FACTS = ['environment', 'pupistry', 'facts', 'server_facts'];

export type Grant = Enrolled & SelectedFiles;

export interface DataAccess extends Hierarchy {
  /** The content of hiera.yaml. */
  hierarchyFile: Buffer;
  rules: DataRules;
  isPublic: (path: string) => boolean;
  /** The data files, and the symlinks to them, that stay out of the artifact. */
  withheld: ReadonlySet<string>;
  grants: Grant[];
}

export async function planAccess(
  control: ControlFiles,
  environment: string,
  publicPatterns: readonly string[],
): Promise<DataAccess> {
  const tree = new FileTree(
    control.items.filter(({ path }) => !isAmongNodeFiles(path) && !inSecretsDirectory(path)),
  );
  const isPublic = await publicRule(publicPatterns);
  const hierarchyFile = await readHierarchyFile(control, tree);
  const levels = parseHierarchy(hierarchyFile, { environment, isPublic });
  const rules = new DataRules(levels);
  refuseDataAmongNodeFiles(control.items, rules);
  const hierarchyPath = tree.findFile(HIERARCHY_FILE);
  const files = tree.items
    .filter(({ type, path }) => type === 'file' && path !== hierarchyPath)
    .filter(({ path }) => rules.levelOf(path) !== undefined && !isPublic(path));
  const withheld = new Set([...files.map(({ path }) => path), ...rules.dataSymlinks(tree)]);
  const hierarchy = { levels, tree, environment, assigned: await findAssigned(control, tree) };

  const grants = (await readEnrolled(control)).map((enrolled) => ({
    ...enrolled,
    ...inFile(enrolled.file, () => selectFiles(hierarchy, enrolled.facts)),
  }));
  const access = { ...hierarchy, hierarchyFile, rules, isPublic, withheld, grants };
  if (!levels.some(isConnectLevel)) return access;
  return { ...access, grants: await (await import('./connect-files.js')).withIncludedFiles(access, control) };
}

/** Each node file, with only what Puppet can be given as facts. A manifest cannot assign a variable that is one. */
export async function readNodeFacts(control: ControlFiles): Promise<Enrolled[]> {
  const enrolled = await readEnrolled(control);
  if (enrolled.length === 0) return [];
  const assigned = await findAssigned(
    control,
    new FileTree(control.items.filter(({ path }) => !isAmongNodeFiles(path))),
  );
  const isFact = ([name, value]: [string, unknown]): boolean =>
    value !== null && /^\w+$/.test(name) && !assigned.has(name) && !NO_FACTS.includes(name);
  return enrolled.map((one) => ({
    ...one,
    facts: Object.fromEntries(Object.entries(one.facts).filter(isFact)),
  }));
}

/** What goes into the package. A symlink is withheld even if its target is public, and becomes a copy. */
export function packagedFiles({ withheld, tree }: DataAccess, { files }: SelectedFiles): HieraFile[] {
  return files.filter(({ path }) => withheld.has(path) || tree.typeOf(path) === undefined);
}

/** Gives each package its record. A group's members differ in the facts that its file leaves out, so it has none of those. */
export function packageRecords({
  levels,
  assigned,
  environment,
  grants,
}: DataAccess): (grant: Grant) => PackageRecord {
  // A site that gives no node any extensions keeps the packages that earlier releases built for it.
  const usesTrusted = grants.some(({ facts }) => facts.trusted !== undefined);
  const paths = namedFacts(levels, assigned).filter(([name]) => usesTrusted || name !== 'trusted');
  const others = (names: string[]): string[][] =>
    names
      .filter(
        (name) => !assigned.has(name) && !name.includes('::') && !paths.some((path) => path.join() === name),
      )
      .map((name) => [name]);
  return ({ kind, facts, steering = [] }) => ({
    format: PACKAGE_FORMAT,
    environment: environmentFor(facts, environment),
    facts: [...paths, ...others(steering)]
      .map((path) => ({ path, value: digLeniently(facts, path) ?? null }))
      .filter(({ value }) => kind === 'node' || (value !== null && value !== '')),
  });
}

/** The withheld files that no node or group gets. */
export function unreadFiles({ withheld, grants, tree }: DataAccess): string[] {
  const read = new Set(grants.flatMap(({ files }) => files.map(({ source }) => source)));
  return [...withheld].filter((path) => tree.typeOf(path) === 'file' && !read.has(path));
}

/** That directory reaches no node, so Puppet would run without such data. */
function refuseDataAmongNodeFiles(items: readonly Item[], rules: DataRules): void {
  for (const { type, path } of items) {
    if (type === 'directory' || !isAmongNodeFiles(path) || !/\.(e?yaml|yml|json|conf)$/.test(path)) continue;
    const level = rules.levelOf(path);
    if (level === undefined) continue;
    throw new PupistryError(
      `${excerpt(path)} is data for level "${excerpt(level)}", but ${/^pupistry\/\w+|^\w+/.exec(path)?.[0]}/ reaches no node.`,
      {
        advice: 'Keep the data in another directory.',
      },
    );
  }
}

async function readHierarchyFile(control: ControlFiles, tree: FileTree): Promise<Buffer> {
  const content = await readIfPresent(control, tree, HIERARCHY_FILE);
  if (content !== undefined) return content;
  throw new PupistryError(`There is no ${HIERARCHY_FILE}, so there is no telling which files are data.`, {
    advice: 'Commit one, or leave the branch out with build.exclude_branches.',
  });
}

async function readIfPresent(
  control: ControlFiles,
  tree: FileTree,
  path: string,
): Promise<Buffer | undefined> {
  const file = tree.findFile(path);
  return file === undefined ? undefined : (await control.read([file], LARGEST_HIERARCHY))[0];
}

/** Only the main manifest can have code outside a class. */
async function findAssigned(control: ControlFiles, tree: FileTree): Promise<Map<string, string>> {
  const conf = (await readIfPresent(control, tree, ENVIRONMENT_CONF)) ?? Buffer.alloc(0);
  const main = posix.normalize(parseEnvironmentConf(decodeText(conf, { file: ENVIRONMENT_CONF })).manifest);
  const paths = [main, ...tree.glob(`${escapeGlob(main)}/**/*.pp`)];
  const files = paths.flatMap((path) => tree.findFile(path) ?? []);
  const manifests = await control.read(files, LARGEST_MANIFEST);
  return new Map(
    manifests.flatMap((manifest, position) =>
      [...assignedVariables(decodeLeniently(manifest))].map(
        (name) => [name, files[position] ?? main] as const,
      ),
    ),
  );
}
