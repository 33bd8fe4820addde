// Hands jobs to templates/preview/compile.rb, all in one start of Puppet.
import { readFile, rm, stat, writeFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join, normalize } from 'node:path';
import { packageFile } from '../basics/package-files.js';
import { MiB, formatBytes, formatDuration } from '../basics/units.js';
import { factsToJson } from '../facts/facts.js';
import { backendArguments } from '../puppet/backend.js';
import { prepareInvocation } from '../puppet/command-line.js';
import { coreTypeAdvice } from '../puppet/core-types.js';
import { whileServing } from '../puppet/exchange-server.js';
import type { CompiledResource, Exchange } from '../puppet/exchange.js';
import { trustedHook } from '../puppet/hand-over-facts.js';
import { findPuppet } from '../puppet/installation.js';
import type { Context } from '../settings/context.js';
import type { CatalogValue, CompileProblem, Resource } from './catalog.js';
import type { PreviewNode } from './nodes.js';
import { privateDirectories, runRuby } from './ruby.js';
import type { UnpackedEnvironment, Workspace } from './workspace.js';

export interface PuppetJob {
  environment: UnpackedEnvironment;
  node: PreviewNode;
  /** Relative to the environment. Without it, environment.conf chooses. */
  manifest?: string | undefined;
  /** Whether the result should list the catalog's resources. */
  resources?: boolean | undefined;
  /** Data files that Hiera finds empty, by their paths in the environment. */
  lacking?: readonly string[] | undefined;
  /** A key to look up, in place of compiling. */
  lookup?: { key: string; merge: string | null };
  /** The input of templates/render/render.rb, in place of compiling. */
  render?: unknown;
  /** Takes the place of PuppetDB. */
  exchange?: Exchange | undefined;
  /** Without one: whether the result should have `unshared`. */
  watchUnshared?: boolean | undefined;
}

/** What Puppet passed over for want of an exchange. `collected` are types. */
export interface Unshared {
  exports: CompiledResource[];
  collected: string[];
}

export interface JobResult {
  errors: CompileProblem[];
  warnings: CompileProblem[];
  /** All that was wrapped in Sensitive on the way. */
  sensitive: CatalogValue[];
  /** The values that Connect worked out from others. */
  derived: CatalogValue[];
  resources?: Resource[];
  lookup?: LookupAnswer;
  render?: unknown;
  unshared?: Unshared;
}

export interface LookupAnswer {
  found: boolean;
  value: CatalogValue;
  /** The data files that gave the value, or something that it interpolates. */
  files: string[];
  /** Whether it read a key that `lookup_options` makes Sensitive. */
  readsSensitive: boolean;
  explanation: string;
  explanationWithoutValues: string;
  manifestErrors: CompileProblem[];
}

export interface JobLimits {
  /** For each job. */
  timeoutSeconds?: number | undefined;
}

interface Ending {
  index: number;
  late: boolean;
  exitCode: number | null;
  signal: string | null;
}

/** What the jobs of one environment share. */
interface Setting {
  args: string[];
  cwd: string;
  usesConnect: boolean;
  /** The text without the paths by which Puppet knows the environment. */
  relative: (text: string) => string;
}

const TIMEOUT_SECONDS = 300;
const MOST_WORKERS = 16;
const LARGEST_RESULT = 256 * MiB;

/** The results, in the jobs' order. Each waits on disk until it is asked for. */
export async function* runJobs(
  context: Context,
  workspace: Workspace,
  jobs: readonly PuppetJob[],
  { timeoutSeconds = TIMEOUT_SECONDS }: JobLimits = {},
): AsyncGenerator<JobResult, void> {
  if (jobs.length === 0) return;
  const directory = await workspace.scratch();
  const settings = new Map<UnpackedEnvironment, Setting>();
  const prepared: { setting: Setting; input: Awaited<ReturnType<typeof inputFor>> }[] = [];
  for (const [index, job] of jobs.entries()) {
    const setting = settings.get(job.environment) ?? (await prepare(context, workspace, job.environment));
    settings.set(job.environment, setting);
    prepared.push({ setting, input: await inputFor(job, setting, join(directory, String(index))) });
  }

  const workers = Math.min(availableParallelism(), MOST_WORKERS);
  const progress = context.log.progress('Compiling', jobs.length);
  const compile = (socketPath?: string, connectSocket?: string): Promise<unknown[]> => {
    const inputs = prepared.map(({ input, setting }, asker) => ({
      ...input,
      connectSocket: setting.usesConnect ? connectSocket : undefined,
      sharing: jobs[asker]?.exchange && { socketPath, asker },
    }));
    return runRuby(context, {
      script: 'templates/preview/compile.rb',
      input: { workers, timeoutSeconds, jobs: inputs },
      timeoutSeconds: TIMEOUT_SECONDS + timeoutSeconds * Math.ceil(jobs.length / workers),
      onEvent: () => progress.advance(),
      stop: workspace.stop,
      scratch: directory,
    });
  };
  const run = async (socketPath?: string): Promise<unknown[]> =>
    prepared.some(({ setting }) => setting.usesConnect)
      ? (await import('../puppet/connect.js')).whileAnsweringConnect(directory, (own) =>
          compile(socketPath, own),
        )
      : compile(socketPath);
  const exchangeOf = (asker: number | null): Exchange => jobs[asker ?? 0]?.exchange as Exchange;
  const running = jobs.some(({ exchange }) => exchange) ? whileServing(exchangeOf, directory, run) : run();
  const events = (await running.finally(() => progress.finish())) as Ending[];

  const endings = new Map(events.map((ending) => [ending.index, ending]));
  for (const [index, { setting, input }] of prepared.entries()) {
    const fault = faultOf(endings.get(index), timeoutSeconds);
    yield fault === undefined ? await readResult(input.resultFile, setting) : failedJob(fault);
  }
}

