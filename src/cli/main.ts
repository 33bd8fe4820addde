import { basename, dirname } from 'node:path';
import { Config, type Interfaces, run, settings as oclifSettings } from '@oclif/core';
import { ExitCode, UsageError } from '../basics/errors.js';
import { createLogger } from '../basics/log.js';
import { packageFile, singleFile } from '../basics/package-files.js';
import { nearest } from '../basics/suggest.js';
import { hasOwnFlag } from './dashes.js';
import { reportFailure } from './failure.js';
import { guardStreams } from './streams.js';

/** Runs one command line and returns its exit code. */
export async function main(argv: string[]): Promise<number> {
  guardStreams();
  oclifSettings.enableAutoTranspile = false;
  try {
    const config = await Config.load({ ...whereCommandsAre(), userPlugins: false, devPlugins: false });
    const args = commandFirst(argv, config);
    if (args.every((arg) => arg === '--help' || arg === '-h'))
      await new (await import('./root-help.js')).RootHelp(config).showRootHelp();
    else await run(args, config);
    return Number(process.exitCode ?? ExitCode.done);
  } catch (error) {
    return reportFailure(error, createLogger(process.stderr), hasOwnFlag(argv, '--json'));
  }
}

/** The single-file agent has no package.json beside it, and exports its own table of commands. */
function whereCommandsAre(): { root: string; pjson?: Interfaces.PJSON } {
  const single = singleFile();
  if (single === undefined) return { root: packageFile('') };
  const pjson = JSON.parse(single.manifest) as Interfaces.PJSON;
  pjson.oclif.commands = {
    strategy: 'explicit',
    target: `./${basename(single.path)}`,
    identifier: 'COMMANDS',
  };
  return { root: dirname(single.path), pjson };
}

/** Accepts `pupistry --config FILE build` and `pupistry help build`, and names a misspelt command. */
function commandFirst(argv: string[], config: Config): string[] {
  let start = 0;
  while (/^--(verbose$|config(=|$))/.test(argv[start] ?? '')) start += argv[start] === '--config' ? 2 : 1;
  const [name, ...rest] = argv.slice(start);
  if (name === undefined) return ['--help'];
  if (name === 'help') return [...rest, '--help'];
  if (name === '--help' || name === '-h') return [name, ...rest];
  const known = config.commandIDs.map((id) => id.split(/[: ]/)[0] ?? id);
  if (!known.includes(name)) {
    const meant = nearest(name, known);
    throw new UsageError(`There is no command "${name}".`, {
      advice: meant ? `Did you mean "pupistry ${meant}"?` : 'Run "pupistry --help" for the list.',
    });
  }
  const subcommand = config.findCommand(`${name}:${rest[0]}`) ? rest.splice(0, 1) : [];
  return [name, ...subcommand, ...argv.slice(0, start), ...rest];
}
