import { join } from 'node:path';
import type { Artifact } from '../artifact/artifact.js';
import { fetchParts } from '../artifact/fetch-parts.js';
import { findGemTreeDifferences, unpackGemEnvironment } from '../artifact/gem-tarball.js';
import { type Transform, unchanged } from '../artifact/tree-entry.js';
import { findTreeDifferences, unpackEnvironment } from '../artifact/unpack.js';
import { sha256 } from '../basics/digest.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { nearest } from '../basics/suggest.js';
import { plural } from '../basics/text.js';
import { formatBytes } from '../basics/units.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import {
  environmentDigest,
  findEnvironment,
  placedPackages,
  placements,
} from '../format/environment-layout.js';
import { shortId } from '../format/names.js';
import type { Tree } from '../format/node-state.js';
import { withoutRewrites } from '../puppet/plain-configuration.js';
import type { Offer } from './choose.js';
import { findOwn } from './hieracrypt/own-package.js';
import { openPart, withData, withGemData } from './hieracrypt/with-data.js';
import { isOnDisk, rootOf } from './installed.js';
import { type Run, throwIfStopped } from './run.js';
import { type NewTree, UnusableReleaseError, stageTree } from './stage.js';

const DIFFERENCES_SHOWN = 20;

/** The node's environment in a release, described before its content is fetched. */
export interface Plan {
  tree: NewTree;
  /** Fetches and verifies the content, and gives a tree in releases/ that matches it. */
  obtain(): Promise<Tree>;
}

interface Content {
  unpack(destination: string): Promise<void>;
  compare(directory: string): Promise<string[]>;
}

export function planInstall(run: Run, offer: Offer): Promise<Plan> | Plan {
  return offer.kind === 'gem' ? planFromGem(run, offer) : planFromParts(run, offer);
}

async function planFromParts(run: Run, { version, release }: Offer & { kind: 'statement' }): Promise<Plan> {
  const { home, environment, log } = run;
  const artifact = await openStoredArtifact(run.store, release, home.parts);
  const layout = findEnvironment(artifact.index, environment);
  if (layout === undefined) {
    const names = artifact.index.environments.map(({ name }) => name);
    throw lacksEnvironment(version, environment, nearest(environment, names));
  }
  const parts = placements(layout).map(({ part }) => part);
  const own = layout.packages && findOwn(run, version, placedPackages(layout));
  const packages = own === undefined ? [] : [own.part];
  const tree = {
    environment,
    version,
    digest: environmentDigest(layout, packages),
    release: { ...release, gpgsig: null },
    parts: [...new Set([release.indexStem, ...parts, ...packages].map(({ sha256: digest }) => digest))],
  };
  return {
    tree,
    async obtain(): Promise<Tree> {
      let downloadedBytes = 0;
      // The package is asked for alone, so that no range takes in its neighbours.
      for (const wanted of [packages, parts])
        downloadedBytes += (await fetchParts(stoppable(artifact, run), wanted, home.parts, log))
          .downloadedBytes;
      if (downloadedBytes > 0) log.info(`Downloaded ${formatBytes(downloadedBytes)}.`);
      const data = own && (await openPart(run, version, own));
      const transform: Transform =
        layout.packages === undefined
          ? unchanged
          : (entries) => withData(entries, () => Promise.resolve(data));
      return reuseOrUnpack(run, tree, {
        unpack: (destination) => unpackEnvironment(layout, home.parts, destination, transform),
        compare: (directory) => findTreeDifferences(layout, home.parts, directory, transform),
      });
    },
  };
}

function planFromGem(run: Run, offer: Offer & { kind: 'gem' }): Plan {
  const { environment } = run;
  const { version } = offer;
  const digest = sha256(`published by the gem\n${version}\n${environment}`);
  const tree = { environment, version, digest, release: null, parts: [] };

  const transform: Transform = (entries) => withGemData(run, version, entries);

  async function obtainIn(work: string): Promise<Tree> {
    const file = join(work, 'artifact.tar.gz');
    await offer.download(file);
    return reuseOrUnpack(run, tree, {
      async unpack(destination): Promise<void> {
        const found = await unpackGemEnvironment(file, environment, destination, transform);
        if (!found) throw lacksEnvironment(version, environment, undefined);
      },
      compare: (directory) => findGemTreeDifferences(file, environment, directory, transform),
    });
  }

  return { tree, obtain: () => withTemporaryDirectory(obtainIn, run.home.work) };
}

/** A tree that is already on disk may have been edited since, so it is used again only if it still matches. */
async function reuseOrUnpack(run: Run, tree: NewTree, content: Content): Promise<Tree> {
  const { home, log } = run;
  throwIfStopped(run);
  const kept = run.state.current.trees.find(({ digest }) => digest === tree.digest);
  if (kept !== undefined && (await isOnDisk(home, kept))) {
    const directory = join(rootOf(home, kept), kept.environment);
    const differences = await withoutRewrites(
      await content.compare(directory),
      directory,
      kept.rewritten ?? {},
    );
    if (differences.length === 0) return { ...kept, ...tree };
    const shown = differences.slice(0, DIFFERENCES_SHOWN).map((line) => `\n  ${line}`);
    const edits = plural(differences.length, 'local edit');
    log.warn(
      `Replacing this node's copy of release ${shortId(tree.version)}, which has ${edits}:${shown.join('')}`,
    );
  }
  return stageTree(run, tree, (destination) => content.unpack(destination));
}

function stoppable(artifact: Artifact, run: Run): Artifact {
  return {
    index: artifact.index,
    async *readRange(range): AsyncIterable<Buffer> {
      for await (const chunk of artifact.readRange(range)) {
        throwIfStopped(run);
        yield chunk;
      }
    },
  };
}

function lacksEnvironment(version: string, environment: string, meant: string | undefined): Error {
  return new UnusableReleaseError(`Release ${shortId(version)} has no environment ${environment}.`, {
    advice:
      meant === undefined
        ? 'Check agent.environment or --environment, and that its branch was built.'
        : `Did you mean ${meant}? Check agent.environment or --environment.`,
  });
}
