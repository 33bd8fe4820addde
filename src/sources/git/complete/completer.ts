// Gives a tree the content that it only points to. Whoever then reads the tree sees the files that nodes get.
import { withoutCredentials } from '../../../basics/address.js';
import { PupistryError } from '../../../basics/errors.js';
import { childPath, parentsOf } from '../../../basics/parents-of.js';
import { settleAll } from '../../../basics/tasks.js';
import { excerpt } from '../../../basics/text.js';
import { CacheDamage } from '../cache-damage.js';
import type { CommitTree } from '../commit-tree.js';
import type { GitSources } from '../git-sources.js';
import type { CachedCommit } from '../pin-modules.js';
import { placeOf } from '../remote-url.js';
import { refuseIfOversized } from '../size-limit.js';
import { UnusableTree } from '../tree-object.js';
import { fetchLfs } from './fetch-lfs.js';
import { LfsObjects } from './lfs-objects.js';
import { SubmoduleCommits } from './submodule-commits.js';
import { submoduleUrl } from './submodule-url.js';
import { type Gitlink, type Survey, surveyTree } from './survey.js';
import type { Wanted } from './wanted.js';

const DEEPEST_SUBMODULE = 10;
const MOST_SUBMODULES = 1000;

export interface Repo {
  tree: CommitTree;
  /** Where it came from. Undefined when only the cache is read. */
  url: string | undefined;
  /** Of a working tree: its submodules that are checked out, by path. They are taken whatever is wanted. */
  checkedOut?: ReadonlyMap<string, Repo>;
  /** The same, once a build has put the working tree in the cache. */
  isSnapshot?: boolean;
}

export interface Request {
  wanted: Wanted;
  /** Directories that the caller will leave out. */
  omit?: readonly string[];
  /** Throws for a URL that the files of the repo at `namedBy` may not name. */
  allow?: (url: string, namedBy: string) => void;
  /** Told when only the cache is read, and it lacks something. That stays as it is committed. */
  onLacking?: () => void;
}

/** A repo on the way down from the top one. */
interface Step extends Repo {
  path: string;
  above: readonly Step[];
}

/** With what has been met so far, since the limits are for the whole tree. */
type Walk = Request & { submodules: number; lfs: { path: string; size: number }[] };

export class Completer {
  private readonly commits: SubmoduleCommits;
  private readonly lfs: LfsObjects;

  constructor(private readonly sources: GitSources) {
    this.commits = new SubmoduleCommits(sources);
    this.lfs = new LfsObjects(sources.context.settings);
  }

  complete(repo: Repo, request: Request): Promise<CommitTree> {
    return this.completeStep({ ...repo, path: '', above: [] }, { ...request, submodules: 0, lfs: [] });
  }

  private async completeStep(step: Step, walk: Walk): Promise<CommitTree> {
    const { settings } = this.sources.context;
    const survey = await within(step.path, () =>
      surveyTree(step.tree, walk.wanted, { settings, git: this.sources.git }),
    );
    const isKept = ({ path }: { path: string }): boolean => {
      const whole = childPath(step.path, path);
      return ![...parentsOf(whole), whole].some((directory) => walk.omit?.includes(directory));
    };
    const submodules = new Map<string, CommitTree>();
    for (const [{ path }, repo] of await this.open(survey.gitlinks.filter(isKept), step, walk)) {
      const inner = { ...repo, path: childPath(step.path, path), above: [...step.above, step] };
      submodules.set(path, await this.completeStep(inner, walk));
    }
    const files = survey.lfs.filter(isKept);
    for (const { path, size } of files) walk.lfs.push({ path: childPath(step.path, path), size });
    refuseIfOversized(walk.lfs);
    const lfs = await within(step.path, () => this.obtainLfs({ ...survey, lfs: files }, step, walk));
    return step.tree.adding({ submodules, lfs, lfsOrigin: { source: this.lfs, holder: this.lfs.directory } });
  }

