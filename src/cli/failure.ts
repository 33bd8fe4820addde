import { ExitCode, type PupistryError, UsageError, asExpectedError, messageOf } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { printableJson } from '../basics/printable.js';
import { stackOf } from '../basics/stack.js';

/** Prints why a command failed, and returns its exit code. Only a bug gets a stack. */
export function reportFailure(error: unknown, log: Logger, json: boolean): ExitCode {
  const expected = asExpectedError(error) ?? asUsageError(error);
  const message = expected?.message ?? `Pupistry met a fault of its own: ${messageOf(error)}`;
  const exitCode = expected?.exitCode ?? ExitCode.failed;
  log.error(message);
  if (expected?.advice !== undefined) log.info(`  ${expected.advice}`);
  if (expected === undefined) log.info(stackOf(error));
  if (json) {
    const advice = expected?.advice === undefined ? null : log.redact(expected.advice);
    process.stdout.write(`${printableJson({ error: log.redact(message), advice, exitCode })}\n`);
  }
  return exitCode;
}

/** oclif marks the errors of its parser. */
function asUsageError(error: unknown): PupistryError | undefined {
  if (typeof error !== 'object' || error === null || !('oclif' in error)) return undefined;
  const message = messageOf(error)
    .replace(/\s*See more help with --help/, '')
    .replace(/^The following error occurred:\s*/, '')
    .replace(/(?<=Missing required flag )(?=\w)/g, '--')
    .replace(
      /^command (\S+) not found\.?$/i,
      (_, id: string) => `There is no command "${id.replaceAll(':', ' ')}".`,
    );
  return new UsageError(message, { advice: 'Add --help to see what the command takes.' });
}
