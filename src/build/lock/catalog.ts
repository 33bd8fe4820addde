// What the solver may choose from: the Forge's releases, and the one version of any other module.
import { PupistryError, withContext } from '../../basics/errors.js';
import type { ProgressMeter } from '../../basics/log.js';
import { memo } from '../../basics/tasks.js';
import { excerpt } from '../../basics/text.js';
import { byPreference, isRange } from '../../basics/version-range.js';
import { asSlug } from '../../puppet/metadata/dependencies.js';
import { type Metadata, parseMetadata } from '../../puppet/metadata/metadata.js';
import type { ForgeDeclaration, ModuleDeclaration } from '../../puppetfile/declaration.js';
import type { Puppetfile } from '../../puppetfile/read.js';
import type { DownloadSources } from '../../sources/downloads.js';
import { chainOf } from './explain.js';
import { dependencyOf, exclusionsOf } from './obey.js';
import { type Catalog, type Choice, type Requirement, meets } from './solve.js';
import type { Kept } from './starting-pins.js';

/** What librarian-puppet takes a module for, when it does not say. */
export const NO_VERSION = '0.0.1';
const MOST_RELEASES = 10_000;
const MOST_DEPENDENCIES = 1000;

export interface CatalogInputs {
  puppetfile: Puppetfile;
  kept: ReadonlyMap<string, Kept>;
  /** Of the modules that are not from the Forge. */
  metadata: ReadonlyMap<string, Metadata | undefined>;
  downloads: DownloadSources;
  dependencies: boolean;
}

export class ModuleCatalog implements Catalog {
  private readonly declared: Map<string, ModuleDeclaration>;
  private readonly excluded: string[];
  private readonly releases = memo<Promise<Metadata | undefined>>();
  private readonly sorted = memo<string[]>();
  private readonly askedAhead = new Set<string>();
  private opened = 0;

  constructor(private readonly inputs: CatalogInputs) {
    this.declared = new Map(inputs.puppetfile.modules.map((module) => [module.name, module]));
    this.excluded = exclusionsOf(inputs.puppetfile);
  }

  /** The Puppetfile's lines. Those of `favoured` come first, and so get their newest version. */
  roots(favoured: readonly string[], progress: ProgressMeter): Requirement[] {
    const roots = [...this.declared.values()].map((module): Requirement => {
      const asked = module.type === 'forge' ? module.version : null;
      const range =
        typeof asked === 'string' ? asked : asked !== null && 'range' in asked ? asked.range : null;
      // No dependency's name matches that of a local module, so none binds it.
      return { name: module.name, slug: module.type === 'local' ? ':local' : asSlug(module.title), range };
    });
    for (const root of roots) void this.askAhead(root).then(() => progress.advance());
    return roots.toSorted(
      (one, other) => Number(favoured.includes(other.name)) - Number(favoured.includes(one.name)),
    );
  }

  async *candidates(first: Requirement): AsyncGenerator<string, void, void> {
    const module = this.declared.get(first.name);
    if (module !== undefined && module.type !== 'forge')
      return yield this.inputs.metadata.get(first.name)?.version ?? NO_VERSION;
    if (typeof module?.version === 'string') return yield module.version;
    const locked = this.keptOf(first)?.release?.version;
    if (locked !== undefined) yield locked;
    if (locked !== undefined && module !== undefined) return;
    const { currentVersion, versions } = await this.inChain(
      first,
      this.inputs.downloads.forge.module(first.slug),
    );
    // With no range, a build without a lock would take the release that the Forge calls current.
    const current =
      module !== undefined && first.range === null && currentVersion !== null ? [currentVersion] : [];
    yield* [...new Set([...current, ...this.sorted(first.slug, () => byPreference(versions))])].filter(
      (version) => version !== locked,
    );
  }

