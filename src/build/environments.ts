import pLimit from 'p-limit';
import { checkEntryPath } from '../artifact/part-writer.js';
import { withoutCredentials } from '../basics/address.js';
import { memo, settleAll } from '../basics/tasks.js';
import { ARCHIVE_ROOT } from '../format/artifact-index.js';
import type { EnvironmentLayout, PlacedModule } from '../format/environment-layout.js';
import type { ModuleDeclaration } from '../puppetfile/declaration.js';
import { type Branch, configuredRepos } from '../sources/control-branches.js';
import type { GitSources } from '../sources/git/git-sources.js';
import type { ResolvedModule, SourceContext } from '../sources/resolved-module.js';
import { fetchEarlierCommit } from './complete-tree.js';
import { checkComposedData } from './composed-data.js';
import { checkConnect } from './connect-files.js';
import { controlRecipe, r10kDeployRecord } from './control-part.js';
import { PuppetfileCache, isInstalled } from './declarations.js';
import type { BuildFindings } from './findings.js';
import type { Head } from './heads.js';
import type { ProtectingContext, Protection } from './hieracrypt/protect.js';
import { warnOfLeftovers } from './leftovers.js';
import { type LinkedModule, linkRecipe } from './link-part.js';
import { modulesOfBranch } from './lock/branch-modules.js';
import { type ModuleNotes, excludesSpec, isControlRepo, moduleRecipe } from './module-part.js';
import { checkModulePaths } from './module-paths.js';
import { ModuleSources } from './module-sources.js';
import { type CachedPart, PartCache, type PartRecipe } from './part-cache.js';
import { checkNames } from './roster/near-misses.js';
import { type Enrolment, obtainRoster } from './roster/roster-part.js';
import { checkTokens } from './unanswered-tokens.js';
import { unfetchedWarnings } from './unfetched-content.js';

/** Enough to keep git, this thread and zlib's threads busy together. */
const PARTS_AT_ONCE = 3;

export interface BuildContext extends SourceContext, ProtectingContext {
  /** The result never leaves this machine, so it needs no links, and its data stays in clear. */
  local?: boolean;
  /** Told of each module that has HieraCrypt node files. */
  onEnrolledModule?: (name: string) => void;
  /** Told of each environment that has stand-ins for its secrets, and why. */
  onStandIns?: (environment: string, reason: string) => void;
  /** In a local build, told of a tree that may have something to decrypt, while it can still be read. */
  onLocalSecrets?: (head: Head) => Promise<void>;
}

interface Plan extends Head {
  modules: ModuleDeclaration[];
}

/** What is the same in every environment that has the module. */
interface PackedModule {
  shared: CachedPart<ModuleNotes>;
  warnings: string[];
}

type Resolved = ReadonlyMap<ModuleDeclaration, ResolvedModule>;

/** Turns branches into parts in the cache: first all Puppetfiles, then all their modules, then the parts. */
export class EnvironmentBuilder {
  private readonly parts: PartCache;
  private readonly writing = pLimit(PARTS_AT_ONCE);
  /** One environment's data is in memory at a time. */
  private readonly encrypting = pLimit(1);
  private readonly moduleParts = memo<Promise<PackedModule>>();

  constructor(
    private readonly context: BuildContext,
    private readonly git: GitSources,
    private readonly findings: BuildFindings,
  ) {
    this.parts = new PartCache(context.settings);
  }

  /** The environments that could be built. The problems of the others are in the findings. */
  async build(heads: readonly Head[]): Promise<EnvironmentLayout[]> {
    const plans = await this.plan(heads);
    const sources = new ModuleSources(this.context, this.git, this.findings);
    try {
      const requests = plans.flatMap(({ branch, modules }) =>
        modules.filter(isInstalled).map((module) => ({ branch, module })),
      );
      const resolved = await sources.resolve(requests);
      const progress = this.context.log.progress('Packing environments', plans.length);
      const packing = plans.map((plan) => this.pack(plan, resolved).finally(() => progress.advance()));
      const layouts = await settleAll(packing).finally(() => progress.finish());
      this.context.log.debug(`Parts that were not in the cache: ${this.parts.written}.`);
      return layouts.filter((layout) => layout !== undefined);
    } finally {
      await sources.close();
    }
  }

  private async plan(heads: readonly Head[]): Promise<Plan[]> {
    const declarations = new PuppetfileCache(this.context.settings, this.context.log);
    const plans: Plan[] = [];
    for (const head of heads) {
      const { branch, tree } = head;
      await this.findings.attempt({ branch }, async () => {
        const { modules, warnings } = await modulesOfBranch(this.context.settings, declarations, head);
        for (const warning of warnings) this.findings.warn({ branch }, warning);
        await checkModulePaths(branch, tree, modules, this.findings);
        plans.push({ ...head, modules });
      });
    }
    return plans;
  }

