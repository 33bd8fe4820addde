// The script for one host: templates/deploy/host.sh, with its variables and steps.
import { backendArguments } from '../puppet/backend.js';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { packageFile } from '../basics/package-files.js';
import { shellQuoted } from '../basics/quoting.js';
import { type PuppetPaths, environmentArguments, puppetArguments } from '../puppet/arguments.js';
import { USUAL_PLACES, argumentValue } from '../puppet/installation.js';
import { NEEDED_LOCALE } from '../puppet/locale.js';
import { changesNothing } from '../puppet/passed-arguments.js';
import { factsArguments } from '../puppet/real-facts.js';
import type { Settings } from '../settings/schema.js';
import { BACKEND_DIRECTORY, CODE_DIRECTORY, type Shipment } from './shipment.js';
import type { DeployTarget } from './targets.js';

/** Stands for the host's folder, whose path only the host knows. No real argument can hold a NUL. */
const FOLDER = '/\0';
/** The default of agent.puppetcode, and where bootstrap puts a node that it adopts. */
const AGENT_PLACES = ['/etc/puppetlabs/code/environments', '/var/lib/pupistry/environments'];
/** Between SIGTERM and SIGKILL. */
const GRACE_SECONDS = 10;

export interface ScriptRequest {
  settings: Settings;
  target: DeployTarget;
  shipment: Pick<Shipment, 'version' | 'needs' | 'missingManifest'> & Partial<Pick<Shipment, 'rules'>>;
  manifests: readonly string[];
  puppetArgs: readonly string[];
  /** The names of the facts that are to win over the host's own. */
  overriding: readonly string[];
  noop: boolean;
  verbose: boolean;
  force: boolean;
  timeoutSeconds: number;
  /** The steps that HieraCrypt adds. */
  reportFacts: boolean;
  sendData: boolean;
}

export interface HostScript {
  text: string;
  /** Starts each line that is meant for us. Puppet never learns it, so no manifest's output is taken for one. */
  mark: string;
}

export function hostScript(request: ScriptRequest): HostScript {
  const { settings, target } = request;
  const mark = randomBytes(16).toString('hex');
  const certname = target.certname === undefined ? [] : ['--certname', target.certname];
  const extraArgs = [...settings.agent.puppet_args, ...certname, ...request.puppetArgs];
  const variables = {
    mark,
    secret_name: randomBytes(12).toString('hex'),
    work_dir: target.work_dir,
    puppet: target.puppet,
    puppet_places: USUAL_PLACES.join(' '),
    puppet_confdir: argumentValue(extraArgs, 'confdir'),
    puppet_codedir: argumentValue(extraArgs, 'codedir'),
    puppet_config: argumentValue(extraArgs, 'config'),
    limit: String(Math.ceil(request.timeoutSeconds)),
    grace: String(GRACE_SECONDS),
    agent_places: [settings.agent.puppetcode, ...AGENT_PLACES].join('\n'),
    force: request.force ? '1' : '',
  };
  const lines = [
    '{',
    ...Object.entries(variables).map(([name, value = '']) => `${name}=${shellQuoted(value)}`),
    readFileSync(packageFile('templates/deploy/host.sh'), 'utf8'),
    NEEDED_LOCALE,
    ...steps(request, extraArgs),
    'exit 0',
    '}\n',
  ];
  return { text: lines.join('\n'), mark };
}

function steps(request: ScriptRequest, extraArgs: readonly string[]): string[] {
  const { settings, target, shipment, manifests } = request;
  const { hiera } = shipment.needs;
  const place: PuppetPaths = {
    environmentPath: `${FOLDER}/${CODE_DIRECTORY}`,
    environment: target.environment,
    workDirectory: FOLDER,
    version: shipment.version,
    extraArgs,
    enc: settings.agent.enc,
  };
  const given = (name: string): boolean => argumentValue(extraArgs, name) !== undefined;
  const hasEntry =
    shipment.missingManifest === undefined ||
    manifests.length > 0 ||
    settings.agent.enc !== null ||
    ['default_manifest', 'node_terminus'].some(given);

  const backend = shipment.rules === undefined ? [] : backendArguments(`${FOLDER}/${BACKEND_DIRECTORY}`);
  const applied = { ...request, ...place, extraArgs: [...extraArgs, ...backend] };

  function apply(manifest: string | undefined): string {
    const [own, none] = [true, false].map((setsReports) => {
      const { cwd, args } = puppetArguments(shipment.needs, { ...applied, setsReports, manifest });
      return command('apply', cwd, ...args);
    });
    return given('reports') ? `${own}` : `if sets reports; then ${own}; else ${none}; fi`;
  }

  return [
    'prepare',
    hasEntry ? [] : 'require_default_manifest',
    'receive code',
    'receive facts',
    command('add_custom_facts', ...rivalVariables(request.overriding)),
    'set_locale',
    request.reportFacts ? command('report_facts', ...factsCommand(shipment, place)) : [],
    request.sendData ? 'receive data' : [],
    command(
      'set_times',
      target.environment,
      request.noop || changesNothing(extraArgs) ? 'forget' : 'remember',
    ),
    hiera.confdir ? command('stand_in', 'confdir', target.environment) : [],
    hiera.codedir ? command('stand_in', 'codedir', target.environment) : [],
    (manifests.length === 0 ? [undefined] : manifests).map(apply),
  ].flat();
}

function rivalVariables(names: readonly string[]): string[] {
  const plain = names.filter((name) => /^\w+$/.test(name));
  return plain.flatMap((name) => [`FACTER_${name}`, `FACTER_${name.toUpperCase()}`]);
}

function factsCommand({ needs }: ScriptRequest['shipment'], place: PuppetPaths): string[] {
  const { args } = environmentArguments(needs, { ...place, extraArgs: [] });
  return factsArguments({
    ...place,
    factsDirectory: `${FOLDER}/facts.d`,
    modulepath: argumentValue(args, 'modulepath'),
    puppetArgs: place.extraArgs,
  });
}

function command(name: string, ...args: string[]): string {
  const word = (arg: string): string =>
    arg
      .split(FOLDER)
      .map((piece) => piece && shellQuoted(piece))
      .join('"$work"') || "''";
  return [name, ...args.map(word)].join(' ');
}
