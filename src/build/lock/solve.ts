// Choosing one version of each module. It goes in librarian-puppet's order, breadth first and newest first, so
// both choose alike. Where that leads to a conflict librarian-puppet gives up, and this tries older releases.
import { PupistryError } from '../../basics/errors.js';
import { isInRange } from '../../basics/version-range.js';

const MOST_TRIES = 20_000;

export interface Requirement {
  /** The module's directory. The first requirement for a name decides whose module it gets. */
  name: string;
  /** `owner-name`, or the name alone. */
  slug: string;
  range: string | null;
  /** Undefined for a line of the Puppetfile. */
  by?: Choice;
}

export interface Choice {
  /** The requirement that brought it in. */
  first: Requirement;
  version: string;
}

export interface Catalog {
  /** The versions that could be taken, best first. Later ones are asked for only if those before will not do. */
  candidates(first: Requirement): AsyncIterable<string>;
  requirementsOf(choice: Choice): Promise<Requirement[]>;
}

/** Requirements for one module that could not be met together. */
export interface Conflict {
  requirements: Requirement[];
  versions: string[];
  /** False when a version meets them all, but had been ruled out for another reason. */
  isPlain: boolean;
}

export interface Solution {
  chosen: Map<string, Choice>;
  requirements: Requirement[];
  /** For each module that did not get the first version that was tried: that version, and why. */
  passedOver: Map<string, { version: string; conflict: Conflict }>;
}

interface Failure {
  conflict: Conflict;
  /** The modules whose other versions might help. The search jumps back over the rest. */
  culprits: Set<string>;
}

export async function solve(roots: readonly Requirement[], catalog: Catalog): Promise<Solution | Conflict> {
  const search = new Search(catalog, roots);
  return (await search.from(0))?.conflict ?? search;
}

export function meets(version: string, requirements: readonly Requirement[]): boolean {
  return requirements.every(({ range }) => range === null || version === range || isInRange(version, range));
}

/** Those that bind the module. One for another owner's module of that name does not. */
export function requirementsFor(first: Requirement, all: readonly Requirement[]): Requirement[] {
  const slug = first.slug.toLowerCase();
  return all.filter((other) => other.name === first.name && other.slug.toLowerCase() === slug);
}

class Search implements Solution {
  readonly chosen = new Map<string, Choice>();
  readonly requirements: Requirement[];
  readonly passedOver: Solution['passedOver'] = new Map();
  private tries = 0;

  constructor(
    private readonly catalog: Catalog,
    roots: readonly Requirement[],
  ) {
    this.requirements = [...roots];
  }

  /** Undefined once every requirement from this position on is met. A failure leaves all as it was. */
  async from(start: number): Promise<Failure | undefined> {
    const position = this.requirements.findIndex(({ name }, n) => n >= start && !this.chosen.has(name));
    const first = this.requirements[position];
    if (first === undefined) return undefined;
    const binding = requirementsFor(first, this.requirements);
    const culprits = new Set(binding.flatMap(({ by }) => by?.first.name ?? []));
    const failed: { version: string; conflict: Conflict }[] = [];
    for await (const version of this.catalog.candidates(first)) {
      if (!meets(version, binding)) continue;
      const failure = await this.attempt({ first, version }, position);
      if (failure === undefined) {
        if (failed[0] !== undefined) this.passedOver.set(first.name, failed[0]);
        return undefined;
      }
      if (!failure.culprits.delete(first.name)) return failure;
      for (const name of failure.culprits) culprits.add(name);
      failed.push({ version, conflict: failure.conflict });
    }
    const conflicts = failed.map(({ conflict }) => conflict);
    const conflict =
      conflicts.find(({ isPlain }) => isPlain) ?? conflicts[0] ?? (await this.conflictOf(first));
    return { conflict, culprits };
  }

  private async attempt(choice: Choice, position: number): Promise<Failure | undefined> {
    const { name, slug } = choice.first;
    if ((this.tries += 1) > MOST_TRIES) {
      throw new PupistryError(
        `No set of versions was found in ${MOST_TRIES} tries. The last was of ${slug}.`,
        {
          advice: 'Give narrower ranges in the Puppetfile.',
        },
      );
    }
    const added = await this.catalog.requirementsOf(choice);
    const { length } = this.requirements;
    this.requirements.push(...added);
    this.chosen.set(name, choice);
    const clash = added
      .flatMap((requirement) => this.chosen.get(requirement.name) ?? [])
      .find(({ first, version }) => !meets(version, requirementsFor(first, added)));
    const failure = clash
      ? { conflict: await this.conflictOf(clash.first), culprits: new Set([name, clash.first.name]) }
      : await this.from(position + 1);
    if (failure === undefined) return undefined;
    this.requirements.length = length;
    this.chosen.delete(name);
    return failure;
  }

  private async conflictOf(first: Requirement): Promise<Conflict> {
    const requirements = requirementsFor(first, this.requirements);
    const versions: string[] = [];
    for await (const version of this.catalog.candidates(first)) versions.push(version);
    return { requirements, versions, isPlain: !versions.some((version) => meets(version, requirements)) };
  }
}
