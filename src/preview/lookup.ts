import type { Exchange } from '../puppet/exchange.js';
import { stringify } from 'yaml';
import { ExitCode, PupistryError, UsageError, inContext } from '../basics/errors.js';
import { printableLines } from '../basics/printable.js';
import { someOf } from '../basics/text.js';
import { type KnownEnvironment, chooseEnvironment, findNamed } from '../environment/choose.js';
import { type EnvironmentLayout, findEnvironment } from '../format/environment-layout.js';
import type { Context } from '../settings/context.js';
import type { Settings } from '../settings/schema.js';
import { readLastBuild } from '../workstation/last-build.js';
import { type CatalogValue, type CompileProblem, formatProblem } from './catalog.js';
import { findFault } from './compile.js';
import { type JobResult, type PuppetJob, failedJob, runJobs } from './jobs.js';
import { findLookupNode } from './lookup-node.js';
import { derivedSecrets, readDataSecrets, sensitiveSecrets, withoutQuotedData } from './mask.js';
import { MASK, type Masker, Secrets, createMasker } from './masker.js';
import { shownValue, unwrapped } from './values.js';
import { type UnpackedEnvironment, type Workspace, withWorkspace } from './workspace.js';

export interface NodeChoice {
  node: string;
  environment?: string | undefined;
  manifest?: string | undefined;
}

export interface LookupOptions extends NodeChoice {
  key: string;
  /** In place of what `lookup_options` says. */
  merge?: string | undefined;
  explain?: boolean | undefined;
  /** Show HieraCrypt's data and Sensitive values. */
  showData?: boolean | undefined;
}

/** What `pupistry lookup --json` prints. These keys are promised. */
export interface LookupResult {
  key: string;
  node: string;
  environment: string;
  found: boolean;
  value: CatalogValue;
  /** Whether anything in `value` is masked. */
  masked: boolean;
  /** The data files that gave the value, or something that it interpolates. */
  files: string[];
  /** Only with --explain. */
  explanation?: string;
}

class LookupFailure extends PupistryError {
  override readonly exitCode: ExitCode = ExitCode.puppetFailed;
}

/** Lets a manifest with tags set its variables. A lookup ends before any collector is asked. */
const NO_OTHERS: Exchange = {
  tags: {},
  classesWithParameters: [],
  collect: () => [],
  query: () => Promise.reject(new PupistryError('A lookup has no other nodes to query.')),
  clashed: () => undefined,
  compiled: () => undefined,
};

export function lookup(context: Context, options: LookupOptions): Promise<LookupResult> {
  const { key, manifest, merge = null } = options;
  return withLookupJob(context, options, async (job, workspace) => {
    const { environment, node } = job;
    const rules = environment.roster?.rules;
    const tagRule = rules?.find((rule) => rule.kind === 'tag' && rule.tag === key.split('.')[0]);
    if (tagRule !== undefined) {
      context.log.warn(
        `${key} is a tag of rule ${tagRule.name}, whose values come from other nodes. This shows only what Hiera's data gives when no node has it.`,
      );
    }
    const fault = await findFault(context, environment, manifest === undefined ? [] : [manifest]);
    const result =
      fault === undefined
        ? ((await runJobs(context, workspace, [{ ...job, lookup: { key, merge } }]).next())
            .value as JobResult)
        : failedJob(fault);
    return {
      key,
      node: node.name,
      environment: environment.name,
      ...(await present(context, result, environment, options)),
    };
  });
}

/** Lends a job for one node of the last build, to which the caller adds what it asks of Puppet. */
export async function withLookupJob<T>(
  context: Context,
  options: NodeChoice,
  work: (job: PuppetJob, workspace: Workspace) => Promise<T>,
): Promise<T> {
  const build = await readLastBuild(context.settings);
  const { name } = chooseOrDefault(build.index.environments, options.environment, context.settings);
  return withWorkspace(context, async (workspace) => {
    const environment = (await inContext(
      `Environment ${name}`,
      workspace.unpack(build, name),
    )) as UnpackedEnvironment;
    const node = await findLookupNode(
      context,
      findEnvironment(build.index, name) as EnvironmentLayout,
      environment.directory,
      options.node,
    );
    const exchange = environment.roster?.rules ? NO_OTHERS : undefined;
    return work({ environment, node, manifest: options.manifest, exchange }, workspace);
  });
}

