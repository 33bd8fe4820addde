#!/usr/bin/env node
const args = process.argv.slice(2);

if (args.includes('--daemon')) {
  const { becomeDaemon, parseDaemonCommand } = await import('../dist/cli/daemon.js');
  const command = parseDaemonCommand(args);
  if (command !== undefined) await becomeDaemon(command);
}

const { main } = await import('../dist/cli/main.js');
process.exitCode = await main(args);
