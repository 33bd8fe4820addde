// `pupistry deploy`: the last build, applied over ssh on hosts that have no agent.
import { setMaxListeners } from 'node:events';
import { realpath } from 'node:fs/promises';
import { isAbsolute, resolve } from 'node:path';
import pLimit from 'p-limit';
import { ExitCode, UsageError } from '../basics/errors.js';
import { plural } from '../basics/text.js';
import { secondsSince } from '../basics/units.js';
import { findNamed, parseEnvironmentName } from '../environment/choose.js';
import { shortId } from '../format/names.js';
import { type RawRunFlags, readRunFlags } from '../puppet/run-flags.js';
import type { Context } from '../settings/context.js';
import type { Settings } from '../settings/schema.js';
import { findLastBuild, readLastBuild } from '../workstation/last-build.js';
import { type Deployment, type HostOptions, deployTo, skip } from './deploy-host.js';
import { type Inventory, readInventory } from './inventory.js';
import { type DeployResult, type HostResult, worstExitCode } from './result.js';
import { type Shipment, prepareShipment } from './shipment.js';
import { findSsh } from './ssh.js';
import { type DeployTarget, type HostSelection, chooseTargets, inventoryFiles } from './targets.js';

const DEFAULT_PARALLEL = 10;
const LONGEST_TIMEOUT_SECONDS = 7 * 86_400;

export interface DeployOptions extends Omit<HostSelection, 'manifests'>, RawRunFlags, HostOptions {
  inventory?: string | undefined;
  parallel?: number | undefined;
  batch?: number | undefined;
}

export async function deploy(context: Context, options: DeployOptions): Promise<DeployResult> {
  const { settings, log } = context;
  const startedAt = performance.now();
  checkTimeout(options);
  const flags = await readRunFlags(options, log);
  const inventory = options.inventory === undefined ? undefined : await readInventory(options.inventory);
  const choice = { ...options, manifests: flags.manifests };
  const chosen = chooseTargets(await withBuiltEnvironment(settings), inventory, choice);
  const ssh = findSsh(options);
  const build = await readLastBuild(settings);
  const { version, environments } = build.index;
  const targets = chosen.map((target) => ({
    ...target,
    environment:
      findNamed(environments, target.environment)?.name ?? parseEnvironmentName(target.environment),
  }));
  log.info(
    `Deploying release ${shortId(version)} to ${plural(targets.length, 'host')}${options.noop ? ' (noop)' : ''}.`,
  );

  const hostFiles = await findHostFiles(inventory, options);
  const shipments = new Map<string, Promise<Shipment>>();
  try {
    // All before the first connection, so that no tree lies unpacked here while hosts run.
    for (const environment of new Set(targets.map((target) => target.environment))) {
      if (options.stop?.aborted === true) break;
      const own = targets.filter((target) => target.environment === environment);
      const order = { build, environment, targets: own, hostFiles };
      shipments.set(environment, prepareShipment(context, order));
      await Promise.allSettled([shipments.get(environment)]);
    }
    const width = targets.reduce((widest, { name }) => Math.max(widest, name.length), 0);
    const deployment = { context, options, ssh, shipments, flags, factsFiles: new Map(), width };
    const hosts = await inBatches(deployment, targets, options);
    const seconds = secondsSince(startedAt);
    return { version, exitCode: worstExitCode(hosts), hosts, seconds };
  } finally {
    await Promise.allSettled([...shipments.values()].map(async (shipment) => (await shipment).code.close()));
  }
}

function checkTimeout({ timeoutSeconds = 1 }: DeployOptions): void {
  if (timeoutSeconds < 1 || timeoutSeconds > LONGEST_TIMEOUT_SECONDS)
    throw new UsageError('--timeout must be from 1s to 7d.');
}

/** With no settings file, "build --from" has made one environment, which may be named after a branch. */
async function withBuiltEnvironment(settings: Settings): Promise<Settings> {
  const environment = isAbsolute(settings.file) ? undefined : (await findLastBuild(settings))?.workingTree;
  return environment ? { ...settings, agent: { ...settings.agent, environment } } : settings;
}

/** By both names, since the control repo may hold what a symlink leads to. */
async function findHostFiles(
  inventory: Inventory | undefined,
  { factsFiles = [] }: DeployOptions,
): Promise<string[]> {
  const named = [...(inventory ? inventoryFiles(inventory) : []), ...factsFiles].map((file) => resolve(file));
  return [...named, ...(await Promise.all(named.map((file) => realpath(file).catch(() => file))))];
}

/** A batch runs to its end, whatever becomes of its other hosts. */
async function inBatches(
  deployment: Deployment,
  targets: readonly DeployTarget[],
  { batch = targets.length, parallel = DEFAULT_PARALLEL, stop }: DeployOptions,
): Promise<HostResult[]> {
  const { log } = deployment.context;
  const limit = pLimit(parallel);
  const results: HostResult[] = [];
  const onStop = (): void =>
    log.info('Stopping. Where Puppet is running it will finish; press Ctrl-C again not to wait for that.');
  if (stop !== undefined) setMaxListeners(0, stop);
  stop?.addEventListener('abort', onStop);
  for (let start = 0; start < targets.length; start += batch) {
    const members = targets.slice(start, start + batch);
    if (worstExitCode(results) !== ExitCode.done && stop?.aborted !== true) {
      results.push(...targets.slice(start).map((target) => skip(target, 'An earlier batch had a failure.')));
      break;
    }
    if (batch < targets.length && stop?.aborted !== true)
      log.info(`Batch ${start / batch + 1} of ${Math.ceil(targets.length / batch)}.`);
    results.push(...(await Promise.all(members.map((target) => limit(deployTo, deployment, target)))));
  }
  stop?.removeEventListener('abort', onStop);
  return results;
}
