// The first chunk, of the package and of the single-file agent. It imports nothing until it knows what is asked.
import { packageVersion } from '../../src/basics/package-files.js';
import { stackOf } from '../../src/basics/stack.js';
import { keepChunks } from './keep-chunks.js';

// Node.js goes on to print the error, and to end the process.
process.on('uncaughtExceptionMonitor', (error) => {
  if (error instanceof Error) error.stack = stackOf(error);
});

/** oclif imports this module again, for this. */
export let COMMANDS;

/** oclif describes and sorts every command that it is given. Only help, completion and a misspelt name need them all. */
function commandsFor([name], all) {
  const named = all.filter(([id]) => id.split(':')[0] === name);
  return named.length === 0 || name === 'completion' ? all : named;
}

export async function runCommandLine(args) {
  if (args.length === 1 && args[0] === '--version') {
    const { guardStreams } = await import('../../src/cli/streams.js');
    guardStreams();
    process.stdout.write(`pupistry ${packageVersion()}\n`);
    return;
  }
  if (args.includes('--daemon')) {
    // A reload may come before the daemon is ready for one. It has yet to read its settings, so there is nothing to do.
    process.on('SIGHUP', () => undefined);
    const { becomeDaemon, parseDaemonCommand } = await import('../../src/cli/daemon.js');
    const command = parseDaemonCommand(args);
    if (command !== undefined) await becomeDaemon(command);
  }
  if (args.includes('apply')) keepChunks();
  const { TABLE, load } = await import('command-table');
  COMMANDS = await load(commandsFor(args, TABLE));
  const { main } = await import('../../src/cli/main.js');
  process.exitCode = await main(args);
}

/** The daemon starts a process for each job. */
export async function serveDaemon() {
  keepChunks();
  const { serveOneJob } = await import('../../src/agent/daemon/worker.js');
  await serveOneJob();
  // A report to a stalled store may still be on its way.
  process.exit();
}
