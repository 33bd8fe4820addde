import { PupistryError } from '../basics/errors.js';
import { groupBy } from '../basics/group-by.js';
import { memo, settleAll } from '../basics/tasks.js';
import { MiB } from '../basics/units.js';
import type { GitDeclaration, InstalledDeclaration, ModuleDeclaration } from '../puppetfile/declaration.js';
import type { Branch } from '../sources/control-branches.js';
import type { DownloadSources } from '../sources/downloads.js';
import { checkoutEntries } from '../sources/git/checkout.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import type { GitSources } from '../sources/git/git-sources.js';
import type { PinnedCommit, RefChoices } from '../sources/git/pin-modules.js';
import { mayBeOtherId } from '../sources/git/revisions.js';
import { RecordCache } from '../sources/record-cache.js';
import type { ResolvedModule, SourceContext } from '../sources/resolved-module.js';
import { completeTree } from './complete-tree.js';
import type { BuildFindings } from './findings.js';
import { checkLocalSource } from './local-sources.js';
import { SPEC, excludesSpec } from './module-part.js';

/** What r10k 3 assumes when a git module names no ref. */
export const DEFAULT_REF = 'master';
const LARGEST_METADATA = 4 * MiB;

export interface ModuleRequest<Declaration = InstalledDeclaration> {
  branch: Branch;
  module: Declaration;
}

type GitRequest = ModuleRequest<GitDeclaration>;
type DownloadRequest = ModuleRequest<Exclude<InstalledDeclaration, GitDeclaration>>;
/** Requests for the same files, as most branches make them. */
type Alike = [GitRequest, ...GitRequest[]];

/** Resolves the modules of all environments together, so that each remote is asked once. */
export class ModuleSources {
  private downloads: Promise<DownloadSources> | undefined;
  private readonly resolved = new Map<ModuleDeclaration, ResolvedModule>();

  constructor(
    private readonly context: SourceContext,
    private readonly git: GitSources,
    private readonly findings: BuildFindings,
  ) {}

  /** A module that is missing from the result has had its problem noted. */
  async resolve(declared: readonly ModuleRequest[]): Promise<ReadonlyMap<ModuleDeclaration, ResolvedModule>> {
    const requests = this.allowedOf(declared);
    const fromGit = requests.filter((request): request is GitRequest => request.module.type === 'git');
    const downloading = requests
      .filter((request): request is DownloadRequest => request.module.type !== 'git')
      .map(async ({ branch, module }) => {
        const downloads = await this.downloadSources();
        await this.findings.attempt({ branch, module }, async () =>
          this.resolved.set(module, await downloads.resolve(module)),
        );
      });
    await settleAll([this.resolveFromGit(fromGit), ...downloading]);
    return this.resolved;
  }

  downloadSources(): Promise<DownloadSources> {
    return (this.downloads ??= import('../sources/downloads.js').then((loaded) =>
      loaded.createDownloadSources(this.context),
    ));
  }

  async close(): Promise<void> {
    await (await this.downloads)?.close();
  }

  private allowedOf(requests: readonly ModuleRequest[]): ModuleRequest[] {
    const warningOf = memo<string | undefined>();
    return requests.filter((request) => {
      const { type, source } = request.module;
      if (type === 'forge') return true;
      try {
        const warning = warningOf(source, () => checkLocalSource(this.context.settings, source));
        if (warning !== undefined) this.findings.warn(request, warning);
        return true;
      } catch (error) {
        this.findings.fail(request, error);
        return false;
      }
    });
  }

  private async resolveFromGit(requests: readonly GitRequest[]): Promise<void> {
    const { settings } = this.context;
    const wishOf = (request: GitRequest): string => {
      const { module } = request;
      return JSON.stringify([module.source, refChoices(request), module.pin, excludesSpec(module, settings)]);
    };
    const pins = await this.pinAll([...groupBy(requests, wishOf).values()] as Alike[]);
    // Most builds have the modules of the last one, and then need no git to tell that their parts are cached.
    const records = new RecordCache<Record<string, string>>(settings);
    const key = ['trees', [...new Set([...pins.values()].map(({ commit }) => commit))].sort()];
    const [known, ids] = [records.get(key), new Map<string, string>()];
    const treeOf = this.git.treesOf([...pins.values()], known);
    for (const [alike, pin] of pins) {
      const { source } = this.git.remote(alike[0].module.source);
      const resolved = await this.findings.attemptFor(alike, async () => {
        const tree = await treeOf(pin);
        ids.set(pin.commit, tree.id);
        return this.open(alike[0], source, pin, tree);
      });
      for (const request of alike) {
        if (resolved !== undefined) this.resolved.set(request.module, resolved);
        if (request.module.pin === undefined) this.reportFallback(request, pin.ref, source);
      }
    }
    if (known === undefined && ids.size > 0) records.set(key, Object.fromEntries(ids));
  }

