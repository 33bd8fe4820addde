import { mkdir, readdir, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gemModulepath } from './environment.js';
import { factsToJson } from './facts.js';
import { readHieraNeeds } from './hiera-needs.js';
import { type Installation, readInstallation } from './installation.js';
import type { PuppetRequest } from './runner.js';

export interface Invocation {
  args: string[];
  cwd: string;
  summaryFile: string;
  reportFile: string;
}

type Target = Pick<
  PuppetRequest,
  'environmentPath' | 'environment' | 'version' | 'noop' | 'facts' | 'workDirectory' | 'log'
>;

/** Works out the arguments of one `puppet apply`, and writes the files that they name. docs/apply.md explains each. */
export async function prepareInvocation(
  program: string,
  extraArgs: readonly string[],
  target: Target,
): Promise<Invocation> {
  const { environmentPath, environment, workDirectory } = target;
  const directory = join(environmentPath, environment);
  const installation = await readInstallation(program, extraArgs);
  const hiera = await readHieraNeeds(directory);
  const modulepath = await gemModulepath(directory);
  const summaryFile = join(workDirectory, 'summary.yaml');
  const reportFile = join(workDirectory, 'report.yaml');
  const args = [
    ['apply', '--color=false'],
    ['--config_version', `/bin/echo ${target.version ?? 'unknown'}`],
    ['--pluginfactdest', await writeFacts(target)],
    installation.sets('reports') ? [] : ['--reports', 'none'],
    modulepath === undefined ? [] : ['--modulepath', modulepath],
    hiera.version3 ? ['--hiera_config', join(directory, 'hiera.yaml'), '--strict=warning'] : [],
    hiera.legacyFacts ? ['--include_legacy_facts'] : [],
    target.log.verbose ? ['--show_diff'] : [],
    // The last value wins, so agent.puppet_args can change what is above and not what is below.
    extraArgs,
    hiera.confdir ? await standIn('confdir', installation, target) : [],
    hiera.codedir ? await standIn('codedir', installation, target) : [],
    ['--environmentpath', environmentPath, '--environment', environment],
    ['--detailed-exitcodes', '--lastrunfile', summaryFile, '--lastrunreport', reportFile],
    target.noop ? ['--noop'] : [],
    // Without it Puppet reads code from stdin. With it, the environment's own manifest is used.
    ['-e', ''],
  ].flat();
  return { args, cwd: hiera.relativeDatadir ? directory : '/', summaryFile, reportFile };
}

/** Facts in the environment are always strings; those in a JSON file keep their types. */
async function writeFacts({ workDirectory, facts }: Target): Promise<string> {
  const directory = join(workDirectory, 'facts.d');
  await mkdir(directory);
  await writeFile(join(directory, 'pupistry.json'), factsToJson(facts), { mode: 0o600 });
  return directory;
}

/**
 * A directory of links that holds all that the node's own does (puppet.conf, puppetdb.conf, keys, modules) and
 * also the release: as `<environment>`, where the gem's Hiera files look, and as `environments`.
 */
async function standIn(
  setting: 'confdir' | 'codedir',
  installation: Installation,
  { workDirectory, environmentPath, environment }: Target,
): Promise<string[]> {
  const real = installation[setting];
  const links = new Map<string, string>();
  if (real !== undefined) for (const name of await readdir(real)) links.set(name, join(real, name));
  links.set('environments', environmentPath);
  if (setting === 'confdir') links.set(environment, join(environmentPath, environment));
  const directory = join(workDirectory, setting);
  await mkdir(directory);
  for (const [name, path] of links) await symlink(path, join(directory, name));
  return [`--${setting}`, directory];
}
