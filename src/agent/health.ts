import { join } from 'node:path';
import { UsageError } from '../basics/errors.js';
import { refusalsBy } from '../basics/paths/trusted.js';
import { findProgram } from '../basics/program.js';
import { trustedProgram } from '../settings/paths.js';
import { ErrorLines } from '../puppet/error-lines.js';
import type { ProcessEnding } from '../puppet/supervise.js';
import type { Settings } from '../settings/schema.js';
import type { Installed } from './installed.js';
import type { Run } from './run.js';

const NOT_RUNNABLE = [126, 127];

/** A command line written as one string would fail every release, and roll each one back. */
export function checkHealthCommand({ agent, file }: Settings): void {
  const [program = '', ...args] = agent.health_command;
  if (args.length > 0 || !/\s/.test(program) || findProgram(program) !== undefined) return;
  throw new UsageError(`${file}: agent.health_command is not run by a shell, so its words must be a list.`, {
    advice: 'Write it as [curl, -fsS, "http://localhost/"], or as [sh, -c, "..."].',
  });
}

/** A relative path starts in the release, which is signed. */
export function requireTrustedHealthProgram(settings: Settings): void {
  const [name = ''] = settings.agent.health_command;
  const found = name.startsWith('/') ? name : name.includes('/') ? undefined : findProgram(name);
  if (found !== undefined) trustedProgram(settings, 'agent.health_command', name, found);
}

/** What is wrong, as a sentence, and what the command said; null when the command passes or there is none. */
export async function checkHealth(
  run: Run,
  { tree, root }: Installed,
): Promise<{ failure: string; errors: string[] } | null> {
  const { agent } = run.settings;
  if (agent.health_command.length === 0) return null;
  // Only now, since Puppet may have installed the program, or mended its owner.
  const [refusal] = refusalsBy([(): void => requireTrustedHealthProgram(run.settings)]);
  if (refusal !== undefined) return { failure: `${refusal.message} ${refusal.advice}`, errors: [] };
  const { supervise } = await import('../puppet/supervise.js');
  run.log.info('Running the health command.');
  const output = new ErrorLines((text) => run.log.redact(text));
  const ending = await supervise({
    command: agent.health_command,
    cwd: join(root, tree.environment),
    env: {
      PUPISTRY_VERSION: tree.version ?? '',
      PUPISTRY_ENVIRONMENT: tree.environment,
      PUPISTRY_CHANNEL: run.channel,
    },
    workDirectory: run.home.work,
    timeoutSeconds: agent.health_timeout,
    stopTimeoutSeconds: agent.daemon_stop_timeout,
    stop: run.stop,
    lock: run.lock,
    log: run.log,
    watch: (lines) => output.add(lines),
  });
  const failure = failureOf(ending);
  return failure === null ? null : { failure, errors: output.lines({ unmarked: true }) };
}

function failureOf({ exitCode, cutShort }: ProcessEnding): string | null {
  if (cutShort !== null) return `The health command ${cutShort}.`;
  if (NOT_RUNNABLE.includes(exitCode)) return `The health command could not be run (exit code ${exitCode}).`;
  return exitCode === 0 ? null : `The health command failed with exit code ${exitCode}.`;
}
