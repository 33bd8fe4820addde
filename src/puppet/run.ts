import { join } from 'node:path';
import { shellQuoted } from '../basics/quoting.js';
import { plural } from '../basics/text.js';
import type { ResourceCounts } from '../format/node-state.js';
import type { Settings } from '../settings/schema.js';
import { CANCELLED_EXIT_CODE, CANCELLED_MESSAGE } from './cancellation.js';
import { coreTypeAdvice } from './core-types.js';
import { ErrorLines } from './error-lines.js';
import { findPuppet } from './installation.js';
import type { PuppetRequest, PuppetResult, PuppetRunner } from './runner.js';
import type { ProcessEnding } from './supervise.js';

const OTHER_ENVIRONMENT = /Could not find a directory environment named '(\w{1,100})'/;
/** The exit codes of Ruby, or of the shell, when Puppet does not get as far as a catalog. */
const NEVER_BEGAN = [1, 126, 127];

/** The node's real Puppet. Throws at once if there is none. */
export function puppetRunner(settings: Settings): PuppetRunner {
  const program = findPuppet(settings);
  return async (request) => {
    const args = [...settings.agent.puppet_args, ...(request.args ?? [])];
    const { exchange } = request;
    if (exchange === undefined) return runPuppet(program, args, request);
    const { backendArguments, writeBackend } = await import('./backend.js');
    const { whileServing } = await import('./exchange-server.js');
    const backend = join(request.workDirectory, 'sharing');
    return whileServing(
      () => exchange,
      request.workDirectory,
      async (socketPath) => {
        await writeBackend(backend, { 'socket-path': socketPath });
        return runPuppet(program, [...args, ...backendArguments(backend)], request);
      },
    );
  };
}

async function runPuppet(
  program: string,
  extraArgs: readonly string[],
  request: PuppetRequest,
): Promise<PuppetResult> {
  const { prepareInvocation } = await import('./command-line.js');
  const { readCounts, readRunReport } = await import('./run-report.js');
  const { supervise } = await import('./supervise.js');
  const invocation = await prepareInvocation(program, extraArgs, request);
  const { args, cwd, env, summaryFile, reportFile } = invocation;
  const command = [program, ...args];
  request.log.debug(`Running: ${command.map(quoted).join(' ')}`);
  let wanted: string | undefined;
  let advice: string | undefined;
  const errors = new ErrorLines((text) => request.log.redact(text));
  const watch = (lines: string): void => {
    wanted ??= OTHER_ENVIRONMENT.exec(lines)?.[1];
    advice ??= coreTypeAdvice(lines);
    errors.add(lines);
  };
  const ending = await invocation.attend(() => supervise({ ...request, command, cwd, env, watch }));
  const counts = await readCounts(summaryFile);
  const { began, ...report } = await readRunReport(reportFile);
  const misplaced =
    ending.exitCode === 1 && counts === null && wanted !== request.environment ? wanted : undefined;
  const failure = misplaced === undefined ? failureOf(ending, counts) : wrongEnvironment(misplaced, request);
  const result = { ...report, noop: request.noop || report.noop, counts, failure };
  if (failure === null) return result;
  if (wasCancelled(ending)) return { ...result, interrupted: true };
  if (advice !== undefined && counts === null) result.failure = `${failure} ${advice}`;
  const endedEarly = NEVER_BEGAN.includes(ending.exitCode);
  return {
    ...result,
    errors: errors.lines({ unmarked: counts === null && endedEarly }),
    ...(endedEarly && ending.cutShort === null && !began ? { uncompiled: true } : {}),
  };
}

function wrongEnvironment(wanted: string, { environment }: PuppetRequest): string {
  return `The node classifier puts this node in environment ${wanted}, but this run applies ${environment}. Have it print no environment, or give --environment ${wanted}.`;
}

export function wasCancelled({ exitCode, cutShort }: ProcessEnding): boolean {
  return cutShort === null && exitCode === CANCELLED_EXIT_CODE;
}

export function failureOf(
  { exitCode, cutShort }: ProcessEnding,
  counts: ResourceCounts | null,
): string | null {
  if (cutShort !== null) return `Puppet ${cutShort}.`;
  if (exitCode === 0 || exitCode === 2) return null;
  if (exitCode === CANCELLED_EXIT_CODE) return CANCELLED_MESSAGE;
  if (counts !== null && counts.failed > 0) return `Puppet failed on ${plural(counts.failed, 'resource')}.`;
  if (exitCode === 1 && counts === null) return 'Puppet failed before it applied anything (exit code 1).';
  // 255 is Puppet's own, for a run whose report it could not finish.
  if (exitCode > 128 && exitCode < 255) return `Puppet was killed by signal ${exitCode - 128}.`;
  return `Puppet failed with exit code ${exitCode}.`;
}

function quoted(arg: string): string {
  return /^[\w/.:=-]+$/.test(arg) ? arg : shellQuoted(arg);
}
