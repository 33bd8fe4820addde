import { printableLines } from '../../basics/printable.js';
import { formatTable } from '../../basics/table.js';
import { plural, someOf } from '../../basics/text.js';
import type { IndexedModule } from '../../format/artifact-index.js';
import { shortId } from '../../format/names.js';
import type { UnmetDependency } from '../../puppet/metadata/dependencies.js';
import type { NewerVersions } from './newer-versions.js';

const ENVIRONMENTS_NAMED = 3;

interface FindingKinds {
  outdated: Pick<IndexedModule, 'name' | 'type' | 'source'> & { current: string | null } & NewerVersions;
  deprecated: Pick<IndexedModule, 'name' | 'source'> & { reason: string | null; successor: string | null };
  /** Releases in use that their owners have deleted from the Forge. */
  withdrawn: Pick<IndexedModule, 'name' | 'source'> & { current: string | null };
  unmetDependencies: UnmetDependency;
  /** What could not be checked. The source is null for a Puppetfile. */
  failures: { source: string | null; message: string };
}

type Kind = keyof FindingKinds;
type Finding<K extends Kind> = FindingKinds[K] & { environments: string[] };

/** What `pupistry outdated --json` prints: a list for each kind of finding. */
export type OutdatedReport = { version: string; environments: string[] } & { [K in Kind]: Finding<K>[] };

/** Lists each finding once, with the environments that share it. */
export class OutdatedFindings {
  readonly #found: { [K in Kind]: Map<string, Finding<K>> } = {
    outdated: new Map(),
    deprecated: new Map(),
    withdrawn: new Map(),
    unmetDependencies: new Map(),
    failures: new Map(),
  };

  add<K extends Kind>(kind: K, facts: FindingKinds[K], environment: string): void {
    const key = JSON.stringify(facts);
    const finding: Finding<K> = this.#found[kind].get(key) ?? { ...facts, environments: [] };
    if (!finding.environments.includes(environment)) finding.environments.push(environment);
    this.#found[kind].set(key, finding);
  }

  report(version: string, environments: string[]): OutdatedReport {
    return {
      version,
      environments,
      outdated: this.#sorted('outdated'),
      deprecated: this.#sorted('deprecated'),
      withdrawn: this.#sorted('withdrawn'),
      unmetDependencies: this.#sorted('unmetDependencies'),
      failures: this.#sorted('failures'),
    };
  }

  /** Answers arrive in any order. */
  #sorted<K extends Kind>(kind: K): Finding<K>[] {
    return [...this.#found[kind]]
      .sort(([one], [other]) => (one < other ? -1 : 1))
      .map(([, finding]) => ({ ...finding, environments: finding.environments.toSorted() }));
  }
}

export function describeOutdated(report: OutdatedReport): string {
  const { outdated, deprecated, withdrawn, unmetDependencies, failures } = report;
  const where = ({ environments }: { environments: string[] }): string =>
    describeEnvironments(environments, report.environments.length);
  const sections = [
    section(
      'Newer versions',
      ['MODULE', 'CURRENT', 'SAME MAJOR', 'LATEST', 'SOURCE', 'ENVIRONMENTS'],
      outdated.map((pin) => [pin.name, pin.current, pin.latestInMajor, pin.latest, pin.source, where(pin)]),
    ),
    section(
      'Deprecated on the Forge',
      ['MODULE', 'SUCCESSOR', 'ENVIRONMENTS', 'REASON'],
      deprecated.map((module) => [module.source, module.successor, where(module), module.reason]),
    ),
    section(
      'Withdrawn from the Forge',
      ['MODULE', 'CURRENT', 'ENVIRONMENTS'],
      withdrawn.map((release) => [release.source, release.current, where(release)]),
    ),
    section(
      'Unmet dependencies',
      ['MODULE', 'NEEDS', 'VERSION', 'FOUND', 'ENVIRONMENTS'],
      unmetDependencies.map((need) => [
        need.module,
        need.dependency,
        need.requirement,
        describeFound(need),
        where(need),
      ]),
    ),
    failures.length > 0 &&
      ['Not checked:', ...failures.map((each) => printableLines(`  ${each.message} (${where(each)})`))].join(
        '\n',
      ),
  ].filter((text) => text !== false);
  const heading = `Checked ${plural(report.environments.length, 'environment')} of the last build, ${shortId(report.version)}.`;
  if (sections.length === 0) return `${heading} No pin has a newer version, and every dependency is met.`;
  return [heading, ...sections].join('\n\n');
}

function section(title: string, columns: string[], rows: (string | null)[][]): string | false {
  const cells = rows.map((row) => row.map((cell) => cell ?? '-'));
  return rows.length > 0 && `${title}:\n${formatTable([columns, ...cells], '  ')}`;
}

function describeFound({ reason, installed }: UnmetDependency): string {
  const version = installed?.version ?? 'no version';
  switch (reason) {
    case 'missing':
      return 'nothing';
    case 'otherOwner':
      return `${installed?.name} ${version} (another owner)`;
    case 'wrongVersion':
      return version;
    case 'notComparable':
      return `${version} (cannot compare)`;
  }
}

function describeEnvironments(names: readonly string[], total: number): string {
  if (names.length === total && total > 1) return 'all';
  return names.length > ENVIRONMENTS_NAMED + 1 ? someOf(names, ENVIRONMENTS_NAMED) : names.join(', ');
}
