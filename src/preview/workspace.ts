// A private scratch folder in which Puppet can look at environments of a build or a release.
import { rmSync } from 'node:fs';
import { mkdtemp, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { type Artifact, partFile } from '../artifact/artifact.js';
import { fetchParts } from '../artifact/fetch-parts.js';
import { unpackGemEnvironment } from '../artifact/gem-tarball.js';
import { unpackEnvironment, unpackPart } from '../artifact/unpack.js';
import { withContext } from '../basics/errors.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { catchEndingSignals } from '../basics/signals.js';
import type { GemRelease } from '../channel/gem-release.js';
import type { Part } from '../format/artifact-index.js';
import { findEnvironment, placements } from '../format/environment-layout.js';
import type { Access } from '../hieracrypt/access.js';
import { makeConfigurationPlain } from '../puppet/plain-configuration.js';
import type { Context } from '../settings/context.js';
import type { FoundRelease } from '../workstation/find-release.js';
import { type Origin, gemOrigin, restoreWithheld } from './withheld-data.js';

/** Reading the last build is no download, and needs no report. */
const QUIET = {
  debug: () => undefined,
  progress: () => ({ advance: () => undefined, finish: () => undefined }),
};

export interface UnpackedEnvironment {
  name: string;
  /** Puppet's `environmentpath`. It holds this environment alone. */
  environmentPath: string;
  directory: string;
  /** The Hiera data that HieraCrypt keeps out of the artifact, by path in the environment. No output may quote it. */
  withheld: ReadonlySet<string>;
  /** Which node gets which of those files; undefined without HieraCrypt. */
  access: Access | undefined;
  /** The configuration files that a node rewrites without their byte-order mark. */
  rewritten: string[];
}

export class Workspace {
  readonly #gemTarballs = new Map<string, Promise<string>>();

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
    const environmentPath = await this.scratch();
    const directory = join(environmentPath, name);
    const source = 'artifact' in release ? release.artifact : release;
    try {
      const origin = await ('index' in source
        ? this.unpackParts(source, name, directory, wanted)
        : this.unpackGem(source, name, directory));
      if (origin === undefined) return undefined;
      const data = await restoreWithheld(this.context, name, origin, directory);
      const rewritten = Object.keys(await makeConfigurationPlain(directory));
      return { name, environmentPath, directory, ...data, rewritten };
    } catch (error) {
      throw withContext(`Environment ${name}`, error);
    }
  }

  /** One module by itself, in a directory of that name. */
  async unpackModule(artifact: Artifact, part: Part, name: string): Promise<string> {
    const directory = join(await this.scratch(), name);
    await unpackPart(partFile(await this.fetch(artifact, [part]), part), part, directory);
    return directory;
  }

  /** Frees the space of an environment before the workspace ends. */
  discard({ environmentPath }: UnpackedEnvironment): void {
    rmSync(environmentPath, { recursive: true, force: true });
  }

  private async fetch(artifact: Artifact, parts: Part[]): Promise<string> {
    const directory = join(this.directory, 'parts');
    await fetchParts(artifact, parts, directory, {
      ...this.context.log,
      ...('tarballFile' in artifact && QUIET),
    });
    return directory;
  }

  private async unpackParts(
    artifact: Artifact,
    name: string,
    directory: string,
    wanted: (path: string) => boolean,
  ): Promise<Origin | undefined> {
    const layout = findEnvironment(artifact.index, name);
    if (layout === undefined) return undefined;
    const chosen = { ...layout, modules: layout.modules.filter(({ path }) => wanted(path)) };
    const parts = placements(chosen).map(({ part }) => part);
    await unpackEnvironment(chosen, await this.fetch(artifact, parts), directory);
    const modules = layout.modules.filter(({ part }) => part !== null).map(({ path }) => path);
    return {
      encrypted: layout.packages !== undefined,
      source: layout.source,
      commit: layout.commit,
      subdirectory: layout.subdirectory,
      modules,
    };
  }

  private async unpackGem(release: GemRelease, name: string, directory: string): Promise<Origin | undefined> {
    const file = join(this.directory, `${release.version}.tar.gz`);
    const download = this.#gemTarballs.get(file) ?? release.download(file).then(() => file);
    this.#gemTarballs.set(file, download);
    const found = await unpackGemEnvironment(await download, name, directory);
    return found ? gemOrigin(this.context, directory) : undefined;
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