  private async open(
    request: GitRequest,
    source: string,
    { ref, commit }: PinnedCommit,
    committed: CommitTree,
  ): Promise<ResolvedModule> {
    const omit = excludesSpec(request.module, this.context.settings) ? [SPEC] : [];
    const repo = { tree: committed, url: request.module.source };
    const warn = (text: string): void => this.findings.warn(request, text);
    const tree = await completeTree(this.git, repo, warn, { omit, isModule: true });
    return {
      source,
      ref,
      resolved: commit,
      contentKey: `git tree ${tree.key}`,
      entries: (hints) => checkoutEntries(tree, hints),
      async metadata(): Promise<Buffer | undefined> {
        const file = await tree.findFile('metadata.json', { allowBrokenLink: true });
        return file && tree.content(file, LARGEST_METADATA);
      },
    };
  }

  private async pinAll(wishes: readonly Alike[]): Promise<Map<Alike, PinnedCommit>> {
    const byUrl = groupBy(wishes, ([{ module }]) => module.source);
    const pins = new Map<Alike, PinnedCommit>();
    const progress = this.context.log.progress('Checking git modules', byUrl.size);
    const pinning = [...byUrl].map(async ([url, group]) => {
      const requests = group.map(([first]) => first);
      const floating = requests.filter(({ module }) => module.pin === undefined).map(refChoices);
      const commits = requests.flatMap(({ module }) => module.pin?.resolved ?? []);
      let lookUp: ReturnType<GitSources['pin']> | undefined;
      let holderOf: ReturnType<GitSources['obtain']> | undefined;
      const pinOf = async (request: GitRequest): Promise<PinnedCommit> => {
        const [choices, { pin }] = [refChoices(request), request.module];
        if (pin === undefined) return (await (lookUp ??= this.git.pin(url, floating)))(choices);
        const directory = (await (holderOf ??= this.git.obtain(url, commits)))(pin.resolved);
        const pinned = { ref: pin.ref ?? choices[0] ?? DEFAULT_REF, commit: pin.resolved, directory };
        for (const ref of new Set([choices[0] ?? DEFAULT_REF, pinned.ref]))
          await this.refuseOtherCommit(url, ref, pinned);
        return pinned;
      };
      for (const alike of group)
        await this.findings.attemptFor(alike, async () => pins.set(alike, await pinOf(alike[0])));
      progress.advance();
    });
    await settleAll(pinning).finally(() => progress.finish());
    return pins;
  }

  /** An id means one commit for ever, so no lock may overrule it. Only the remote knows if it is an annotated tag's, or is missing. */
  private async refuseOtherCommit(
    url: string,
    ref: string,
    { ref: used, commit }: PinnedCommit,
  ): Promise<void> {
    const isInDoubt = (): boolean => mayBeOtherId(ref, commit, this.git.remote(url));
    if (!isInDoubt()) return;
    const choices = [...new Set([ref, used])];
    const found = (await this.git.pin(url, [choices]))(choices);
    // The remote's refs are known now, and it may be the name of one.
    if (found.ref !== ref || found.commit === commit || !isInDoubt()) return;
    throw new PupistryError(`${ref} is not commit ${commit}, at which it is locked.`, {
      advice:
        'Find out who changed the lock. "pupistry lock --update MODULE" takes what the Puppetfile names.',
    });
  }

  private reportFallback(request: GitRequest, used: string, source: string): void {
    const [preferred] = refChoices(request);
    if (used === preferred) return;
    const fallback = `so its :default_branch "${used}" is used.`;
    // Falling back is the everyday use of :control_branch. Elsewhere it may hide a misspelt or deleted ref.
    if (followsControlBranch(request.module))
      this.findings.notice(request, `${source} has no branch of that name, ${fallback}`);
    else this.findings.warn(request, `${source} has no "${preferred}", ${fallback}`);
  }
}

function followsControlBranch({ ref }: GitDeclaration): boolean {
  return ref !== null && typeof ref !== 'string';
}

function refChoices({ branch, module }: GitRequest): RefChoices {
  const preferred =
    typeof module.ref === 'string' ? module.ref : followsControlBranch(module) ? branch.name : DEFAULT_REF;
  return module.defaultBranch === null ? [preferred] : [preferred, module.defaultBranch];
}
