// A private scratch folder in which Puppet can look at environments of a build or a release.
import { rmSync } from 'node:fs';
import { mkdtemp, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { type Artifact, partFile } from '../artifact/artifact.js';
import { fetchParts } from '../artifact/fetch-parts.js';
import { readGemEnvironment } from '../artifact/gem-tarball.js';
import { readPart } from '../artifact/read-part.js';
import type { TreeEntries } from '../artifact/tree-entry.js';
import { writeTree } from '../artifact/write-tree.js';
import { PupistryError } from '../basics/errors.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { catchEndingSignals } from '../basics/signals.js';
import type { GemRelease } from '../channel/gem-release.js';
import { fetchRoster } from '../channel/roster.js';
import { type Rewritten, fetchCode, layOut } from '../environment/lay-out.js';
import type { Part } from '../format/artifact-index.js';
import { findEnvironment } from '../format/environment-layout.js';
import type { Roster } from '../format/roster.js';
import type { Context } from '../settings/context.js';
import type { FoundRelease } from '../workstation/find-release.js';
import {
  type DataOrigin,
  NO_DATA,
  type WithheldData,
  dataOrigin,
  gemDataOrigin,
  withAllData,
} from './withheld-data.js';

export interface UnpackedEnvironment extends WithheldData {
  name: string;
  /** Puppet's `environmentpath`. It holds this environment alone. */
  environmentPath: string;
  directory: string;
  /** The configuration files that a node rewrites without their byte-order mark. */
  rewritten: string[];
  roster: Roster | null;
}

interface Fetched {
  code: TreeEntries;
  origin: DataOrigin | undefined;
  roster?: Roster | null;
}

export class Workspace {
  readonly #gemTarballs = new Map<string, Promise<unknown>>();

  constructor(
    private readonly context: Context,
    private readonly directory: string,
    /** Fires just before a signal ends the process. Listeners must kill their children at once. */
    readonly stop: AbortSignal,
  ) {}

  /** A new empty directory, which goes with the workspace. */
  async scratch(): Promise<string> {
    return realpath(await mkdtemp(join(this.directory, 'work-')));
  }

  /**
   * The tree that a node has, but with every node's data. Undefined when the release lacks the environment.
   * `wanted` leaves out some of the Puppetfile's modules, by their paths.
   */
  async unpack(
    release: Artifact | FoundRelease,
    name: string,
    wanted: (path: string) => boolean = () => true,
  ): Promise<UnpackedEnvironment | undefined> {
    const source = 'artifact' in release ? release.artifact : release;
    const found = await ('index' in source
      ? this.fetchParts(source, name, wanted)
      : this.fetchGem(source, name));
    if (found === undefined) return undefined;
    const environmentPath = await this.scratch();
    const directory = join(environmentPath, name);
    const write = (entries: TreeEntries): Promise<Rewritten> => layOut(entries, directory);
    const [rewritten, data] =
      found.origin === undefined
        ? [await write(found.code), NO_DATA]
        : await withAllData(this.context, found.origin, found.code, write);
    if (data.secrets) await (await import('./stand-ins.js')).markSecretsFile(directory, data.secrets);
    return {
      name,
      environmentPath,
      directory,
      ...data,
      rewritten: Object.keys(rewritten),
      roster: found.roster ?? null,
    };
  }

  /** One module by itself, in a directory of that name. */
  async unpackModule(artifact: Artifact, part: Part, name: string): Promise<string> {
    const directory = join(await this.scratch(), name);
    await fetchParts(artifact, [part], this.parts, this.context.log);
    await writeTree(readPart(partFile(this.parts, part), part), directory);
    return directory;
  }

  /** Frees the space of an environment before the workspace ends. */
  discard({ environmentPath }: UnpackedEnvironment): void {
    rmSync(environmentPath, { recursive: true, force: true });
  }

  private get parts(): string {
    return join(this.directory, 'parts');
  }

  private async fetchParts(
    artifact: Artifact,
    name: string,
    wanted: (path: string) => boolean,
  ): Promise<Fetched | undefined> {
    const layout = findEnvironment(artifact.index, name);
    if (layout === undefined) return undefined;
    const chosen = { ...layout, modules: layout.modules.filter(({ path }) => wanted(path)) };
    const code = await fetchCode(artifact, chosen, this.parts, this.context.log);
    const roster = await fetchRoster(artifact, layout, this.parts, this.context.log);
    return { code: code.read(), origin: dataOrigin(layout), roster };
  }

  private async fetchGem(release: GemRelease, name: string): Promise<Fetched | undefined> {
    const file = join(this.directory, `${release.version}.tar.gz`);
    const download = this.#gemTarballs.get(file) ?? release.download(file);
    this.#gemTarballs.set(file, download);
    await download;
    const lacking = new PupistryError(`The release has no environment ${name}.`);
    const read = (): TreeEntries => readGemEnvironment(file, name, lacking);
    try {
      return { code: read(), origin: await gemDataOrigin(this.context, name, read()) };
    } catch (error) {
      if (error === lacking) return undefined;
      throw error;
    }
  }
}

/** The workspace may hold secrets in clear, so it is removed whatever happens, a signal included. */
export function withWorkspace<T>(context: Context, work: (workspace: Workspace) => Promise<T>): Promise<T> {
  return withTemporaryDirectory(async (directory) => {
    const controller = new AbortController();
    const unlisten = catchEndingSignals((signal) => {
      try {
        controller.abort();
        rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
      } finally {
        unlisten();
        process.kill(process.pid, signal);
      }
    });
    try {
      return await work(new Workspace(context, directory, controller.signal));
    } finally {
      // While the listeners are still there, so that no signal can leave half of it behind.
      rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
      unlisten();
    }
  });
}
