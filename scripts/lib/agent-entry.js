// Where the single-file agent starts: bin/run.js and bin/daemon-worker.js in one. Only scripts/bundle.js reads it.
import { fileURLToPath } from 'node:url';

/** oclif asks scripts/lib/chunk-loader.js for it. */
export let COMMANDS;

async function start(script, args) {
  if (process.send !== undefined && script === fileURLToPath(import.meta.url)) {
    const { serveOneJob } = await import('../../src/agent/daemon/worker.js');
    await serveOneJob();
    process.exit();
  }
  if (args.includes('--daemon')) {
    const { becomeDaemon, parseDaemonCommand } = await import('../../src/cli/daemon.js');
    const command = parseDaemonCommand(args);
    if (command !== undefined) await becomeDaemon(command);
  }
  ({ COMMANDS } = await import('node-commands'));
  const { main } = await import('../../src/cli/main.js');
  process.exitCode = await main(args);
}

start(process.argv[1], process.argv.slice(2));
