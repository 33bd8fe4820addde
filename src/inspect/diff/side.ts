import { type Artifact, partFile } from '../../artifact/artifact.js';
import { fetchParts } from '../../artifact/fetch-parts.js';
import { readPart } from '../../artifact/read-part.js';
import { type Logger, withProgress } from '../../basics/log.js';
import { fetchRoster } from '../../channel/roster.js';
import type { Part } from '../../format/artifact-index.js';
import type { Reader } from '../../format/data-package.js';
import {
  DEPLOY_RECORD,
  type EnvironmentLayout,
  environmentLayouts,
  placedPackages,
  placements,
} from '../../format/environment-layout.js';
import type { Roster } from '../../format/roster.js';
import type { Contents } from './contents.js';
import type { Files } from './file-changes.js';
import type { ModulePin } from './result.js';

/** One of the two releases, whichever program built it. */
export interface Side {
  environments: Map<string, SideEnvironment>;
  /** Reads these trees of its own into the workspace, unless they are there. */
  load(ids: ReadonlySet<string>): Promise<void>;
}

export interface SideEnvironment extends Pick<EnvironmentLayout, 'decryptedBy'> {
  branch?: string;
  commit: string | null;
  /** The control repo; the gem's releases do not name it. */
  source: string | null;
  /** The folder of the commit that is the environment. */
  subdirectory?: string | undefined;
  packaging?: string | undefined;
  workingTree?: true | undefined;
  /** Undefined without HieraCrypt. */
  packages: SidePackage[] | undefined;
  /** Rosters with the same id are the same. */
  roster?: { id: string; read(): Promise<Roster | null> } | undefined;
  modules: SideModule[];
  /** False for the gem's, where modules are known only as far as r10k noted them. */
  indexed: boolean;
  trees: PlacedTree[];
}

/** Packages with the same id have the same ciphertext. */
export interface SidePackage extends Reader {
  id: string;
}

export interface SideModule {
  name: string;
  path: string;
  pin: ModulePin;
}

/** Trees with the same id have the same files. The path is empty for the environment's root. */
export interface PlacedTree {
  path: string;
  id: string;
}

export interface DiffScratch {
  directory: string;
  contents: Contents;
  /** By id, with paths relative to the tree. */
  trees: Map<string, Files>;
  log: Logger;
}

export function emptySide(): Side {
  return { environments: new Map(), load: () => Promise.resolve() };
}

export function indexedSide(artifact: Artifact, workspace: DiffScratch): Side {
  const environments = new Map<string, SideEnvironment>();
  for (const layout of environmentLayouts(artifact.index)) {
    environments.set(layout.name, {
      branch: layout.branch,
      commit: layout.commit,
      source: layout.source,
      subdirectory: layout.subdirectory,
      packaging: layout.packaging,
      workingTree: layout.workingTree,
      decryptedBy: layout.decryptedBy,
      packages:
        layout.packages &&
        placedPackages(layout).map(({ name, kind, part }) => ({ name, kind, id: part.digest })),
      roster: layout.roster && {
        id: layout.roster.digest,
        read: () => fetchRoster(artifact, layout, workspace.directory, workspace.log),
      },
      modules: layout.modules.map(({ name, path, type, source, ref, resolved }) => ({
        name,
        path,
        pin: { type, source, ref, resolved },
      })),
      indexed: true,
      trees: placements(layout).map(({ path, part }) => ({ path, id: part.digest })),
    });
  }

  async function load(ids: ReadonlySet<string>): Promise<void> {
    const parts = artifact.index.parts.filter(
      ({ digest }) => ids.has(digest) && !workspace.trees.has(digest),
    );
    await fetchParts(artifact, parts, workspace.directory, workspace.log);
    await withProgress(workspace.log, 'Reading code', parts, async (part) =>
      workspace.trees.set(part.digest, await readFiles(part, workspace)),
    );
  }

  return { environments, load };
}

async function readFiles(part: Part, { directory, contents }: DiffScratch): Promise<Files> {
  const files: Files = new Map();
  for await (const entry of readPart(partFile(directory, part), part)) {
    if (entry.type !== 'directory') files.set(entry.path, await contents.add(entry));
  }
  if (part.kind === 'control') files.delete(DEPLOY_RECORD);
  return files;
}