/** For the values and the messages that a job gives. */
export async function maskersFor(
  { sensitive, derived }: JobResult,
  environment: UnpackedEnvironment,
  showData: boolean,
): Promise<{ mask: Masker; maskMessage: (message: string) => string; hidesData: boolean }> {
  const hidesData = !showData && environment.withheld.size > 0;
  const own = [...sensitiveSecrets(sensitive), ...(hidesData ? derivedSecrets(derived) : [])];
  const mask = showData ? createMasker() : createMasker(new Secrets(own), await readDataSecrets(environment));
  const unquote = hidesData ? withoutQuotedData : String;
  return { mask, maskMessage: (message) => mask(unquote(message), { keepPlaces: true }), hidesData };
}

function chooseOrDefault(
  built: readonly KnownEnvironment[],
  wanted: string | undefined,
  { agent }: Settings,
): KnownEnvironment {
  if (wanted !== undefined) return chooseEnvironment(built, wanted, 'The last build');
  const only = built.length === 1 ? built[0] : undefined;
  const usual = findNamed(built, agent.environment) ?? findNamed(built, 'production') ?? only;
  if (usual !== undefined) return usual;
  throw new UsageError('Choose an environment with --environment.', {
    advice: `The build has: ${someOf(built.map(({ name }) => name))}.`,
  });
}

async function present(
  { log }: Context,
  result: JobResult,
  environment: UnpackedEnvironment,
  { key, explain, showData = false }: LookupOptions,
): Promise<Omit<LookupResult, 'key' | 'node' | 'environment'>> {
  const { lookup: answer, errors, warnings } = result;
  const { mask, maskMessage, hidesData } = await maskersFor(result, environment, showData);
  const describe = (problem: CompileProblem): string =>
    formatProblem({ ...problem, message: maskMessage(problem.message) });
  for (const warning of warnings) log.debug(`Puppet warns: ${describe(warning)}`);
  if (answer === undefined)
    throw new LookupFailure(`Puppet could not look up ${key}: ${errors.map(describe).join('\n')}`);
  for (const error of answer.manifestErrors)
    log.warn(`The manifests fail, so variables that they set later are missing: ${describe(error)}`);

  const { found, files } = answer;
  const clear = shownValue(unwrapped(answer.value), createMasker());
  const shown = showData ? clear : shownValue(answer.value, mask);
  const withheld = hidesData && files.some((file) => environment.withheld.has(file));
  const value = withheld ? withoutScalars(shown) : shown;
  const masked = JSON.stringify(value) !== JSON.stringify(clear);
  // The explanation has the values of levels that lost, and those of before `convert_to`.
  const hidesValues = masked || hidesData || (answer.readsSensitive && !showData);
  const explanation = hidesValues ? answer.explanationWithoutValues : answer.explanation;
  return {
    found,
    value,
    masked,
    files,
    ...(explain === true && { explanation: maskQuoted(explanation, key, mask) }),
  };
}

/** Even `true` is HieraCrypt's to keep. */
function withoutScalars(value: CatalogValue): CatalogValue {
  if (typeof value !== 'object' || value === null) return MASK;
  if (Array.isArray(value)) return value.map(withoutScalars);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withoutScalars(item)]));
}

/** Paths are no secret, and are what an explanation is for. Nor is the key that was asked for. */
function maskQuoted(explanation: string, key: string, mask: Masker): string {
  const isOurs =
    /^\s*(Path|Original path:|Using configuration|Hierarchy entry|Searching for|No such key:) "|^\s*(Path not found|\w+ Data Provider)/;
  return explanation
    .split('\n')
    .map((line) => {
      if (isOurs.test(line)) return line;
      const [start = '', found = ''] = /^\s*Found key: "([^"]*)"/.exec(line) ?? [];
      const kept = found === key || key.split('.').includes(found) ? start : '';
      return kept + mask(line.slice(kept.length), { keepPlaces: true });
    })
    .join('\n');
}

export function formatLookup({ found, value, explanation }: LookupResult): string {
  const parts = [
    explanation?.trimEnd(),
    found ? stringify(value, { version: '1.1', lineWidth: 0 }).trimEnd() : undefined,
  ];
  return printableLines(parts.filter((part) => part !== undefined).join('\n\n'));
}
