import { join } from 'node:path';
import type { Artifact } from '../artifact/artifact.js';
import { type Difference, describeDifference } from '../artifact/compare-tree.js';
import { fetchParts } from '../artifact/fetch-parts.js';
import { readGemEnvironment } from '../artifact/gem-tarball.js';
import type { TreeEntries } from '../artifact/tree-entry.js';
import { sha256 } from '../basics/digest.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { plural } from '../basics/text.js';
import { formatBytes } from '../basics/units.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { type KnownEnvironment, suggestEnvironment } from '../environment/choose.js';
import { fetchCode, findEdits } from '../environment/lay-out.js';
import {
  environmentDigest,
  findEnvironment,
  originOf,
  placedPackages,
  placements,
} from '../format/environment-layout.js';
import { shortId } from '../format/names.js';
import type { InstalledTree } from '../format/node-state.js';
import { withNodeData } from '../hieracrypt/node-data.js';
import { readPackagePart } from '../hieracrypt/package-part.js';
import type { Offer } from './choose.js';
import { withGemData } from './hieracrypt/gem-package.js';
import { findDenial, findOwn, openPackage } from './hieracrypt/own-package.js';
import { findInstalled, isOnDisk, rootOf } from './installed.js';
import { keepRoster } from './rosters.js';
import { type Run, throwIfStopped } from './run.js';
import { type NewTree, UnusableReleaseError, stageTree } from './stage.js';

const DIFFERENCES_SHOWN = 20;

/** The node's environment in a release, described before its content is fetched. */
export interface InstallPlan {
  tree: NewTree;
  /** Fetches and verifies the content, and gives a tree in releases/ that matches it. */
  obtain(): Promise<InstalledTree>;
}

export function planInstall(run: Run, offer: Offer): Promise<InstallPlan> | InstallPlan {
  return offer.kind === 'gem' ? planFromGem(run, offer) : planFromParts(run, offer);
}

async function planFromParts(
  run: Run,
  { version, release }: Offer & { kind: 'statement' },
): Promise<InstallPlan> {
  const { home, environment, log } = run;
  const artifact = await openStoredArtifact(run.store, release, home.parts);
  const layout = findEnvironment(artifact.index, environment);
  if (layout === undefined) throw lacksEnvironment(version, environment, artifact.index.environments);
  const parts = placements(layout).map(({ part }) => part);
  const roster = await keepRoster(run, artifact, layout);
  const denial = findDenial(run.settings, version, layout);
  if (denial !== undefined) throw denial;
  const own = layout.packages && findOwn(run, version, placedPackages(layout));
  const packages = own === undefined ? [] : [own.part];
  const tree = {
    environment,
    version,
    digest: environmentDigest(layout, packages),
    release: { ...release, gpgsig: null },
    origin: originOf(layout),
    roster,
    parts: [...new Set([release.indexStem, ...parts, ...packages].map(({ sha256: digest }) => digest))],
  };
  return {
    tree,
    async obtain(): Promise<InstalledTree> {
      // The package is asked for alone, so that no range takes in its neighbours.
      const sealed = await fetchParts(stoppable(artifact, run), packages, home.parts, log);
      const code = await fetchCode(stoppable(artifact, run), layout, home.parts, log);
      const downloadedBytes = sealed.downloadedBytes + code.downloadedBytes;
      if (downloadedBytes > 0) log.info(`Downloaded ${formatBytes(downloadedBytes)}.`);
      if (layout.packages === undefined) return reuseOrUnpack(run, tree, code.read);
      const data =
        own &&
        (await openPackage(run, version, {
          ...own,
          ciphertext: await readPackagePart(home.parts, own.part),
        }));
      return reuseOrUnpack(run, tree, () => withNodeData(code.read(), () => data));
    },
  };
}

function planFromGem(run: Run, offer: Offer & { kind: 'gem' }): InstallPlan {
  const { environment } = run;
  const { version } = offer;
  const digest = sha256(`published by the gem\n${version}\n${environment}`);
  const tree = { environment, version, digest, release: null, parts: [] };

  async function obtainIn(work: string): Promise<InstalledTree> {
    const file = join(work, 'artifact.tar.gz');
    await offer.download(file);
    const lacking = lacksEnvironment(version, environment);
    return reuseOrUnpack(run, tree, () =>
      withGemData(run, version, readGemEnvironment(file, environment, lacking)),
    );
  }

  return { tree, obtain: () => withTemporaryDirectory(obtainIn, run.home.work) };
}

/** A tree that is already on disk may have been edited since, so it is used again only if it still matches. */
async function reuseOrUnpack(run: Run, tree: NewTree, read: () => TreeEntries): Promise<InstalledTree> {
  const { home, log } = run;
  throwIfStopped(run);
  const kept = run.state.current.trees.find(({ digest }) => digest === tree.digest);
  if (kept !== undefined && (await isOnDisk(home, kept))) {
    const editsIn = (root: string): Promise<Difference[]> =>
      findEdits(read(), join(root, kept.environment), kept.rewritten);
    // The installed tree has a live copy, which is where an edit is likely to be.
    const installed = await findInstalled(home, run.state.current, kept.environment);
    const live = installed?.tree.directory === kept.directory ? await editsIn(installed.root) : [];
    const differences = live.length > 0 ? live : await editsIn(rootOf(home, kept));
    if (differences.length === 0) return { ...kept, ...tree };
    const shown = differences.slice(0, DIFFERENCES_SHOWN).map((edit) => `\n  ${describeDifference(edit)}`);
    const edits = plural(differences.length, 'local edit');
    log.warn(
      `Replacing this node's copy of release ${shortId(tree.version)}, which has ${edits}:${shown.join('')}`,
    );
  }
  return stageTree(run, tree, read());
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

/** The gem's releases do not list their environments. */
function lacksEnvironment(version: string, environment: string, known?: readonly KnownEnvironment[]): Error {
  const check = 'Check agent.environment or --environment, and that its branch was built.';
  return new UnusableReleaseError(`Release ${shortId(version)} has no environment ${environment}.`, {
    advice: known === undefined ? check : `${suggestEnvironment(known, environment)} ${check}`,
  });
}