  private async open(links: readonly Gitlink[], step: Step, walk: Walk): Promise<Map<Gitlink, Repo>> {
    const isTaken = (link: Gitlink): boolean => step.checkedOut?.has(link.path) === true;
    const snapshotOf = ({ commit }: Gitlink): CachedCommit | undefined =>
      step.isSnapshot ? this.commits.findSnapshot(commit) : undefined;
    const wanted = links.filter(
      (link) =>
        isTaken(link) || snapshotOf(link) !== undefined || (walk.wanted.submodules && !link.isSkipped),
    );
    const pathOf = (link: Gitlink): string => childPath(step.path, link.path);
    if (wanted[0] !== undefined) checkLimits(pathOf(wanted[0]), step, (walk.submodules += wanted.length));

    // Every URL is judged before any is fetched.
    const urls = new Map<Gitlink, string>();
    for (const link of wanted.filter((one) => step.url !== undefined && !isTaken(one)))
      urls.set(link, await within(pathOf(link), () => urlOf(link, step, walk)));
    const progress =
      urls.size > 1 ? this.sources.context.log.progress('Checking submodules', urls.size) : null;
    const finding = wanted.map(async (link) => {
      const url = urls.get(link);
      if (isTaken(link)) return undefined;
      if (url === undefined) return snapshotOf(link) ?? this.commits.find(link.commit);
      return within(pathOf(link), () => this.commits.fetch(url, link.commit)).finally(() =>
        progress?.advance(),
      );
    });
    const found = await settleAll(finding).finally(() => progress?.finish());

    const treeOf = this.commits.treesOf(found.filter((cached) => cached !== undefined));
    const opened = new Map<Gitlink, Repo>();
    for (const [position, link] of wanted.entries()) {
      const cached = found[position];
      const tree = cached && (await within(pathOf(link), () => treeOf(cached)));
      const repo = tree
        ? { tree, url: urls.get(link), isSnapshot: snapshotOf(link) !== undefined }
        : step.checkedOut?.get(link.path);
      if (repo === undefined) walk.onLacking?.();
      else opened.set(link, repo);
    }
    return opened;
  }

  /** Gives each file's object, by its path. */
  private async obtainLfs({ lfs, lfsUrl }: Survey, { url }: Step, walk: Walk): Promise<Map<string, string>> {
    if (url !== undefined && lfsUrl !== undefined && lfs.length > 0) walk.allow?.(lfsUrl, url);
    const lacking = new Set(lfs.filter((file) => !this.lfs.holds(file)));
    if (lacking.size > 0 && url === undefined) walk.onLacking?.();
    else if (lacking.size > 0 && url !== undefined) {
      await fetchLfs([...lacking], { url, lfsUrl }, this.lfs, this.sources);
      lacking.clear();
    }
    return new Map(lfs.filter((file) => !lacking.has(file)).map(({ path, oid }) => [path, oid]));
  }
}

function checkLimits(path: string, { above }: Step, count: number): void {
  if (above.length >= DEEPEST_SUBMODULE)
    throw new UnusableTree(`submodule ${excerpt(path)} is nested more than ${DEEPEST_SUBMODULE} deep.`);
  if (count > MOST_SUBMODULES)
    throw new UnusableTree(`there are more than ${MOST_SUBMODULES} submodules, at ${excerpt(path)}.`);
}

function urlOf({ url: given }: Gitlink, step: Step, { allow }: Walk): string {
  if (!given) {
    throw new PupistryError('.gitmodules gives it no URL.', {
      advice: 'Add it with "git submodule add", or take it out with "git rm --cached".',
    });
  }
  const url = submoduleUrl(given, step.url ?? '');
  const chain = [...step.above, step].map((each) => each.url ?? '');
  const start = chain.map(placeOf).indexOf(placeOf(url));
  if (start !== -1) {
    const loop = [...chain.slice(start), url].map(withoutCredentials).join(' -> ');
    throw new PupistryError(`it makes a loop of submodules: ${loop}.`, {
      advice: 'Remove it, or give it "update = none" in .gitmodules.',
    });
  }
  allow?.(url, step.url ?? '');
  return url;
}

/** Names the submodule in a failure. */
async function within<T>(path: string, work: () => Promise<T> | T): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (path === '' || !(error instanceof PupistryError) || error instanceof CacheDamage) throw error;
    const Failure = error instanceof UnusableTree ? UnusableTree : PupistryError;
    throw new Failure(`submodule ${excerpt(path)}: ${error.message}`, { advice: error.advice, cause: error });
  }
}