async function prepare(
  { settings, log }: Context,
  workspace: Workspace,
  { name, environmentPath, directory }: UnpackedEnvironment,
): Promise<Setting> {
  const workDirectory = await workspace.scratch();
  const extraArgs = [
    ...settings.agent.puppet_args,
    ...privateDirectories(join(workDirectory, 'private')),
    // Exported resources would go to a real PuppetDB.
    ...['--no-storeconfigs', '--facts_terminus', 'facter', '--catalog_terminus', 'compiler'],
  ];
  const { args, cwd, usesConnect } = await prepareInvocation(findPuppet(settings), extraArgs, {
    ...{ environmentPath, environment: name, enc: settings.agent.enc, workDirectory, log },
    ...{ version: 'preview', noop: false, facts: {} },
  });
  const roots = [
    directory,
    ...[`confdir/environments/${name}`, `confdir/${name}`, `codedir/environments/${name}`].map((link) =>
      join(workDirectory, link),
    ),
  ];
  const relative = (text: string): string =>
    roots
      .reduce((rest, root) => rest.replaceAll(`${root}/`, ''), text)
      .replaceAll(`${workDirectory}/private/`, '$')
      .replaceAll(`${workDirectory}/`, '$')
      .replaceAll(environmentPath, () => '$environmentpath');
  return { args, cwd, usesConnect, relative };
}

async function inputFor(
  {
    environment: { directory, secrets },
    node,
    manifest,
    resources,
    lookup,
    render,
    exchange,
    watchUnshared,
    lacking,
  }: PuppetJob,
  { args, cwd }: Setting,
  prefix: string,
): Promise<Record<string, unknown> & { resultFile: string }> {
  const factsFile = `${prefix}.facts.json`;
  await writeFile(factsFile, factsToJson(node.facts), { mode: 0o600 });
  const standInsFile = secrets?.path && `${prefix}.secrets.yaml`;
  if (standInsFile)
    await writeFile(standInsFile, (await import('./stand-ins.js')).standInsFor(secrets, node));
  const sharing = exchange === undefined ? [] : backendArguments(packageFile('templates/sharing'));
  return {
    ...{
      args: [...args, ...sharing, `--certname=${node.certname}`],
      cwd,
      directory,
      factsFile,
      resources,
      lookup,
      render,
    },
    watchUnshared,
    standInsFile,
    lacking: lacking?.map((path) => join(directory, path)),
    trustedHook: trustedHook(node.facts),
    manifest: manifest && join(directory, manifest),
    resultFile: `${prefix}.result.json`,
  };
}

function faultOf(ending: Ending | undefined, timeoutSeconds: number): string | undefined {
  if (ending === undefined) return 'Puppet ended before it came to this node.';
  if (ending.late || ending.signal === 'XCPU')
    return `Puppet did not finish within ${formatDuration(timeoutSeconds)}.`;
  if (ending.signal !== null) return `Puppet was killed by SIG${ending.signal}.`;
  return ending.exitCode === 0 ? undefined : 'Puppet ended without a result, as when Ruby code calls "exit".';
}

async function readResult(file: string, { relative }: Setting): Promise<JobResult> {
  const size = await stat(file).then(
    (status) => status.size,
    () => undefined,
  );
  if (size === undefined) return failedJob('Puppet ended without a result, as when Ruby code calls "exit".');
  if (size > LARGEST_RESULT) return failedJob(`The catalog is larger than ${formatBytes(LARGEST_RESULT)}.`);
  const { errors, warnings, sensitive, derived, resources, lookup, render, unshared } = JSON.parse(
    await readFile(file, 'utf8'),
  ) as JobResult;
  await rm(file);
  const placed = (problems: CompileProblem[]): CompileProblem[] =>
    problems.map((problem) => place(problem, relative));
  for (const resource of resources ?? []) resource.file &&= relative(resource.file);
  return {
    ...{
      errors: placed(errors),
      warnings: placed(warnings),
      sensitive,
      derived,
      resources,
      render,
      unshared,
    },
    lookup: lookup && {
      ...lookup,
      files: lookup.files.map((path) => normalize(relative(path))),
      explanation: relative(lookup.explanation),
      explanationWithoutValues: relative(lookup.explanationWithoutValues),
      manifestErrors: placed(lookup.manifestErrors),
    },
  };
}

/** Takes the place out of the message, and the node's name, so that nodes with one fault have one message. */
function place(problem: CompileProblem, relative: Setting['relative']): CompileProblem {
  const text = relative(problem.message).replace(/ on node \S+$/, '');
  const places = [...text.matchAll(/ ?\(file: ([^,()]+)(?:, line: (\d+))?(?:, column: \d+)?\)/g)];
  const last = places.at(-1);
  const file = problem.file ? relative(problem.file) : (last?.[1] ?? null);
  const line = problem.file ? problem.line : Number(last?.[2]) || null;
  const own = places.findLast((found) => found[1] === file && (Number(found[2]) || null) === line);
  const message = own === undefined ? text : text.slice(0, own.index) + text.slice(own.index + own[0].length);
  const said = message.replace(/^Could not parse for environment \w+: /, '').trim();
  const advice = coreTypeAdvice(said);
  return { message: advice === undefined ? said : `${said.replace(/\.$/, '')}. ${advice}`, file, line };
}

export function failedJob(message: string): JobResult {
  return { errors: [{ message, file: null, line: null }], warnings: [], sensitive: [], derived: [] };
}