  private async pack(plan: Plan, resolved: Resolved): Promise<EnvironmentLayout | undefined> {
    const { branch, modules, workingTree } = plan;
    const placed: PlacedModule[] = [];
    const linked: LinkedModule[] = [];
    const shared = await settleAll(
      modules.map((module) => this.packModule(branch, module, resolved.get(module))),
    );
    for (const [position, module] of modules.entries()) {
      const { name, path, type } = module;
      const { source = null, ref = null, resolved: id = null } = resolved.get(module) ?? {};
      const own = shared[position];
      const shown = module.maskedSource ?? source;
      placed.push({ name, path, part: own?.part ?? null, type, source: shown, ref, resolved: id });
      if (own !== undefined) linked.push({ path, shared: own });
    }
    return this.findings.attempt({ branch }, async () => {
      for (const warning of await checkConnect(this.context.settings, plan.tree))
        this.findings.warn({ branch }, warning);
      // Even a broken environment's own files are read, so that this run reports their problems too.
      await this.findings.attempt({ branch }, () => checkComposedData(this.context.settings, plan.tree));
      const protection = await this.protect(plan, linked);
      const enrolment = await this.enrol(plan);
      const control = await this.obtain(controlRecipe(plan, placed, protection?.omitted, enrolment?.omitted));
      for (const warning of unfetchedWarnings(control.notes, this.context.settings, plan.filters))
        this.findings.warn({ branch }, warning);
      if (protection?.hasSecretsLevel !== true) await this.answerTokens(plan, control.notes.mayNameSecrets);
      await warnOfLeftovers(this.context, plan, resolved, this.findings);
      if (this.findings.broken.has(branch.environment)) return undefined;
      const deployRecord = (protection ?? enrolment) && r10kDeployRecord(plan, placed);
      const links =
        this.context.local || (linked.length === 0 && deployRecord === undefined)
          ? null
          : await this.obtain(
              linkRecipe(branch.environment, linked, this.context.settings.build.links, deployRecord),
            );
      return {
        name: branch.environment,
        branch: branch.name,
        source: withoutCredentials(branch.url),
        commit: branch.commit,
        ...(branch.subdirectory !== null && { subdirectory: branch.subdirectory }),
        ...(workingTree && { workingTree }),
        control: control.part,
        links: links?.part ?? null,
        modules: placed,
        ...(protection && { packages: protection.packages, packaging: protection.packaging }),
        ...(protection?.denied && { denied: protection.denied }),
        ...(protection?.decryptedBy && { decryptedBy: protection.decryptedBy }),
        ...(enrolment && { roster: enrolment.part }),
      };
    });
  }

  private async answerTokens(plan: Plan, mayNameSecrets = false): Promise<void> {
    const { settings, local = false, onLocalSecrets } = this.context;
    const { hieracrypt, decrypt } = settings.build;
    const circumstances = { delivers: local || hieracrypt, modules: plan.modules.map(({ path }) => path) };
    const isOurs = mayNameSecrets && (await checkTokens(settings, plan.tree, circumstances));
    if (isOurs || decrypt.eyaml !== null || decrypt.sops) await onLocalSecrets?.(plan);
  }

  /** Undefined when the environment has no roster. */
  private async enrol({ branch, tree }: Head): Promise<Enrolment | undefined> {
    const misnamed = await checkNames(tree);
    for (const warning of misnamed) this.findings.warn({ branch }, warning);
    const enrolment = await obtainRoster(this.context.settings, tree, branch.environment);
    if (this.context.local) return enrolment;
    for (const warning of enrolment?.warnings ?? []) this.findings.warn({ branch }, warning);
    return enrolment;
  }

  /** Undefined when HieraCrypt is off. */
  private async protect(head: Head, modules: readonly LinkedModule[]): Promise<Protection | undefined> {
    if (this.context.local || !this.context.settings.build.hieracrypt) return undefined;
    const fetchCommit = async (id: string, folder?: string): Promise<void> => {
      // A working tree needs no control repo in the settings.
      if (configuredRepos(this.context.settings).length > 0)
        await fetchEarlierCommit(this.git, head.branch.url, id, folder);
    };
    const { protectEnvironment } = await import('./hieracrypt/protect.js');
    const protection = await this.encrypting(() =>
      protectEnvironment(this.context, { ...head, modules, fetchCommit }),
    );
    for (const warning of protection.warnings) this.findings.warn({ branch: head.branch }, warning);
    if (protection.standIns !== undefined)
      this.context.onStandIns?.(head.branch.environment, protection.standIns);
    return protection;
  }

  private async packModule(
    branch: Branch,
    module: ModuleDeclaration,
    resolved: ResolvedModule | undefined,
  ): Promise<CachedPart<ModuleNotes> | undefined> {
    if (resolved === undefined) return undefined;
    const excludeSpec = excludesSpec(module, this.context.settings);
    const key = `${module.name} ${excludeSpec} ${resolved.contentKey}`;
    return this.findings.attempt({ branch, module }, async () => {
      const { shared, warnings } = await this.moduleParts(key, async () => {
        const part = await this.obtain(moduleRecipe(module.name, resolved, excludeSpec));
        if (isControlRepo(part.notes)) this.context.onEnrolledModule?.(module.name);
        return { shared: part, warnings: unfetchedWarnings(part.notes, this.context.settings) };
      });
      for (const path of shared.notes.extremes)
        checkEntryPath(`${ARCHIVE_ROOT}/${branch.environment}`, `${module.path}/${path}`);
      for (const warning of warnings) this.findings.warn({ branch, module }, warning);
      return shared;
    });
  }

  private obtain<Notes>(recipe: PartRecipe<Notes>): Promise<CachedPart<Notes>> {
    return this.writing(() => this.parts.obtain(recipe));
  }
}
