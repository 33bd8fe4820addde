import { Flags } from '@oclif/core';
import { ExitCode, UsageError, expectedOrThrow } from '../basics/errors.js';
import type { SecretsFolder } from '../build/secret-commands/folder.js';
import type { Outcome } from '../build/secret-commands/outcome.js';
import { PupistryCommand, repeatable, requiredArgument } from './command.js';

export const keyArgument = requiredArgument('The key of the secret, as in trocla_lookup::FORMAT::KEY.');

export const dataEnvironmentFlag = Flags.string({
  description: "The environment for which Hiera's data is read. Default: that of the checked-out branch.",
  helpValue: 'NAME',
});

export function formatFlag(description: string): typeof dataEnvironmentFlag {
  return Flags.string({ description, helpValue: 'FORMAT' });
}

export const makingFlag = Flags.string({
  description:
    "An option of the generator, such as length=32, which beats the one in Hiera's data. May be repeated.",
  helpValue: 'NAME=VALUE',
  ...repeatable,
});

/** What the commands of `secrets` share. */
export abstract class SecretsCommand extends PupistryCommand {
  protected async openFolder(flags: { config?: string | undefined }, key?: string): Promise<SecretsFolder> {
    const { secretPath } = await import('../format/secret.js');
    try {
      if (key !== undefined) secretPath(key);
    } catch (error) {
      throw new UsageError(expectedOrThrow(error).message);
    }
    const { SecretsFolder } = await import('../build/secret-commands/folder.js');
    return SecretsFolder.open(await this.loadContextOrDefaults(flags), process.cwd());
  }

  protected async reportOutcome<T extends Outcome>(
    flags: { json?: boolean },
    outcome: T,
    describe?: (outcome: T) => string,
  ): Promise<void> {
    const { describeOutcome } = await import('../build/secret-commands/outcome.js');
    this.report(flags, outcome, describe ?? describeOutcome);
    if (outcome.problems.length > 0) this.endWith(ExitCode.failed);
  }
}
