// The arguments of `puppet apply`, for any machine: nothing here but `readEnvironmentNeeds` touches a disk.
import { join, normalize } from 'node:path';
import { type HieraNeeds, readHieraNeeds } from './hiera-needs.js';
import { argumentValue } from './installation.js';
import { gemModulepath } from './modulepath.js';

/** What an environment's own files ask of the command line. */
export interface EnvironmentNeeds {
  hiera: HieraNeeds;
  /** Entries in the environment are relative to it. Undefined when environment.conf needs no help. */
  modulepath: string | undefined;
}

/** Paths on the machine where Puppet runs. */
export interface PuppetPaths {
  /** The directory that holds the environment. It is the same for every release. */
  environmentPath: string;
  environment: string;
  /** The caller makes `facts.d` in it, and `confdir` and `codedir` where `hiera` asks for them. */
  workDirectory: string;
  /** The release, which becomes Puppet's configuration version. */
  version: string | null;
  /** agent.puppet_args, and then what followed `--`. */
  extraArgs: readonly string[];
  /** The node classifier, relative to the environment. */
  enc?: string | null | undefined;
}

export interface ApplyPlace extends PuppetPaths {
  noop: boolean;
  verbose: boolean;
  /** puppet.conf or `extraArgs` names report processors. */
  setsReports: boolean;
  /** Relative to the environment. Without it, environment.conf chooses. */
  manifest?: string | undefined;
}

export interface Invocation {
  args: string[];
  cwd: string;
  summaryFile: string;
  reportFile: string;
}

export async function readEnvironmentNeeds(directory: string): Promise<EnvironmentNeeds> {
  const entries = (await gemModulepath(directory))?.split(':');
  const inside = (entry: string): string =>
    `${entry}/`.startsWith(`${directory}/`) ? `.${entry.slice(directory.length)}` : entry;
  return { hiera: await readHieraNeeds(directory), modulepath: entries?.map(inside).join(':') };
}

/** The settings that make Puppet see the environment as a node does. They suit `lookup` and `catalog` too. */
export function environmentArguments(
  { hiera, modulepath }: EnvironmentNeeds,
  place: PuppetPaths,
): Pick<Invocation, 'args' | 'cwd'> {
  const { environmentPath, environment, workDirectory, enc } = place;
  const directory = join(environmentPath, environment);
  const args = [
    // A script in environment.conf would find no .git.
    ['--config_version', `/bin/echo ${place.version ?? 'unknown'}`],
    // External facts keep their types, which FACTER_ variables do not.
    ['--pluginfactdest', join(workDirectory, 'facts.d')],
    modulepath === undefined ? [] : ['--modulepath', placedIn(directory, modulepath)],
    // Puppet reads version 3 only as the global layer, and Puppet 8 otherwise rejects it.
    hiera.version3 ? ['--hiera_config', join(directory, 'hiera.yaml'), '--strict=warning'] : [],
    // Puppet 8 would skip the levels that name them, and succeed. The flag is why Puppet must be 7.21 or later.
    hiera.legacyFacts ? ['--include_legacy_facts'] : [],
    enc ? ['--node_terminus', 'exec', '--external_nodes', join(directory, enc)] : [],
    // The last value wins, so these can change what is above and not what is below.
    withPathsIn(directory, place.extraArgs),
    hiera.confdir ? ['--confdir', join(workDirectory, 'confdir')] : [],
    hiera.codedir ? ['--codedir', join(workDirectory, 'codedir')] : [],
    ['--environmentpath', environmentPath, '--environment', environment],
  ].flat();
  // A hiera.yaml that is named on the command line has not been read, and may have relative paths too.
  const namesOwnConfig = /^[^/$~]/.test(argumentValue(place.extraArgs, 'hiera_config') ?? '');
  return { args, cwd: hiera.relativePaths || namesOwnConfig ? directory : '/' };
}

/** Whether the environment's own hiera.yaml is given to Puppet as the global layer. */
export function isGlobalLayer({ hiera }: EnvironmentNeeds, extraArgs: readonly string[]): boolean {
  const named = argumentValue(extraArgs, 'hiera_config');
  return hiera.version3 && (named === undefined || normalize(named) === 'hiera.yaml');
}

/** Scripts that ran Puppet from the top of their repo give these as relative paths. */
function withPathsIn(directory: string, args: readonly string[]): string[] {
  return args.map((arg, position) => {
    if (/^--(modulepath|hiera_config)$/.test(args[position - 1] ?? '')) return placedIn(directory, arg);
    const [, name, value = ''] = /^(--(?:modulepath|hiera_config)=)(.*)$/s.exec(arg) ?? [];
    return name === undefined ? arg : name + placedIn(directory, value);
  });
}

function placedIn(directory: string, paths: string): string {
  return paths
    .split(':')
    .map((path) => (/^([/$~]|$)/.test(path) ? path : join(directory, path)))
    .join(':');
}

/** One run of `puppet apply`. */
export function puppetArguments(needs: EnvironmentNeeds, place: ApplyPlace): Invocation {
  const { environmentPath, environment, workDirectory, manifest } = place;
  const shared = environmentArguments(needs, place);
  const summaryFile = join(workDirectory, 'summary.yaml');
  const reportFile = join(workDirectory, 'report.yaml');
  const args = [
    ['apply', '--color=false'],
    // Puppet would otherwise leave a file behind on each run.
    place.setsReports ? [] : ['--reports', 'none'],
    place.verbose ? ['--show_diff'] : [],
    shared.args,
    ['--detailed-exitcodes', '--lastrunfile', summaryFile, '--lastrunreport', reportFile],
    place.noop ? ['--noop'] : [],
    // With neither, Puppet reads code from stdin. With empty code, the environment's own manifest is used.
    manifest === undefined ? ['-e', ''] : [join(environmentPath, environment, manifest)],
  ].flat();
  return { args, cwd: shared.cwd, summaryFile, reportFile };
}
