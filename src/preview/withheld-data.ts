// An environment with every node's data, which comes back from the control commit.
import { type TreeEntries, type TreeEntry, discard, smallContent } from '../artifact/tree-entry.js';
import { parentOf } from '../artifact/tree-shape.js';
import { redactUrls } from '../basics/redact.js';
import {
  OPERATORS_FILE,
  PACKAGE_DIRECTORY,
  SECRETS_DIRECTORY,
  inEnrolmentDirectory,
  inHieracryptDirectory,
  inPackageDirectory,
} from '../format/data-package.js';
import { parseDeployRecord } from '../format/deploy-record.js';
import {
  COMPOSE_DIRECTORY,
  DEPLOY_RECORD,
  type EnvironmentLayout,
  FACTS_DIRECTORY,
} from '../format/environment-layout.js';
import type { DataAccess } from '../hieracrypt/access.js';
import type { CommitData, Origin } from '../hieracrypt/commit-data.js';
import type { EnvironmentSecrets } from '../secrets/delivery/environment-secrets.js';
import type { Context } from '../settings/context.js';

export interface WithheldData {
  /** The Hiera data that HieraCrypt keeps out of the artifact, by path in the environment. No output may quote it. */
  withheld: ReadonlySet<string>;
  /** Which node gets which of those files; undefined without HieraCrypt. */
  access: DataAccess | undefined;
  /** Absent when the environment has none, and no files to decrypt. */
  secrets?: EnvironmentSecrets | undefined;
}

export const NO_DATA: WithheldData = { withheld: new Set(), access: undefined };

/** Where the data is. `modules` are the paths of installed ones, which replace whatever the commit has there. */
export type DataOrigin = Origin & { modules: string[] };

/** Undefined without HieraCrypt. */
export function dataOrigin(layout: EnvironmentLayout): DataOrigin | undefined {
  const modules = layout.modules.filter(({ part }) => part !== null).map(({ path }) => path);
  return layout.packages && { ...layout, modules };
}

/** The same for a release of the gem, which has no index, and names its commit only in r10k's record. */
export async function gemDataOrigin(
  { settings }: Context,
  name: string,
  entries: TreeEntries,
): Promise<DataOrigin | undefined> {
  let [encrypted, commit] = [false, 'unknown'];
  for await (const entry of entries) {
    encrypted ||= entry.type === 'directory' && entry.path === PACKAGE_DIRECTORY;
    if (entry.path === DEPLOY_RECORD)
      commit = parseDeployRecord(await smallContent(entry)).signature ?? commit;
  }
  return encrypted
    ? { name, source: redactUrls(settings.build.puppetcode ?? ''), commit, modules: [] }
    : undefined;
}

/** Has `write` lay out the code with the data in place of the packages. */
export async function withAllData<T>(
  context: Context,
  origin: DataOrigin,
  code: TreeEntries,
  write: (entries: TreeEntries) => Promise<T>,
): Promise<[T, WithheldData]> {
  const { lacksCommit, withCommitData } = await import('../hieracrypt/commit-data.js');
  return withCommitData(context, async (open) => {
    const commit = await open(origin);
    if (commit === undefined) throw lacksCommit(origin);
    const access = await commit.access();
    const restored: string[] = [];
    const { EnvironmentSecrets } = await import('../secrets/delivery/environment-secrets.js');
    const secrets = await EnvironmentSecrets.open(await commit.files(), access, context.settings);
    const entries = withMissing(code, commit, origin.modules, restored);
    const written = await write(
      secrets ? (await import('./stand-ins.js')).withStandInFiles(entries, secrets) : entries,
    );
    const isData = (path: string): boolean =>
      !path.startsWith(`${FACTS_DIRECTORY}/`) || access.rules.levelOf(path) !== undefined;
    return [written, { withheld: new Set(restored.filter(isData)), access, secrets }];
  });
}

function isAboutNodes(path: string): boolean {
  return inHieracryptDirectory(path) || inEnrolmentDirectory(path) || path === OPERATORS_FILE;
}

/** It goes by what the code lacks, and not by the settings, which may have changed since the release was built. */
async function* withMissing(
  code: TreeEntries,
  commit: CommitData,
  modules: readonly string[],
  restored: string[],
): TreeEntries {
  const present = new Map<string, TreeEntry['type']>([['', 'directory']]);
  for await (const entry of code) {
    if (inPackageDirectory(entry.path)) continue;
    present.set(entry.path, entry.type);
    yield entry;
  }
  for await (const entry of commit.entries(
    new Set([...modules, DEPLOY_RECORD, SECRETS_DIRECTORY, COMPOSE_DIRECTORY]),
  )) {
    const { type, path } = entry;
    if (present.get(parentOf(path)) === 'directory' && !present.has(path) && !isAboutNodes(path)) {
      present.set(path, type);
      if (type !== 'directory') restored.push(path);
      yield { ...entry, private: true };
    } else await discard(entry);
  }
}
