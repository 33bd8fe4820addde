import { Args, Command, Flags, type Interfaces } from '@oclif/core';
import type { ExitCode } from '../basics/errors.js';
import { type Logger, createLogger } from '../basics/log.js';
import { printableJson } from '../basics/printable.js';
import type { Context } from '../settings/context.js';
import { hasOwnFlag } from './dashes.js';
import { reportFailure } from './failure.js';
import { workOf } from './settings-work.js';

export const buildFlag = Flags.string({
  description: 'The build that is meant, by the start of its version. Default: the last build.',
  helpValue: 'VERSION',
});

export const jsonFlag = Flags.boolean({ description: 'Print the result as JSON.' });

/** Each use takes one value, and leaves the words after it alone. */
export const repeatable = { multiple: true, multipleNonGreedy: true } as const;

/** For `--environment`, where several can be named. */
export function environmentsFlag(description: string): Interfaces.OptionFlag<string[] | undefined> {
  return Flags.string({ description: `${description} May be repeated.`, helpValue: 'NAME', ...repeatable });
}

// oclif would wait on stdin for an argument that is left out.
export function optionalArgument(description: string): Interfaces.Arg<string | undefined> {
  return Args.string({ description, ignoreStdin: true });
}

export function requiredArgument(description: string): Interfaces.Arg<string> {
  return Args.string({ description, required: true, ignoreStdin: true });
}

/** What every command shares: --config, --verbose, the streams and the exit codes. */
export abstract class PupistryCommand extends Command {
  static override baseFlags = {
    config: Flags.string({ description: 'Settings file to use.', helpValue: 'FILE', helpGroup: 'GLOBAL' }),
    verbose: Flags.boolean({ description: 'Say more about each step.', helpGroup: 'GLOBAL' }),
  };

  protected readonly logger: Logger = createLogger(process.stderr, hasOwnFlag(this.argv, '--verbose'));

  protected async loadContext(flags: { config?: string | undefined }): Promise<Context> {
    const { loadSettings } = await import('../settings/load.js');
    return this.contextOf(await loadSettings(flags.config, this.logger, workOf(this.id, this.argv)));
  }

  /** For work that needs neither a store nor a control repo, and so no settings file. */
  protected async loadContextOrDefaults(flags: { config?: string | undefined }): Promise<Context> {
    const { loadOptionalSettings } = await import('../settings/optional.js');
    return this.contextOf(await loadOptionalSettings(flags.config, this.logger, workOf(this.id, this.argv)));
  }

  private async contextOf(settings: Context['settings']): Promise<Context> {
    const context = { settings, log: this.logger };
    const { warnOfOpenCache, warnOfOthersSettings } = await import('../settings/paths.js');
    warnOfOthersSettings(context);
    warnOfOpenCache(context);
    return context;
  }

  /** Writes the result to stdout: as JSON when asked, otherwise as the text that `describe` makes. */
  protected report<T>(flags: { json?: boolean }, result: T, describe: (result: T) => string): void {
    const text = flags.json === true ? printableJson(result) : describe(result);
    if (text !== '') process.stdout.write(`${text}\n`);
  }

  /** For a command that has a result to print and yet did not succeed. */
  protected endWith(exitCode: ExitCode): void {
    process.exitCode = exitCode;
  }

  protected override catch(error: unknown): Promise<void> {
    // Or oclif would take a refused command line for one that was never parsed, and warn.
    this.parsed = true;
    this.endWith(reportFailure(error, this.logger, hasOwnFlag(this.argv, '--json')));
    return Promise.resolve();
  }
}
