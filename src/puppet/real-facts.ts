import { mkdtemp, realpath } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { runProgram } from '../basics/program.js';
import { withTrusted } from '../facts/trusted.js';
import type { Settings } from '../settings/schema.js';
import { handOverFacts } from './hand-over-facts.js';
import { findPuppet } from './installation.js';
import { localeVariables } from './locale.js';
import { gemModulepath } from './modulepath.js';
import type { PuppetRequest } from './runner.js';

const TIMEOUT_SECONDS = 300;
/** Those of agent.puppet_args that bear on facts. Others may be for "puppet apply" alone. */
const SHARED_SETTING =
  /^--(certname|config|(conf|code|var|log|run|ssl|public)dir|factpath|(base)?modulepath)(=|$)/;

export interface FactsRequest extends Pick<PuppetRequest, 'args' | 'overriding'> {
  /** The directory that holds the environment. */
  environmentPath: string;
  environment: string;
  /** Those that Pupistry gives Puppet. */
  facts: Readonly<Record<string, unknown>>;
  /** A private directory, which the caller removes. */
  workDirectory: string;
}

/** The facts as "puppet apply" would have them, legacy ones and `clientcert` included. */
export async function readRealFacts(
  settings: Settings,
  request: Omit<FactsRequest, 'environmentPath'> & { environmentPath: string | undefined },
): Promise<Record<string, unknown>> {
  const { environment } = request;
  const environmentPath =
    request.environmentPath &&
    (await realEnvironmentPath({ environmentPath: request.environmentPath, environment }));
  const workDirectory = await mkdtemp(join(request.workDirectory, 'facts-'));
  const env = { ...(await handOverFacts({ ...request, workDirectory })), ...(await localeVariables()) };
  const modulepath = environmentPath && (await gemModulepath(join(environmentPath, environment)));
  const puppetArgs = [...settings.agent.puppet_args, ...(request.args ?? [])];
  const args = factsArguments({
    environmentPath,
    environment,
    factsDirectory: join(workDirectory, 'facts.d'),
    modulepath,
    puppetArgs,
  });
  const { exitCode, stdout } = await runProgram(findPuppet(settings), args, {
    cwd: '/',
    env,
    timeoutSeconds: TIMEOUT_SECONDS,
  });
  const values = exitCode === 0 ? valuesIn(stdout.toString()) : undefined;
  if (values !== undefined) return withTrusted(values, request.facts);
  throw new PupistryError(`"puppet facts find" gave no facts (exit code ${exitCode}).`, {
    advice: 'Run it by hand to see why.',
  });
}

/** The directory that holds the environment itself, and not a link to it. */
export async function realEnvironmentPath({
  environmentPath,
  environment,
}: Pick<FactsRequest, 'environmentPath' | 'environment'>): Promise<string> {
  return dirname(await realpath(join(environmentPath, environment)));
}

/** For `puppet facts find` on any machine. */
export function factsArguments(place: {
  environmentPath: string | undefined;
  environment: string;
  factsDirectory: string;
  modulepath: string | undefined;
  puppetArgs: readonly string[];
}): string[] {
  const { environmentPath, environment, modulepath } = place;
  return [
    [
      'facts',
      'find',
      '--terminus',
      'facter',
      '--render-as',
      'json',
      '--color=false',
      '--include_legacy_facts',
    ],
    ['--pluginfactdest', place.factsDirectory],
    modulepath ? ['--modulepath', modulepath] : [],
    sharedSettings(place.puppetArgs),
    environmentPath === undefined ? [] : ['--environmentpath', environmentPath, '--environment', environment],
  ].flat();
}

function sharedSettings(args: readonly string[]): string[] {
  return args.flatMap((arg, position) => {
    if (!SHARED_SETTING.test(arg)) return [];
    return arg.includes('=') ? [arg] : args.slice(position, position + 2);
  });
}

/** A custom fact may print lines of its own before the document. */
export function valuesIn(output: string): Record<string, unknown> | undefined {
  try {
    const { name, values } = JSON.parse(output.slice(output.search(/^\{\s*"name"/m))) as {
      name: unknown;
      values: object;
    };
    return { clientcert: name, ...values };
  } catch {
    return undefined;
  }
}
