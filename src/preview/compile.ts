// Catalogs as `pupistry apply` would compile them on each node. docs/check.md says how close they come.
import type { Exchange } from '../puppet/exchange.js';
import { expectedOrThrow } from '../basics/errors.js';
import { describeFaults } from '../environment/runnable.js';
import type { Context } from '../settings/context.js';
import type { CatalogValue, CompileProblem, Resource } from './catalog.js';
import { type JobLimits, type JobResult, type PuppetJob, type Unshared, failedJob, runJobs } from './jobs.js';
import { derivedSecrets, readDataSecrets, sensitiveSecrets, withoutQuotedData } from './mask.js';
import { type Masker, Secrets, createMasker } from './masker.js';
import type { PreviewNode } from './nodes.js';
import type { UnpackedEnvironment, Workspace } from './workspace.js';

export interface CompileJob {
  environment: UnpackedEnvironment;
  node: PreviewNode;
  /** Those of --manifest. Each is compiled on its own, as each is applied. */
  manifests?: readonly string[] | undefined;
  exchange?: Exchange | undefined;
  /** Data files that the node would not have. */
  lacking?: readonly string[] | undefined;
  /** What was Sensitive on the nodes that it collects from. */
  othersSensitive?: readonly CatalogValue[] | undefined;
}

export interface CompileOptions extends JobLimits {
  /** Also list each catalog's resources. */
  resources?: boolean;
  /** Also say what a job without an exchange exports and collects. */
  watchUnshared?: boolean;
  /** Leave HieraCrypt's data in messages. */
  showData?: boolean | undefined;
  /** What to mask in messages, in place of the environment's own HieraCrypt data. */
  secretsOf?: (environment: UnpackedEnvironment) => Secrets[];
}

export interface Compiled<T extends CompileJob = CompileJob> {
  job: T;
  /** Sensitive values and HieraCrypt's data are masked in these. */
  errors: CompileProblem[];
  warnings: CompileProblem[];
  /** One for each manifest; undefined if any could not be compiled. A catalog that would fail to apply is here. */
  catalogs: { manifest: string | null; resources: Resource[] }[] | undefined;
  /** The texts that were wrapped in Sensitive, and those that Connect may have made of withheld data. */
  sensitive: Secrets;
  /** The node's own share of those, as they were. */
  wrapped: CatalogValue[];
  /** As in `errors`, for other text from this compile. */
  mask: Masker;
  /** In clear. */
  unshared: Unshared[];
}

/** Results come in the jobs' order. Whatever goes wrong with one node is among that node's errors. */
export async function* compileNodes<T extends CompileJob>(
  context: Context,
  workspace: Workspace,
  jobs: readonly T[],
  options: CompileOptions = {},
): AsyncGenerator<Compiled<T>, void> {
  const faults = new Map<string, string | undefined>();
  const planned = [];
  for (const job of jobs) {
    const { environment, node, manifests = [] } = job;
    const key = JSON.stringify([environment.directory, manifests]);
    if (!faults.has(key)) faults.set(key, await findFault(context, environment, manifests));
    const fault = faults.get(key);
    const each = fault !== undefined ? [] : manifests.length > 0 ? manifests : [undefined];
    const runs = each.map((manifest): PuppetJob => ({
      environment,
      node,
      manifest,
      resources: options.resources,
      exchange: job.exchange,
      lacking: job.lacking,
      watchUnshared: options.watchUnshared,
    }));
    planned.push({ job, fault, runs });
  }

  const results = runJobs(
    context,
    workspace,
    planned.flatMap(({ runs }) => runs),
    options,
  );
  for (const { job, fault, runs } of planned) {
    const own: JobResult[] = [];
    while (own.length < runs.length) own.push((await results.next()).value as JobResult);
    if (fault !== undefined) own.push(failedJob(fault));
    const data = options.showData === true ? [] : options.secretsOf?.(job.environment);
    yield combine(job, own, data ?? [await readDataSecrets(job.environment)]);
  }
}

/** Why `pupistry apply` would not start Puppet at all. */
export async function findFault(
  { settings }: Context,
  { name, directory }: UnpackedEnvironment,
  manifests: readonly string[],
): Promise<string | undefined> {
  try {
    return (
      (await describeFaults(settings, directory, manifests, `Environment ${name}`)).join('\n') || undefined
    );
  } catch (error) {
    const expected = expectedOrThrow(error);
    return expected.message;
  }
}

function combine<T extends CompileJob>(job: T, results: JobResult[], data: Secrets[]): Compiled<T> {
  const hidesData = data.some(({ empty }) => !empty);
  const wrapped = results.flatMap((result) => [
    ...result.sensitive,
    ...(hidesData ? derivedSecrets(result.derived) : []),
  ]);
  const sensitive = new Secrets(sensitiveSecrets([...wrapped, ...(job.othersSensitive ?? [])]));
  const mask = createMasker(sensitive, ...data);
  const unquote = hidesData ? withoutQuotedData : String;
  const masked = (problems: CompileProblem[]): CompileProblem[] =>
    problems.map((problem) => ({
      ...problem,
      message: mask(unquote(problem.message), { keepPlaces: true }),
    }));
  const catalogs = results.flatMap(({ resources }, position) =>
    resources === undefined ? [] : [{ manifest: job.manifests?.[position] ?? null, resources }],
  );
  return {
    job,
    errors: masked(results.flatMap(({ errors }) => errors)),
    warnings: masked(results.flatMap(({ warnings }) => warnings)),
    catalogs: catalogs.length === results.length ? catalogs : undefined,
    ...{ sensitive, wrapped, mask },
    unshared: results.flatMap(({ unshared }) => unshared ?? []),
  };
}
