// One environment of the last build, made ready for its hosts.
import { join } from 'node:path';
import type { TreeEntry } from '../artifact/tree-entry.js';
import { TreeShape } from '../artifact/tree-shape.js';
import { PupistryError } from '../basics/errors.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { readInstalledRules } from '../build/roster/installed-rules.js';
import type { WrittenRule } from '../build/roster/rules-file.js';
import { chooseEnvironment } from '../environment/choose.js';
import { findMissingManifest } from '../environment/entry-points.js';
import { fetchCode, layOut } from '../environment/lay-out.js';
import { type Contents, readContents } from '../environment/remembered-times.js';
import { UNLISTED_DATA, checkEnc, checkManifests } from '../environment/runnable.js';
import { PACKAGE_DIRECTORY, READER_DIRECTORIES } from '../format/data-package.js';
import { type EnvironmentLayout, environmentLayouts } from '../format/environment-layout.js';
import { type EnvironmentNeeds, readEnvironmentNeeds } from '../puppet/arguments.js';
import { parseManifestFlags } from '../puppet/run-flags.js';
import type { Context } from '../settings/context.js';
import type { LocalBuild } from '../workstation/last-build.js';
import { type PackedTree, packTree } from './archive.js';
import type { HostData } from './host-data.js';
import { othersFactsRule } from './others-facts.js';
import type { DeployTarget } from './targets.js';

/** In a host's folder, the directory that holds the environment. */
export const CODE_DIRECTORY = 'code';
/** And the one that holds what takes PuppetDB's place. */
export const BACKEND_DIRECTORY = 'sharing';
const MANIFEST_LABEL = 'The manifest';

export interface Shipment {
  version: string;
  code: PackedTree;
  /** Of the environment in `code`. */
  contents: Contents;
  needs: EnvironmentNeeds;
  /** Undefined without pupistry/sharing.yaml. */
  rules: WrittenRule[] | undefined;
  /** Where the environment's own manifest should be, if it has none. */
  missingManifest: string | undefined;
  /** The target's manifests as plain paths. Throws if one is not there. */
  manifestsOf(target: DeployTarget): string[];
  /** Undefined without HieraCrypt. */
  data: HostData | undefined;
  /** Files that hand a host the facts of its node file. Undefined without a roster. */
  enrolledFacts?: ((target: DeployTarget) => Record<string, string>) | undefined;
}

export interface Order {
  build: LocalBuild;
  environment: string;
  targets: readonly DeployTarget[];
  /** Absolute paths of files that describe hosts, which the control repo may hold too. */
  hostFiles: readonly string[];
}

export function prepareShipment(context: Context, order: Order): Promise<Shipment> {
  const { build, environment } = order;
  return withTemporaryDirectory(async (scratch) => {
    const layout = findLayout(context, build, environment);
    if (layout.workingTree) context.log.info(`Environment ${environment} was built from a working tree.`);
    const directory = join(scratch, CODE_DIRECTORY, environment);
    const { paths, shape } = await unpack(context, order, layout, scratch);
    await checkEnc(context.settings, directory);
    const described = {
      version: build.index.version,
      contents: readContents(directory),
      needs: await readEnvironmentNeeds(directory),
      rules: await readInstalledRules(directory),
      missingManifest: await findMissingManifest(directory),
      manifestsOf: await checkEveryManifest(directory, order.targets),
      enrolledFacts:
        layout.roster && (await (await import('./node-files.js')).readEnrolledFacts(context, layout)),
      data:
        layout.packages &&
        (await (await import('./host-data.js')).readHostData(context, layout, shape, order)),
    };
    return { ...described, code: await packTree(scratch, paths) };
  });
}

function findLayout({ settings }: Context, { index }: LocalBuild, environment: string): EnvironmentLayout {
  const layout = chooseEnvironment(environmentLayouts(index), environment, 'The last build');
  if (settings.build.hieracrypt && layout.packages === undefined) {
    throw new PupistryError(
      `${environment} was built without HieraCrypt, so each host would get all its data.`,
      {
        advice: 'Run "pupistry build" again.',
      },
    );
  }
  return layout;
}

/** Lays the environment out as a node does, less what describes other hosts. */
async function unpack(
  { log }: Context,
  { build, environment, hostFiles }: Order,
  layout: EnvironmentLayout,
  scratch: string,
): Promise<{ paths: string[]; shape: TreeShape }> {
  const parts = join(scratch, 'parts');
  const root = `${CODE_DIRECTORY}/${environment}`;
  const code = await fetchCode(build, layout, parts, log);
  const describesHosts = await othersFactsRule(layout, parts, hostFiles, (message) => log.warn(message));
  const shape = new TreeShape(root, Infinity);
  const paths = [CODE_DIRECTORY, root];

  async function* kept(): AsyncIterable<TreeEntry> {
    for await (const entry of code.read()) {
      if (entry.path === PACKAGE_DIRECTORY && layout.packages === undefined)
        throw new PupistryError(`${environment} ${UNLISTED_DATA.reason}.`, { advice: UNLISTED_DATA.advice });
      if (entry.path === READER_DIRECTORIES[0] && layout.packages === undefined)
        log.warn(`${environment} has node files, but build.hieracrypt is off: each host gets all its data.`);
      for (const admitted of describesHosts(entry) ? [] : shape.admit(entry)) {
        paths.push(`${root}/${admitted.path}`);
        yield admitted;
      }
    }
  }

  await layOut(kept(), join(scratch, root), log);
  return { paths, shape };
}

/** Done now, while the tree is on disk. A fault is kept for the hosts that it concerns. */
async function checkEveryManifest(
  directory: string,
  targets: readonly DeployTarget[],
): Promise<Shipment['manifestsOf']> {
  const faults = new Map<string, PupistryError | undefined>();
  for (const { manifests } of targets) {
    const key = JSON.stringify(manifests);
    if (faults.has(key)) continue;
    try {
      await checkManifests(directory, parseManifestFlags(manifests, MANIFEST_LABEL), MANIFEST_LABEL);
      faults.set(key, undefined);
    } catch (error) {
      if (!(error instanceof PupistryError)) throw error;
      faults.set(key, error);
    }
  }
  return ({ manifests }) => {
    const fault = faults.get(JSON.stringify(manifests));
    if (fault !== undefined) throw fault;
    return parseManifestFlags(manifests);
  };
}
