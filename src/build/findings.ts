import { PupistryError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { compareBytes, plural, someOf } from '../basics/text.js';
import { type ModuleDeclaration, declaredAt } from '../puppetfile/declaration.js';
import type { Branch } from '../sources/control-branches.js';
import { CacheDamage } from '../sources/git/cache-damage.js';

const BRANCHES_NAMED_IN_WARNINGS = 5;

/** Where something was found. */
export interface FindingPlace {
  branch: Branch;
  module?: Pick<ModuleDeclaration, 'name' | 'line' | 'file'>;
}

export interface BuildProblem {
  environment: string;
  branch: string;
  module: string | null;
  /** In the Puppetfile. */
  line: number | null;
  /** Only where that line is in a file that the Puppetfile evaluates. */
  file?: string;
  message: string;
  advice: string | null;
}

interface Finding extends FindingPlace {
  message: string;
  advice?: string | undefined;
}

/** Gathers what is wrong across environments, so that one run reports it all, and each thing once. */
export class BuildFindings {
  private readonly failures: Finding[] = [];
  private readonly warnings: Finding[] = [];
  private readonly notices: Finding[] = [];
  readonly broken = new Set<string>();

  constructor(private readonly log: Logger) {}

  /** Throws again what is no fault of the environment, such as a full disk or a damaged cache. */
  fail(place: FindingPlace, error: unknown): void {
    if (!(error instanceof PupistryError) || error instanceof CacheDamage) throw error;
    this.failures.push({ ...place, message: error.message, advice: error.advice });
    this.broken.add(place.branch.environment);
  }

  /** The result, or undefined once its failure is noted. */
  attempt<T>(place: FindingPlace, work: () => T | Promise<T>): Promise<T | undefined> {
    return this.attemptFor([place], work);
  }

  /** The same, for work that several places need. */
  async attemptFor<T>(places: readonly FindingPlace[], work: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      for (const place of places) this.fail(place, error);
      return undefined;
    }
  }

  warn(place: FindingPlace, message: string): void {
    this.warnings.push({ ...place, message });
  }

  notice(place: FindingPlace, message: string): void {
    this.notices.push({ ...place, message });
  }

  logRemarks(): void {
    for (const line of describe(this.notices, BRANCHES_NAMED_IN_WARNINGS)) this.log.info(line);
    for (const line of describe(this.warnings, BRANCHES_NAMED_IN_WARNINGS)) this.log.warn(line);
  }

  describeBroken(): string {
    const problems = describe(this.failures, Infinity).join('\n').replace(/^/gm, '  ');
    return `${plural(this.broken.size, 'environment is', 'environments are')} broken.\n${problems}`;
  }

  problems(): BuildProblem[] {
    return inOrder(this.failures).map(({ branch, module, message, advice }) => ({
      environment: branch.environment,
      branch: branch.name,
      module: module?.name ?? null,
      line: module?.line ?? null,
      ...(module?.file !== undefined && { file: module.file }),
      message: this.log.redact(message),
      advice: advice === undefined ? null : this.log.redact(advice),
    }));
  }
}

function inOrder(findings: readonly Finding[]): Finding[] {
  return findings.toSorted(
    (one, other) =>
      compareBytes(one.branch.environment, other.branch.environment) ||
      (one.module?.line ?? 0) - (other.module?.line ?? 0),
  );
}

function describe(findings: readonly Finding[], mostBranches: number): string[] {
  const branchesByText = new Map<string, Set<string>>();
  for (const { branch, module, message, advice } of inOrder(findings)) {
    const where = module === undefined ? '' : `, module ${module.name} (${declaredAt(module)})`;
    const text = `${where}: ${message}${advice === undefined ? '' : `\n${advice}`}`.replaceAll('\n', '\n  ');
    branchesByText.set(text, (branchesByText.get(text) ?? new Set<string>()).add(branch.label));
  }
  return [...branchesByText].map(([text, branches]) => {
    const named = someOf([...branches], mostBranches);
    return `${branches.size === 1 ? 'Branch' : 'Branches'} ${named}${text}`;
  });
}
