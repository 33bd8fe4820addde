import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { PupistryError, messageOf } from '../basics/errors.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { packageFile } from '../basics/package-files.js';
import { formatDuration } from '../basics/units.js';
import { findPuppet } from '../puppet/installation.js';
import type { Context } from '../settings/context.js';

export interface RubyRequest {
  /** A file of the package, such as `templates/preview/compile.rb`. */
  script: string;
  /** The script reads it as `Pupistry.input`. */
  input: unknown;
  timeoutSeconds: number;
  /** Hears each `Pupistry.emit` as it happens. */
  onEvent?: (event: unknown) => void;
  /** Ends Puppet at once. */
  stop?: AbortSignal;
  /** Where Puppet's private directories are made; the system's temporary directory by default. */
  scratch?: string;
}

const EVENT_MARK = 'pupistry-event ';
const KEPT_OUTPUT = 2000;
const GRACE_MS = 5000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** What Ruby and its version managers need. A branch's code runs here, so it sees no other variable. */
const PASSED_VARIABLE =
  /^(PATH|HOME|USER|LOGNAME|TMPDIR|TZ|LANG|LC_[A-Z]+|LD_LIBRARY_PATH|FACTERLIB|AWS_EC2_METADATA_DISABLED|RUBY(LIB|OPT)|GEM_(HOME|PATH)|BUNDLE_(GEMFILE|PATH|APP_CONFIG|WITHOUT)|RBENV_(ROOT|VERSION)|ASDF_(DIR|DATA_DIR|RUBY_VERSION))$/;

function scrubbedEnvironment(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(env).filter(([name]) => PASSED_VARIABLE.test(name)));
}

/** Arguments that keep Puppet from reading this machine's configuration and from writing outside `directory`. */
export function privateDirectories(directory: string): string[] {
  const settings = ['confdir', 'codedir', 'vardir', 'ssldir', 'logdir', 'rundir', 'publicdir'];
  return [
    ...settings.flatMap((setting) => [`--${setting}`, join(directory, setting)]),
    ...['--config', join(directory, 'confdir', 'puppet.conf')],
  ];
}

/** Runs a script inside Puppet, where Facter gathers nothing, and returns all that it emitted. */
export function runRuby({ settings, log }: Context, request: RubyRequest): Promise<unknown[]> {
  const program = findPuppet(settings);
  return withTemporaryDirectory((directory) => {
    log.debug(`Running ${request.script} with ${program}`);
    const args = [
      ['pupistry_script', packageFile(request.script), '--color=false', '--certname', 'pupistry'],
      ['--modulepath', packageFile('templates/preview/modules')],
      privateDirectories(directory),
    ];
    return collectEvents(program, args.flat(), request);
  }, request.scratch);
}

function collectEvents(program: string, args: string[], request: RubyRequest): Promise<unknown[]> {
  const child = spawn(program, args, { env: scrubbedEnvironment(process.env), signal: request.stop });
  const events: unknown[] = [];
  let output = '';
  const keep = (text: string): string => (output = (output + text).slice(-KEPT_OUTPUT));
  child.stderr.setEncoding('utf8').on('data', keep);
  // A Puppet that ends without reading is reported by its exit.
  child.stdin.on('error', () => undefined).end(JSON.stringify(request.input ?? null));
  createInterface({ input: child.stdout }).on('line', (line) => {
    const event = parseEvent(line);
    if (event === undefined) return void keep(line && `${line}\n`);
    events.push(event);
    request.onEvent?.(event);
  });

  return new Promise((resolve, reject) => {
    const fail = (reason: string): void => {
      const advice =
        'agent.puppet must name Puppet 7.21 or later, or OpenVox, and pass all arguments on to it.';
      reject(new PupistryError(`${program} ${reason}.\n${output}`.trimEnd(), { advice }));
    };
    const giveUp = (): void => {
      child.kill();
      setTimeout(() => child.kill('SIGKILL'), GRACE_MS).unref();
      // A wrapper's own child may hold the pipes open.
      for (const stream of [child.stdin, child.stdout, child.stderr]) stream.destroy();
      reject(
        new PupistryError(`${program} did not finish within ${formatDuration(request.timeoutSeconds)}.`),
      );
    };
    const timer = setTimeout(giveUp, Math.min(request.timeoutSeconds * 1000, LONGEST_TIMER_MS));
    child.on('error', (error) => fail(`could not be started: ${messageOf(error)}`));
    child.on('close', (code, signal) => {
      clearTimeout(timer);
      if (code === 0) resolve(events);
      else fail(signal === null ? `failed with exit code ${code}` : `was killed by ${signal}`);
    });
  });
}

function parseEvent(line: string): unknown {
  try {
    return line.startsWith(EVENT_MARK) ? JSON.parse(line.slice(EVENT_MARK.length)) : undefined;
  } catch {
    return undefined;
  }
}
