import { existsSync, realpathSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { decodeLeniently } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { findProgram } from '../basics/program.js';
import { trustedProgram } from '../settings/paths.js';
import type { Settings } from '../settings/schema.js';
import { homeDirectory } from '../settings/values.js';

/** Where packages put Puppet, which the PATH of cron and of services often lacks. */
export const USUAL_PLACES = ['/opt/puppetlabs/bin', '/usr/local/bin', '/usr/bin'];

export function findPuppet(settings: Settings): string {
  const { agent } = settings;
  const program = findProgram(agent.puppet, USUAL_PLACES);
  if (program !== undefined) return trustedProgram(settings, 'agent.puppet', agent.puppet, program);
  const reason = agent.puppet.includes('/')
    ? 'there is no such program'
    : `it is not on PATH, nor in ${USUAL_PLACES.join(', ')}`;
  throw new PupistryError(`Cannot run ${agent.puppet}: ${reason}.`, {
    advice: 'Install Puppet 7.21 or later, or OpenVox, or set agent.puppet to its path.',
  });
}

/** How Puppet is set up on this node. Asking Puppet would cost seconds on each run, so this reads its files. */
export interface Installation {
  confdir: string | undefined;
  codedir: string | undefined;
  /** Whether puppet.conf or agent.puppet_args gives this setting a value. */
  sets(name: string): boolean;
}

export async function readInstallation(program: string, args: readonly string[]): Promise<Installation> {
  const given = (name: string): string | undefined => argumentValue(args, name);
  const layouts = likelyLayouts(program);
  const confdirs = [given('confdir') ?? layouts.map((layout) => layout.confdir)].flat();
  // Should several packagings have left a puppet.conf, a setting in any of them counts.
  const files = [given('config') ?? confdirs.map((directory) => join(directory, 'puppet.conf'))].flat();
  const texts = await Promise.all(files.map((file) => readFile(file).then(decodeLeniently, () => '')));
  const codedirs = [given('codedir') ?? layouts.map((layout) => layout.codedir)].flat();
  return {
    confdir: confdirs.map((path) => resolve('/', path)).find(existsSync),
    codedir: codedirs.map((path) => resolve('/', path)).find(existsSync),
    sets: (name) =>
      given(name) !== undefined ||
      texts.some((text) => new RegExp(`^[ \\t]*${name}[ \\t]*=`, 'm').test(text)),
  };
}

/** The value of the last `--name VALUE` or `--name=VALUE`. */
export function argumentValue(args: readonly string[], name: string): string | undefined {
  const position = args.findLastIndex((arg) => arg === `--${name}` || arg.startsWith(`--${name}=`));
  const arg = args[position];
  return arg?.includes('=') === true ? arg.slice(arg.indexOf('=') + 1) : arg && args[position + 1];
}

/** The directories of each packaging, the one that this program most likely belongs to first. */
function likelyLayouts(program: string): { confdir: string; codedir: string }[] {
  const root = process.geteuid?.() === 0;
  const at = (system: string, user: string): string => (root ? system : join(homeDirectory(), user));
  const upstream = {
    confdir: at('/etc/puppetlabs/puppet', '.puppetlabs/etc/puppet'),
    codedir: at('/etc/puppetlabs/code', '.puppetlabs/etc/code'),
  };
  const debian = {
    confdir: at('/etc/puppet', '.puppet/etc'),
    codedir: at('/etc/puppet/code', '.puppet/code'),
  };
  const freebsd = {
    confdir: at('/usr/local/etc/puppet', '.puppet'),
    codedir: at('/usr/local/etc/puppet', '.puppet'),
  };
  if (process.platform === 'freebsd') return [freebsd, upstream];
  const found = findProgram(program, USUAL_PLACES);
  return found !== undefined && realpathSync(found).startsWith('/usr/bin/')
    ? [debian, upstream]
    : [upstream, debian];
}