  async requirementsOf(choice: Choice): Promise<Requirement[]> {
    if (!this.inputs.dependencies) return [];
    const requirements = await this.readRequirements(choice);
    for (const one of requirements) if (!this.declared.has(one.name)) void this.askAhead(one);
    return requirements;
  }

  /** The declaration that fetches this release, and holds it to its checksum if that is known. */
  declarationOf({ first, version }: Choice): ForgeDeclaration {
    const module = this.declared.get(first.name);
    const kept = this.keptOf(first);
    return {
      ...(module?.type === 'forge' ? module : dependencyOf(this.inputs.puppetfile, first.slug, first)),
      version,
      pin: kept?.release?.version === version ? kept.pin : undefined,
    };
  }

  isFromForge(name: string): boolean {
    return (this.declared.get(name)?.type ?? 'forge') === 'forge';
  }

  private async readRequirements(choice: Choice): Promise<Requirement[]> {
    const { first, version } = choice;
    const metadata = this.isFromForge(first.name)
      ? await this.inChain(
          first,
          this.releases(`${first.slug} ${version}`, () => this.metadataOf(choice)),
        )
      : this.inputs.metadata.get(first.name);
    const refuse = (fault: string): PupistryError =>
      new PupistryError(`${chainOf(choice)}: its metadata.json ${fault}.`, {
        advice:
          'Choose another version of it in the Puppetfile, or leave that dependency out with an exclusion line.',
      });
    const listed = metadata?.dependencies ?? [];
    if (listed.length > MOST_DEPENDENCIES) throw refuse(`has more than ${MOST_DEPENDENCIES} dependencies`);
    return listed.flatMap(({ name: title, version_requirement: range }) => {
      const slug = asSlug(title);
      const [, owner, name = ''] = /^(?:(\w{1,255})-)?(\w{1,255})$/.exec(slug) ?? [];
      if (this.excluded.includes(slug.toLowerCase())) return [];
      if (owner === undefined && !this.declared.has(name))
        throw refuse(`needs "${excerpt(title)}", which is not a name such as "owner/name"`);
      if (range !== null && !isRange(range))
        throw refuse(`needs ${slug} "${excerpt(range)}", which is not a range of versions`);
      return { name, slug, range: range?.replace(/\s+/g, ' ') ?? null, by: choice };
    });
  }

  private async metadataOf(choice: Choice): Promise<Metadata | undefined> {
    if ((this.opened += 1) > MOST_RELEASES)
      throw new PupistryError(`More than ${MOST_RELEASES} releases would have to be looked at.`);
    const { downloads } = this.inputs;
    const declaration = this.declarationOf(choice);
    // Asking saves a download for each release that is passed over. Some private Forges do not tell.
    const told = declaration.pin
      ? undefined
      : await downloads.forge.release(declaration.source, choice.version);
    if (told?.metadata?.dependencies) return told.metadata;
    return parseMetadata(await (await downloads.resolve(declaration)).metadata());
  }

  /** The search puts one question at a time, so the likeliest are put early. It meets any failure again itself. */
  private async askAhead(first: Requirement): Promise<void> {
    if (this.askedAhead.has(`${first.slug} ${first.range}`)) return;
    this.askedAhead.add(`${first.slug} ${first.range}`);
    const ask = async (): Promise<unknown> => {
      for await (const version of this.candidates(first))
        if (meets(version, [first]))
          return this.inputs.dependencies && this.readRequirements({ first, version });
      return undefined;
    };
    await ask().catch(() => undefined);
  }

  private keptOf({ name, slug }: Requirement): Kept | undefined {
    const kept = this.inputs.kept.get(name);
    return kept?.release?.slug.toLowerCase() === slug.toLowerCase() ? kept : undefined;
  }

  private inChain<T>({ slug, by }: Requirement, work: Promise<T>): Promise<T> {
    return work.catch((error: unknown) => {
      throw withContext(`${chainOf(by)} needs ${slug}`, error);
    });
  }
}
