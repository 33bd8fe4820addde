import type { Sent } from '../../sharing/receive.js';
import { type LiveChoice, readLive } from '../sharing/live.js';
import { withExchange } from '../sharing/settle.js';
import { settleFleets } from './fleets.js';
import { join } from 'node:path';
import { ExitCode } from '../../basics/errors.js';
import { Contents } from '../../inspect/diff/contents.js';
import { type ReleaseChoice, identify, withComparedReleases } from '../../inspect/diff/diff-releases.js';
import type { Context } from '../../settings/context.js';
import { type CompileJob, type Compiled, compileNodes } from '../compile.js';
import { readDataSecrets } from '../mask.js';
import { type Secrets, createMasker } from '../masker.js';
import { isCalled, unknownNode } from '../nodes.js';
import { type UnpackedEnvironment, type Workspace, withWorkspace } from '../workspace.js';
import { CatalogFindings } from './findings.js';
import {
  type DiffSelection,
  type EnvironmentPair,
  type Sides,
  chooseEnvironments,
  openPair,
} from './pairs.js';
import { CatalogComparer } from './resource-changes.js';
import type { CatalogDiff, ComparedEnvironment, NodeName } from './result.js';

export interface CatalogOptions extends DiffSelection, LiveChoice {
  manifests?: readonly string[] | undefined;
  /** Count the lines of contents, but keep no hunks. */
  stat?: boolean | undefined;
  /** Do not mask HieraCrypt's data. Sensitive values stay hidden. */
  showData?: boolean | undefined;
}

interface Comparison {
  context: Context;
  workspace: Workspace;
  options: CatalogOptions;
  comparer: CatalogComparer;
  findings: CatalogFindings;
  live: readonly Sent[] | undefined;
}

/** So many share one start of Puppet, and are on disk together. */
const ENVIRONMENTS_AT_ONCE = 8;

export function diffCatalogs(
  context: Context,
  options: CatalogOptions & ReleaseChoice,
): Promise<CatalogDiff> {
  return withComparedReleases(context, options, (from, to) =>
    compareCatalogs(context, { from, to }, options),
  );
}

/** A new side that does not compile fails the command. An old one does not: the change may be its repair. */
export function exitCodeOf({ errors, environments }: CatalogDiff): ExitCode {
  if (errors.some(({ side, nodes }) => side === 'to' && nodes.length > 0)) return ExitCode.puppetFailed;
  const unread =
    errors.some(({ side }) => side === 'facts') ||
    environments.some(({ skipped }) => skipped === 'unreadable');
  return unread ? ExitCode.failed : ExitCode.done;
}

export async function compareCatalogs(
  context: Context,
  sides: Sides,
  options: CatalogOptions,
): Promise<CatalogDiff> {
  const { names, against } = chooseEnvironments(sides, options);
  const live = await readLive(context, options);
  return withWorkspace(context, async (workspace) => {
    const contents = new Contents(join(await workspace.scratch(), 'contents'));
    const findings = new CatalogFindings();
    const comparer = new CatalogComparer(contents, options.stat !== true);
    const environments = await compareAll(
      { context, workspace, options: { ...options, against }, comparer, findings, live },
      sides,
      names,
    ).finally(() => contents.close());
    return {
      from: sides.from === undefined ? null : identify(sides.from),
      to: identify(sides.to),
      environments,
      groups: findings.groups(),
      errors: findings.errors(),
    };
  });
}

