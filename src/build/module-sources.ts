import { PupistryError } from '../basics/errors.js';
import { groupBy } from '../basics/group-by.js';
import { memo, settleAll } from '../basics/tasks.js';
import { MiB } from '../basics/units.js';
import type { GitDeclaration, InstalledDeclaration, ModuleDeclaration } from '../puppetfile/declaration.js';
import type { Branch } from '../sources/control-branches.js';
import type { DownloadSources } from '../sources/downloads.js';
import { checkoutEntries } from '../sources/git/checkout.js';
import type { GitSources } from '../sources/git/git-sources.js';
import type { PinnedCommit, RefChoices } from '../sources/git/pin-modules.js';
import { mayBeOtherId } from '../sources/git/revisions.js';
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
    const requests = await this.allowedOf(declared);
    const fromGit = requests.filter((request): request is GitRequest => request.module.type === 'git');
    const downloading = requests.map(async ({ branch, module }) => {
      if (module.type === 'git') return;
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

  private async allowedOf(requests: readonly ModuleRequest[]): Promise<ModuleRequest[]> {
    const allowed: ModuleRequest[] = [];
    for (const request of requests) {
      const { type, source } = request.module;
      await this.findings.attempt(request, () => {
        const warning = type === 'forge' ? undefined : checkLocalSource(this.context.settings, source);
        if (warning !== undefined) this.findings.warn(request, warning);
        allowed.push(request);
      });
    }
    return allowed;
  }

  private async resolveFromGit(requests: readonly GitRequest[]): Promise<void> {
    const pins = await this.pinAll(requests);
    const treeOf = this.git.treesOf([...pins.values()]);
    const once = memo<Promise<ResolvedModule>>();
    for (const [request, pin] of pins) {
      const { source } = this.git.remote(request.module.source);
      const omit = excludesSpec(request.module, this.context.settings) ? [SPEC] : [];
      const open = async (): Promise<ResolvedModule> => {
        const repo = { tree: await treeOf(pin), url: request.module.source };
        const warn = (text: string): void => this.findings.warn(request, text);
        const tree = await completeTree(this.git, repo, warn, { omit, isModule: true });
        const entries: ResolvedModule['entries'] = (hints) => checkoutEntries(tree, hints);
        const metadata = async (): Promise<Buffer | undefined> => {
          const file = await tree.findFile('metadata.json', { allowBrokenLink: true });
          return file && tree.content(file, LARGEST_METADATA);
        };
        return {
          source,
          ref: pin.ref,
          resolved: pin.commit,
          contentKey: `git tree ${tree.key}`,
          entries,
          metadata,
        };
      };
      const resolved = await this.findings.attempt(request, () =>
        once(`${source}\n${pin.ref}\n${pin.commit}\n${omit.length}`, open),
      );
      if (resolved !== undefined) this.resolved.set(request.module, resolved);
      if (request.module.pin === undefined) this.reportFallback(request, pin.ref, source);
    }
  }

  private async pinAll(requests: readonly GitRequest[]): Promise<Map<GitRequest, PinnedCommit>> {
    const byUrl = groupBy(requests, ({ module }) => module.source);
    const pins = new Map<GitRequest, PinnedCommit>();
    const progress = this.context.log.progress('Checking git modules', byUrl.size);
    const pinning = [...byUrl].map(async ([url, group]) => {
      const floating = group.filter(({ module }) => module.pin === undefined).map(refChoices);
      const commits = group.flatMap(({ module }) => module.pin?.resolved ?? []);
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
      for (const request of group)
        await this.findings.attempt(request, async () => pins.set(request, await pinOf(request)));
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
