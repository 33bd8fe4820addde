// Hiera data as a workstation gets it. It cannot open packages, so it reads the control commit that they were made from.
// This is the one file of hieracrypt/ that uses git, and code that runs on nodes may not import it.
import { type TreeEntries, discard, wholeFile } from '../artifact/tree-entry.js';
import { withoutCredentials } from '../basics/address.js';
import { PupistryError } from '../basics/errors.js';
import { formatBytes } from '../basics/units.js';
import { MOST_DATA_BYTES } from '../format/data-package.js';
import { LIMITS } from '../format/limits.js';
import { shortId } from '../format/names.js';
import type { Item } from '../hiera/file-tree.js';
import type { HieraFile } from '../hiera/select.js';
import type { Context } from '../settings/context.js';
import type { Settings } from '../settings/schema.js';
import { configuredRepos } from '../sources/control-branches.js';
import { withCachedCommits } from '../sources/git/cached-commits.js';
import { checkoutEntries } from '../sources/git/checkout.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import { wantedByPackaging } from '../sources/git/complete/wanted.js';
import { contentWithin } from '../sources/git/tree-object.js';
import type { DataAccess, Grant } from './access.js';
import type { NodeData } from './node-data.js';
import type { ControlFiles, Enrolled } from './readers.js';

const FETCH_ADVICE =
  'Run "pupistry build" for this environment, which fetches its branch. Give build.submodules and build.lfs the values that it was built with.';

/** Where an environment came from, as a release's index says. */
export interface Origin {
  name: string;
  source: string;
  commit: string;
  subdirectory?: string | undefined;
  /** Tells whether its builder took submodules and Git LFS. Without it, this machine's settings do. */
  packaging?: string | undefined;
}

export interface DataRequest {
  grants: readonly Grant[];
  /** Which of a node's files to give it. By default, those that its package holds. */
  filesOf?: (grant: Grant) => HieraFile[];
  /** More files to read. */
  others?: Iterable<string>;
}

export interface ReadData {
  /** Each file that was read, by its path in the commit. */
  contents: ReadonlyMap<string, Buffer>;
  /** For one of the grants that were asked for. Nodes that get the same file share its buffer. */
  of(grant: Grant): NodeData;
}

/** Undefined when the cache lacks that commit. */
export type OpenCommitData = (origin: Origin) => Promise<CommitData | undefined>;

/** Lends a way to open the commits that builds have fetched. It uses no network. */
export function withCommitData<T>(context: Context, work: (open: OpenCommitData) => Promise<T>): Promise<T> {
  return withCachedCommits(context, (open) =>
    work(async ({ name, source, commit, subdirectory, packaging }) => {
      const wanted = packaging === undefined ? undefined : wantedByPackaging(packaging);
      let tree = await open(source, commit, subdirectory, wanted);
      // The publisher may know the repo by another address, as a CI job does. A commit's id names its content anywhere.
      for (const { remote } of configuredRepos(context.settings))
        tree ??= await open(withoutCredentials(remote), commit, subdirectory, wanted);
      return tree && new CommitData(tree, name, context.settings);
    }),
  );
}

export function lacksCommit({ name, commit }: Origin): PupistryError {
  return new PupistryError(
    `HieraCrypt withholds the data of ${name}, and the cache lacks commit ${shortId(commit)} to read it from.`,
    { advice: FETCH_ADVICE },
  );
}

/** Node files are in no release, so they too come from the commit. */
export function nodeFactsOf(context: Context, origin: Origin): Promise<Enrolled[]> {
  return withCommitData(context, async (open) => {
    const commit = await open(origin);
    if (commit !== undefined) return commit.nodeFacts();
    throw new PupistryError(
      `The cache lacks commit ${shortId(origin.commit)}, which has the node files of ${origin.name}.`,
      { advice: FETCH_ADVICE },
    );
  });
}

/** One environment's data, at one commit. */
export class CommitData {
  #access: DataAccess | undefined;
  #files: Promise<ControlFiles> | undefined;

  constructor(
    private readonly tree: CommitTree,
    private readonly environment: string,
    private readonly settings: Settings,
  ) {}

  files(): Promise<ControlFiles> {
    return (this.#files ??= controlFiles(this.tree));
  }

  /** Who may read what. The readers of YAML and keys load only here. */
  async access(): Promise<DataAccess> {
    const { environment, settings } = this;
    const { planAccess } = await import('./access.js');
    this.#access ??= await planAccess(await this.files(), environment, settings.build.hieracrypt_public);
    return this.#access;
  }

  /** Its nodes and groups, each with the facts that Puppet can be given. It serves without HieraCrypt too. */
  async nodeFacts(): Promise<Enrolled[]> {
    const { readNodeFacts } = await import('./access.js');
    return readNodeFacts(await this.files());
  }

  async read(request: DataRequest): Promise<ReadData> {
    const { packageRecords, packagedFiles } = await import('./access.js');
    const access = await this.access();
    const { grants, others = [], filesOf = (grant): HieraFile[] => packagedFiles(access, grant) } = request;
    const sources = grants.flatMap(filesOf).map(({ source }) => source);
    const contents = await readFiles(this.tree, new Set([...others, ...sources]));
    const recordOf = packageRecords(access);
    return {
      contents,
      of: (grant) => ({
        files: new Map(filesOf(grant).map(({ path, source }) => [path, contents.get(source) as Buffer])),
        record: recordOf(grant),
      }),
    };
  }

  /** All of the commit but these paths, data included, as a checkout would have it. */
  entries(omit: ReadonlySet<string>): TreeEntries {
    return checkoutEntries(this.tree, { omit });
  }
}

async function readFiles(tree: CommitTree, paths: ReadonlySet<string>): Promise<Map<string, Buffer>> {
  const contents = new Map<string, Buffer>();
  let bytes = 0;
  for await (const entry of checkoutEntries(tree)) {
    if (entry.type !== 'file' || !paths.has(entry.path)) await discard(entry);
    else if ((bytes += entry.size) <= MOST_DATA_BYTES)
      contents.set(entry.path, Buffer.from(await wholeFile(entry)));
    else
      throw new PupistryError(`${entry.path} brings the Hiera data above ${formatBytes(MOST_DATA_BYTES)}.`);
  }
  return contents;
}

export async function controlFiles(tree: CommitTree): Promise<ControlFiles> {
  const listed = await tree.list(new Set());
  const byPath = new Map(listed.map((item) => [item.path, item]));
  async function read(paths: readonly string[], limit: number): Promise<Buffer[]> {
    const contents: Buffer[] = [];
    if (paths.length === 0) return contents;
    for await (const object of tree.objects(paths.flatMap((path) => byPath.get(path) ?? [])))
      contents.push(await contentWithin(object, paths[contents.length] ?? '', limit));
    return contents;
  }
  const links = listed.filter(({ kind }) => kind === 'symlink').map(({ path }) => path);
  const targets = (await read(links, LIMITS.pathBytes)).map(String).reverse();
  const items = listed.map(({ kind, path }): Item => {
    if (kind === 'symlink') return { type: 'symlink', path, target: targets.pop() ?? '' };
    return { type: kind === 'file' || kind === 'executable' ? 'file' : 'directory', path };
  });
  return { items, read };
}