async function compareAll(
  comparison: Comparison,
  sides: Sides,
  names: string[],
): Promise<ComparedEnvironment[]> {
  const { workspace, options, findings } = comparison;
  const results: ComparedEnvironment[] = [];
  const unmatched = new Set(options.nodes);
  const known = new Set<string>();
  let waiting: EnvironmentPair[] = [];
  for (const name of names) {
    const pair = await openPair(workspace, sides, name, options, findings);
    results.push(pair.result);
    for (const node of pair.known) {
      known.add(node.name);
      for (const wanted of unmatched) if (isCalled(node, wanted)) unmatched.delete(wanted);
    }
    if (pair.result.skipped === null) waiting.push(pair);
    else discard(workspace, pair);
    if (waiting.length < ENVIRONMENTS_AT_ONCE) continue;
    await comparePairs(comparison, waiting);
    waiting = [];
  }
  const [unknown] = unmatched;
  if (unknown !== undefined && findings.errors().length === 0) throw unknownNode(unknown, [...known]);
  await comparePairs(comparison, waiting);
  return results;
}

async function comparePairs(comparison: Comparison, pairs: EnvironmentPair[]): Promise<void> {
  const { context, workspace, options, findings } = comparison;
  const { manifests, showData } = options;
  const fleets = await settleFleets(context, workspace, pairs, { manifests, live: comparison.live });
  const jobs = pairs.flatMap((pair) =>
    pair.chosen.flatMap((node): CompileJob[] =>
      'error' in node
        ? []
        : unpackedOf(pair).map((environment) => {
            const [job, fleet] = [{ environment, node, manifests }, fleets.get(environment)];
            return fleet === undefined ? job : withExchange({ ...job, fleet });
          }),
    ),
  );
  const secrets = new Map<UnpackedEnvironment, Secrets[]>();
  for (const pair of showData === true ? [] : pairs) {
    const both = await dataSecretsOf(pair);
    for (const environment of unpackedOf(pair)) secrets.set(environment, both);
  }
  const secretsOf = (environment: UnpackedEnvironment): Secrets[] => secrets.get(environment) ?? [];
  const compiled = compileNodes(context, workspace, jobs, { resources: true, secretsOf });
  const next = async (): Promise<Compiled> => (await compiled.next()).value as Compiled;

  for (const pair of pairs) {
    for (const node of pair.chosen) {
      const named = { environment: pair.result.name, name: node.name };
      if ('error' in node)
        findings.addErrors('facts', named, [{ message: node.error, file: null, line: null }]);
      const status =
        'error' in node
          ? 'failed'
          : await compareNode(comparison, named, pair.before && (await next()), await next(), secretsOf);
      pair.result.nodes.push({ name: node.name, status });
    }
    discard(workspace, pair);
  }
}

async function compareNode(
  { comparer, findings }: Comparison,
  node: NodeName,
  before: Compiled | undefined,
  after: Compiled,
  secretsOf: (environment: UnpackedEnvironment) => Secrets[],
): Promise<ComparedEnvironment['nodes'][number]['status']> {
  findings.addErrors('from', node, before?.errors ?? []);
  findings.addErrors('to', node, after.errors);
  const sides = [before, after].filter((side) => side !== undefined);
  if (sides.some(({ catalogs }) => catalogs === undefined)) return 'failed';
  const mask = createMasker(...sides.map(({ sensitive }) => sensitive), ...secretsOf(after.job.environment));
  const changes = await comparer.compare(before, after, mask);
  findings.addChanges(node, changes);
  return after.errors.length > 0 ? 'failed' : changes.length > 0 ? 'changed' : 'unchanged';
}

/** The old side first. */
function unpackedOf({ before, after }: EnvironmentPair): UnpackedEnvironment[] {
  return [before, after].filter((environment) => environment !== undefined);
}

/** When HieraCrypt is turned on or off, what one side withholds is no less secret on the other. */
function dataSecretsOf(pair: EnvironmentPair): Promise<Secrets[]> {
  const sides = unpackedOf(pair);
  const withheld = new Set(sides.flatMap((environment) => [...environment.withheld]));
  return Promise.all(sides.map(({ directory }) => readDataSecrets({ directory, withheld })));
}

function discard(workspace: Workspace, pair: EnvironmentPair): void {
  for (const environment of unpackedOf(pair)) workspace.discard(environment);
}
