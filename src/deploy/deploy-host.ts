// One host's share of a deploy. Whatever goes wrong is that host's result, and no other's.
import { ExitCode, asExpectedError, messageOf } from '../basics/errors.js';
import { stackOf } from '../basics/stack.js';
import { secondsSince } from '../basics/units.js';
import { type Facts, mergeFacts } from '../facts/facts.js';
import { readFactsFile } from '../facts/file.js';
import { isGlobalLayer } from '../puppet/arguments.js';
import { aloneFiles, backendFiles } from '../puppet/backend.js';
import { factFiles } from '../puppet/hand-over-facts.js';
import { changesNothing } from '../puppet/passed-arguments.js';
import { type RunFlags, overlayFacts } from '../puppet/run-flags.js';
import type { Context } from '../settings/context.js';
import { hostScript } from './host-script.js';
import { upToLimit } from './lines.js';
import { type HostResult, type Verdict, failure } from './result.js';
import { Session, type SessionPlan } from './session.js';
import { BACKEND_DIRECTORY, type Shipment } from './shipment.js';
import { type SshOptions, connect, sshArguments } from './ssh.js';
import type { DeployTarget } from './targets.js';

const PATIENCE_SECONDS = 120;

export interface HostOptions extends SshOptions {
  noop?: boolean | undefined;
  force?: boolean | undefined;
  timeoutSeconds?: number | undefined;
  patienceSeconds?: number | undefined;
  stop?: AbortSignal | undefined;
}

/** What all hosts share. */
export interface Deployment {
  context: Context;
  options: HostOptions;
  ssh: string;
  shipments: ReadonlyMap<string, Promise<Shipment>>;
  flags: RunFlags;
  /** Each is read once, so that all hosts get the same. */
  factsFiles: Map<string, Promise<Facts>>;
  /** Of the longest name. */
  width: number;
}

export function skip({ name, environment }: DeployTarget, reason: string): HostResult {
  return { host: name, environment, ...failure('skipped', reason), counts: null, seconds: 0 };
}

export async function deployTo(deployment: Deployment, target: DeployTarget): Promise<HostResult> {
  const { context, options } = deployment;
  const { log } = context;
  const startedAt = performance.now();
  const say = (text: string): void =>
    log.info(text.replace(/^|(?<=\n)/g, `${target.name.padEnd(deployment.width)} | `));
  const isStopped = (): boolean => options.stop?.aborted === true;
  let session: Session | undefined;
  let verdict: Verdict;
  try {
    const plan = isStopped() ? undefined : await planFor(deployment, target, say);
    if (plan === undefined || isStopped()) return skip(target, 'Pupistry was told to stop.');
    const args = sshArguments(target, options);
    if (log.verbose) say(`Running: ssh ${args.join(' ')}`);
    const relay = upToLimit(say);
    session = new Session({ ...plan, say: relay }, connect(deployment.ssh, args, relay));
    verdict = await session.run();
  } catch (error) {
    const expected = asExpectedError(error);
    if (expected === undefined) say(stackOf(error));
    const message = expected?.message ?? `Pupistry met a fault of its own: ${messageOf(error)}`;
    verdict = failure('failed', message, expected?.advice, expected?.exitCode ?? ExitCode.failed);
  }
  if (verdict.error !== null) say(`Error: ${verdict.error}`);
  if (verdict.advice !== null) say(`  ${verdict.advice}`);
  return {
    host: target.name,
    environment: target.environment,
    ...verdict,
    error: verdict.error && log.redact(verdict.error),
    counts: session?.counts ?? null,
    seconds: secondsSince(startedAt),
  };
}

async function planFor(
  deployment: Deployment,
  target: DeployTarget,
  say: SessionPlan['say'],
): Promise<SessionPlan> {
  const { context, options } = deployment;
  const { settings, log } = context;
  const { environment } = target;
  const { noop = false, force = false, stop } = options;
  const puppetArgs = deployment.flags.args;
  const allArgs = [...settings.agent.puppet_args, ...puppetArgs];
  const { timeoutSeconds = settings.agent.puppet_timeout, patienceSeconds = PATIENCE_SECONDS } = options;
  const shipment = await (deployment.shipments.get(environment) as Promise<Shipment>);
  const manifests = shipment.manifestsOf(target);
  const pupistry = { version: shipment.version, channel: null, environment };
  const own = mergeFacts(...(await factsOf(deployment, target)), deployment.flags.facts);
  const facts = { ...overlayFacts(settings.agent.facts, own), pupistry };
  const overriding = Object.keys(own);
  const share = shipment.data?.shareOf(target, mergeFacts(facts), (message) => say(`Warning: ${message}`));
  const script = hostScript({
    ...{ settings, target, shipment, manifests, puppetArgs, noop, force, timeoutSeconds },
    overriding,
    verbose: log.verbose,
    reportFacts: share?.dependsOnFacts === true,
    sendData: share !== undefined,
  });
  const usesConnect = shipment.needs.hiera.connect;
  return {
    ...{ target, script, share, usesConnect, manifests, timeoutSeconds, patienceSeconds, stop, say },
    code: shipment.code,
    contents: shipment.contents,
    facts: {
      ...shipment.enrolledFacts?.(target),
      ...factFiles(facts, overriding, isGlobalLayer(shipment.needs, allArgs)),
      ...(await sharingFiles(shipment, puppetArgs)),
      ...(usesConnect && (await (await import('../puppet/connect.js')).connectHookFiles())),
    },
    noop: noop || changesNothing(allArgs),
  };
}

async function factsOf({ factsFiles, context }: Deployment, { factSources }: DeployTarget): Promise<Facts[]> {
  const layers: Facts[] = [];
  for (const source of factSources) {
    if (typeof source === 'string' && !factsFiles.has(source))
      factsFiles.set(
        source,
        readFactsFile(source, (message) => context.log.warn(message)),
      );
    layers.push(typeof source === 'string' ? await (factsFiles.get(source) as Promise<Facts>) : source);
  }
  return layers;
}

async function sharingFiles(
  { rules }: Shipment,
  puppetArgs: readonly string[],
): Promise<Record<string, string>> {
  const files = rules === undefined ? {} : { ...(await backendFiles()), ...aloneFiles(rules, puppetArgs) };
  return Object.fromEntries(
    Object.entries(files).map(([name, text]) => [`${BACKEND_DIRECTORY}/${name}`, text]),
  );
}
