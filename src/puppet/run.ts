import { plural } from '../basics/text.js';
import type { ResourceCounts } from '../format/node-state.js';
import type { Settings } from '../settings/schema.js';
import { findPuppet } from './installation.js';
import type { PuppetRequest, PuppetResult, PuppetRunner } from './runner.js';
import type { Ending } from './supervise.js';

/** The node's real Puppet. Throws at once if there is none. */
export function puppetRunner(settings: Settings): PuppetRunner {
  const program = findPuppet(settings);
  return (request) => runPuppet(program, [...settings.agent.puppet_args, ...(request.args ?? [])], request);
}

async function runPuppet(
  program: string,
  extraArgs: readonly string[],
  request: PuppetRequest,
): Promise<PuppetResult> {
  const { prepareInvocation } = await import('./command-line.js');
  const { readCounts, readRunReport } = await import('./run-report.js');
  const { supervise } = await import('./supervise.js');
  const { args, cwd, summaryFile, reportFile } = await prepareInvocation(program, extraArgs, request);
  const command = [program, ...args];
  request.log.debug(`Running: ${command.map(quoted).join(' ')}`);
  const ending = await supervise({ ...request, command, cwd });
  const counts = await readCounts(summaryFile);
  const report = await readRunReport(reportFile);
  return { ...report, noop: request.noop || report.noop, counts, failure: failureOf(ending, counts) };
}

export function failureOf({ exitCode, cutShort }: Ending, counts: ResourceCounts | null): string | null {
  if (cutShort !== null) return `Puppet ${cutShort}.`;
  if (exitCode === 0 || exitCode === 2) return null;
  if (counts !== null && counts.failed > 0) return `Puppet failed on ${plural(counts.failed, 'resource')}.`;
  if (exitCode === 1 && counts === null) return 'Puppet failed before it applied anything (exit code 1).';
  if (exitCode > 128) return `Puppet was killed by signal ${exitCode - 128}.`;
  return `Puppet failed with exit code ${exitCode}.`;
}

function quoted(arg: string): string {
  return /^[\w/.:=-]+$/.test(arg) ? arg : `'${arg.replaceAll("'", `'\\''`)}'`;
}
