import { mkdir, readdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { type Invocation, isGlobalLayer, puppetArguments, readEnvironmentNeeds } from './arguments.js';
import { handOverFacts } from './hand-over-facts.js';
import { type Installation, readInstallation } from './installation.js';
import { localeVariables } from './locale.js';
import { realEnvironmentPath } from './real-facts.js';
import type { PuppetRequest } from './runner.js';

type Target = Pick<
  PuppetRequest,
  | 'environmentPath'
  | 'environment'
  | 'version'
  | 'noop'
  | 'facts'
  | 'overriding'
  | 'workDirectory'
  | 'log'
  | 'manifest'
  | 'enc'
>;

export interface PreparedInvocation extends Invocation {
  env: Record<string, string | undefined>;
  usesConnect: boolean;
  /** Start Puppet within this, which answers what its Hiera levels ask of us. */
  attend: <T>(run: () => Promise<T>) => Promise<T>;
}

/** Works out the arguments of one `puppet apply` on this machine, and writes the files that they name. */
export async function prepareInvocation(
  program: string,
  extraArgs: readonly string[],
  requested: Target,
): Promise<PreparedInvocation> {
  const installation = await readInstallation(program, extraArgs);
  const target = needsRealPath(installation, requested, extraArgs)
    ? { ...requested, environmentPath: await realEnvironmentPath(requested) }
    : requested;
  const needs = await readEnvironmentNeeds(join(target.environmentPath, target.environment));
  const env = {
    ...(await handOverFacts(target, isGlobalLayer(needs, extraArgs))),
    ...(await localeVariables()),
  };
  if (needs.hiera.confdir) await standIn('confdir', installation, target);
  if (needs.hiera.codedir) await standIn('codedir', installation, target);
  const usesConnect = needs.hiera.connect === true;
  const setsReports = installation.sets('reports');
  return {
    ...puppetArguments(needs, { ...target, extraArgs, setsReports, verbose: target.log.verbose }),
    env,
    usesConnect,
    attend: async (run) =>
      usesConnect ? (await import('./connect.js')).withConnectHook(target.workDirectory, run) : run(),
  };
}

/**
 * On a node the environment is a link, with others beside it; its real directory has none. A classifier could choose
 * one of those, which would pass for a run of this one. And with versioned_environment_dirs, Puppet misreads the link.
 */
function needsRealPath(installation: Installation, { enc }: Target, extraArgs: readonly string[]): boolean {
  if (enc || extraArgs.includes('--versioned_environment_dirs')) return true;
  return installation.sets('node_terminus') || installation.sets('versioned_environment_dirs');
}

/**
 * A directory of links that holds all that the node's own does (puppet.conf, puppetdb.conf, keys, modules) and
 * also the release: as `<environment>`, where the gem's Hiera files look, and as `environments`.
 */
async function standIn(
  setting: 'confdir' | 'codedir',
  installation: Installation,
  { workDirectory, environmentPath, environment }: Target,
): Promise<void> {
  const real = installation[setting];
  const links = new Map<string, string>();
  if (real !== undefined) for (const name of await readdir(real)) links.set(name, join(real, name));
  links.set('environments', environmentPath);
  if (setting === 'confdir') links.set(environment, join(environmentPath, environment));
  const directory = join(workDirectory, setting);
  await mkdir(directory);
  for (const [name, path] of links) await symlink(path, join(directory, name));
}
