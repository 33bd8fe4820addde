import { sha256 } from '../basics/digest.js';
import { compareBytes } from '../basics/text.js';
import {
  type ArtifactIndex,
  type IndexedEnvironment,
  type IndexedModule,
  type Part,
  rosterPath,
} from './artifact-index.js';
import { type Cipher, type Reader, parsePackagePath, readerLabel } from './data-package.js';
import type { Origin } from './node-state.js';

export const HIERARCHY_FILE = 'hiera.yaml';
export const ENVIRONMENT_CONF = 'environment.conf';
export const CONFIGURATION_FILES = [ENVIRONMENT_CONF, HIERARCHY_FILE];
/** A file for each node, which previews compile with. */
export const FACTS_DIRECTORY = 'facts';
/** The inputs of `pupistry compose`. */
export const COMPOSE_DIRECTORY = 'pupistry/compose';
/** r10k's record, where `config_version` scripts look for the commit. It differs even when no code does. */
export const DEPLOY_RECORD = '.r10k-deploy.json';

export interface PlacedModule extends Omit<IndexedModule, 'part'> {
  part: Part | null;
}

/** One environment of an index, with its references followed. It stands alone, so it can join another release. */
export interface EnvironmentLayout extends Omit<
  IndexedEnvironment,
  'control' | 'links' | 'modules' | 'packages'
> {
  control: Part;
  links: Part | null;
  modules: PlacedModule[];
  /** Absent without HieraCrypt. */
  packages?: Part[];
  /** Absent unless the environment has node files, operators or rules in pupistry/. It is no part of a node's tree. */
  roster?: Part;
}

export interface PlacedPackage extends Reader {
  cipher: Cipher;
  part: Part;
}

export function environmentLayouts(index: ArtifactIndex): EnvironmentLayout[] {
  return index.environments.map((environment) => layoutOf(index, environment));
}

export function findEnvironment(index: ArtifactIndex, name: string): EnvironmentLayout | undefined {
  const environment = index.environments.find((candidate) => candidate.name === name);
  return environment && layoutOf(index, environment);
}

export function originOf({ branch, commit, workingTree }: Origin): Origin {
  return { branch, commit, workingTree };
}

/** The names of those that were built without HieraCrypt. */
export function clearNames(environments: readonly { name: string; packages?: unknown }[]): string[] {
  return environments.filter(({ packages }) => packages === undefined).map(({ name }) => name);
}

/** What a node unpacks, control part first; `path` is relative to the environment, and empty for its root. */
export function placements(layout: EnvironmentLayout): { path: string; part: Part }[] {
  const modules = layout.modules.flatMap(({ path, part }) => (part === null ? [] : [{ path, part }]));
  return [{ path: '', part: layout.control }, ...modules.sort((a, b) => compareBytes(a.path, b.path))];
}

/** Every part that the environment brings to a tarball. */
export function partsOf({ control, links, modules, packages = [], roster }: EnvironmentLayout): Part[] {
  return [control, links, roster ?? null, ...modules.map(({ part }) => part), ...packages].filter(
    (part) => part !== null,
  );
}

export function placedPackages({ control, packages = [] }: EnvironmentLayout): PlacedPackage[] {
  return packages.flatMap((part) => {
    const named = parsePackagePath(part.root.slice(control.root.length + 1));
    return named === undefined ? [] : [{ ...named, part }];
  });
}

/** Whether it is enrolled, and has no package because its data needs secrets that this branch does not get. */
export function isDenied({ denied = [] }: Pick<EnvironmentLayout, 'denied'>, reader: Reader): boolean {
  return denied.some((label) => label.toLowerCase() === readerLabel(reader).toLowerCase());
}

/** Equal for two releases that give the same tree to every node of the environment, or to a node with these packages. */
export function environmentDigest(layout: EnvironmentLayout, packages = layout.packages ?? []): string {
  const placed = placements(layout).map(({ path, part }) => [path, part.digest]);
  return sha256(JSON.stringify([...placed, ...packages.map(({ digest }) => digest)]));
}

/** Equal for two releases between which a push has nothing to move. A roster counts, though it is in no tree. */
export function publishedDigest(layout: EnvironmentLayout): string {
  const tree = environmentDigest(layout);
  return layout.roster === undefined ? tree : sha256(tree + layout.roster.digest);
}

/** The same for the same code whose data was encrypted afresh. */
export function sourceOf(layout: EnvironmentLayout | undefined): string | undefined {
  return (
    layout &&
    (layout.packages === undefined
      ? publishedDigest(layout)
      : `${layout.commit} ${environmentDigest(layout, [])}`)
  );
}

type Decrypting = (Pick<EnvironmentLayout, 'decryptedBy'> & { packages?: unknown }) | undefined;

/** The kinds of file that the build decrypted for one release, and that the other holds as ciphertext. */
export function noLongerDecrypted(
  environment: string,
  before: Decrypting,
  after: Decrypting,
): { message: string; setting: string; hasBackend: boolean }[] {
  // A build without HieraCrypt does not look for such files, so only its publisher can say that all is well.
  const isClear = after !== undefined && after.packages === undefined;
  return (['eyaml', 'sops'] as const).flatMap((kind) => {
    const by = isClear ? 'backend' : after?.decryptedBy?.[kind];
    if (before?.decryptedBy?.[kind] !== 'build' || by === undefined || by === 'build') return [];
    const [setting, hasBackend] = [`build.decrypt.${kind}`, by === 'backend'];
    const effect = hasBackend ? 'need the key themselves' : 'take ciphertext for the values';
    const message = `The ${kind} files of ${environment} were decrypted until now, but this was built without ${setting}, so nodes would ${effect}${isClear ? ', if any such file is left' : ''}.`;
    return [{ message, setting, hasBackend }];
  });
}

function layoutOf(index: ArtifactIndex, { packages, ...environment }: IndexedEnvironment): EnvironmentLayout {
  const partAt = (position: number | null): Part | null =>
    position === null ? null : at(index.parts, position);
  const root = rosterPath(environment.name);
  const roster = index.parts.find((part) => part.kind === 'frame' && part.root === root);
  return {
    ...environment,
    ...(roster && { roster }),
    control: at(index.parts, environment.control),
    links: partAt(environment.links),
    modules: environment.modules.map((position) => {
      const module = at(index.modules, position);
      return { ...module, part: partAt(module.part) };
    }),
    ...(packages && { packages: packages.map((position) => at(index.parts, position)) }),
  };
}

function at<T>(list: readonly T[], position: number): T {
  const item = list[position];
  if (item === undefined) throw new RangeError(`The index was not checked: it has no item ${position}`);
  return item;
}
