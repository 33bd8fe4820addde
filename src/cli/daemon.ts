// `apply --daemon` starts here, without oclif, which would stay in memory for as long as the daemon lives.
import { parseArgs } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import type { DaemonFlags } from '../agent/daemon/jobs.js';
import { ExitCode } from '../basics/errors.js';
import { createLogger } from '../basics/log.js';
import { printableJson } from '../basics/printable.js';
import { splitAtDashes } from './dashes.js';
import { reportFailure } from './failure.js';

export type DaemonCommand = DaemonFlags & { json: boolean };

/** The flags of commands/apply.ts. A test keeps the two in step. */
export const DAEMON_OPTIONS = {
  daemon: { type: 'boolean' },
  noop: { type: 'boolean' },
  force: { type: 'boolean' },
  minimal: { type: 'boolean' },
  environment: { type: 'string' },
  channel: { type: 'string' },
  manifest: { type: 'string', multiple: true },
  fact: { type: 'string', multiple: true },
  'facts-file': { type: 'string', multiple: true },
  local: { type: 'string' },
  json: { type: 'boolean' },
  config: { type: 'string' },
  verbose: { type: 'boolean' },
} as const;

/** A poller needs no speed: these keep the young generation small, and the compilers out of memory. */
const SMALL_HEAP = [
  '--semi-space-growth-factor=1',
  '--optimize-for-size',
  '--no-opt',
  '--no-maglev',
  '--no-sparkplug',
];

/** Undefined for anything but a well-formed `apply --daemon`, so that help and mistakes are left to oclif. */
export function parseDaemonCommand(args: string[]): DaemonCommand | undefined {
  try {
    const [own, puppetArgs] = splitAtDashes(args);
    const { values, positionals, tokens } = parseArgs({
      args: own,
      options: DAEMON_OPTIONS,
      allowPositionals: true,
      tokens: true,
    });
    const named = tokens.flatMap((token) =>
      token.kind === 'option' && typeof values[token.name] === 'string' ? [token.name] : [],
    );
    if (values.daemon !== true || values.local !== undefined || positionals.join() !== 'apply')
      return undefined;
    if (new Set(named).size < named.length) return undefined;
    const { noop = false, force = false, minimal = false, json = false, verbose = false } = values;
    const {
      environment,
      channel,
      config,
      manifest: manifests,
      fact: facts,
      'facts-file': factsFiles,
    } = values;
    const given = { manifests, facts, factsFiles, puppetArgs };
    return { noop, force, minimal, json, verbose, environment, channel, config, ...given };
  } catch {
    return undefined;
  }
}

/** Runs the daemon, and then ends the process, which a request to a stalled store would keep alive. */
export async function becomeDaemon({ json, ...flags }: DaemonCommand): Promise<never> {
  SMALL_HEAP.forEach((flag) => setFlagsFromString(flag));
  const streams = [process.stdout, process.stderr];
  // A log that has gone away, or a full disk under it, must not end the daemon.
  for (const stream of streams) stream.on('error', () => undefined);
  const log = createLogger(process.stderr, flags.verbose);
  let exitCode: ExitCode = ExitCode.done;
  try {
    const { runDaemon } = await import('../agent/daemon/daemon.js');
    await runDaemon(flags, log, ({ result, summary }) => {
      process.stdout.write(`${json ? printableJson(result, 0) : summary}\n`);
    });
  } catch (error) {
    exitCode = reportFailure(error, log, json);
  }
  await Promise.all(streams.map((stream) => new Promise((resolve) => stream.write('', resolve))));
  process.exit(exitCode);
}
