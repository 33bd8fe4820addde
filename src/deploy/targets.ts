// Which hosts a deploy is for, and what holds for each once settings, inventory and flags are put together.
import { dirname } from 'node:path';
import { UsageError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { didYouMean } from '../basics/suggest.js';
import { parseEnvironmentName } from '../environment/choose.js';
import type { Facts } from '../facts/facts.js';
import type { Settings } from '../settings/schema.js';
import { resolvePath } from '../settings/values.js';
import { HOST_NAME, type HostSettings, USER_NAME } from './host-settings.js';
import type { Inventory } from './inventory.js';

export interface HostSelection {
  /** Each as `HOST` or `USER@HOST`. */
  hosts?: readonly string[] | undefined;
  groups?: readonly string[] | undefined;
  all?: boolean | undefined;
  environment?: string | undefined;
  sudo?: boolean | undefined;
  manifests?: readonly string[] | undefined;
}

export interface DeployTarget extends Omit<HostSettings, 'facts' | 'facts_files' | 'groups'> {
  name: string;
  address: string;
  /** Its own name, or its branch's. */
  environment: string;
  sudo: boolean;
  puppet: string;
  manifests: string[];
  /** Facts, and the paths of files of them. Later ones win. */
  factSources: (Facts | string)[];
  /** Another host, chosen or not, goes by the part of this one's name up to the first dot. */
  namesake?: string | undefined;
}

export function chooseTargets(
  settings: Settings,
  inventory: Inventory | undefined,
  choice: HostSelection,
): DeployTarget[] {
  const { hosts = [], groups = [], all = false } = choice;
  if (choice.environment !== undefined) parseEnvironmentName(choice.environment);
  const named = hosts.length + groups.length > 0;
  if (all === named) {
    throw new UsageError(all ? '--all cannot go with a host or a group.' : 'Name the hosts to deploy to.', {
      advice: 'Give one or more hosts or, with --inventory, --group NAME or --all.',
    });
  }
  const chosen = [
    ...hosts.map((host) => findHost(host, inventory)),
    ...(all || groups.length > 0 ? membersOf(groups, inventory).map((name) => ({ name })) : []),
  ];
  const targets = new Map<string, DeployTarget>();
  for (const { name, user } of chosen as { name: string; user?: string }[]) {
    if (!targets.has(name.toLowerCase()))
      targets.set(name.toLowerCase(), describe(name, settings, inventory, { ...choice, user }));
  }
  return withNamesakes([...targets.values()], inventory);
}

export function shortName(name: string): string {
  return name.replace(/\..*/, '').toLowerCase();
}

function withNamesakes(targets: readonly DeployTarget[], inventory: Inventory | undefined): DeployTarget[] {
  const known = inventory?.hosts ?? targets.map((target) => [target.name, target] as const);
  const bearers = new Map<string, string[]>();
  for (const [name, { node_name: node }] of known) {
    const key = node?.toLowerCase() ?? shortName(name);
    bearers.set(key, [name, ...(bearers.get(key) ?? []).slice(0, 1)]);
  }
  return targets.map((target) => ({
    ...target,
    namesake: bearers.get(shortName(target.name))?.find((name) => name !== target.name),
  }));
}

function findHost(given: string, inventory: Inventory | undefined): { name: string; user?: string } {
  const at = given.lastIndexOf('@');
  const [user, host] = [at === -1 ? undefined : given.slice(0, at), given.slice(at + 1)];
  if (!HOST_NAME.test(host) || (user !== undefined && !USER_NAME.test(user))) {
    throw new UsageError(`"${printable(given)}" is not a host.`, {
      advice: 'Write HOST or USER@HOST. A port belongs in the inventory, the ssh config or --ssh-option.',
    });
  }
  if (inventory === undefined) return { name: host, user };
  const names = [...inventory.hosts.keys()];
  const name = names.find((known) => known.toLowerCase() === host.toLowerCase());
  if (name !== undefined) return { name, user };
  const advice = inventory.groups.has(host) ? `It is a group: give --group ${host}.` : hint(host, names);
  throw new UsageError(`${inventory.file} has no host ${host}.`, { advice });
}

/** In the inventory's order. With no group, every host. */
function membersOf(groups: readonly string[], inventory: Inventory | undefined): string[] {
  if (inventory === undefined)
    throw new UsageError('--all and --group need an inventory.', { advice: 'Name it with --inventory.' });
  const hosts = [...inventory.hosts];
  for (const group of groups) {
    if (hosts.some(([, host]) => host.groups?.includes(group))) continue;
    throw new UsageError(`${inventory.file} has no host in group ${printable(group)}.`, {
      advice: inventory.groups.has(group)
        ? `Give its members "groups: [${group}]".`
        : hint(group, [...inventory.groups.keys()]),
    });
  }
  return hosts
    .filter(([, host]) => groups.length === 0 || host.groups?.some((group) => groups.includes(group)))
    .map(([name]) => name);
}

function hint(name: string, known: readonly string[]): string {
  return didYouMean(name, known) ?? 'Check the name, or add it to the inventory.';
}

function describe(
  name: string,
  { agent }: Settings,
  inventory: Inventory | undefined,
  flags: HostSelection & { user: string | undefined },
): DeployTarget {
  const own = inventory?.hosts.get(name) ?? {};
  const groups = (own.groups ?? []).map((group) => inventory?.groups.get(group) ?? {});
  const layers: HostSettings[] = [inventory?.defaults ?? {}, ...groups, own];
  const last = <K extends keyof HostSettings>(key: K): HostSettings[K] =>
    layers.findLast((layer) => layer[key] !== undefined)?.[key];
  return {
    name,
    address: own.address ?? name,
    user: flags.user ?? last('user'),
    port: last('port'),
    sudo: flags.sudo ?? last('sudo') ?? false,
    environment: flags.environment ?? last('environment') ?? agent.environment,
    manifests: flags.manifests?.length ? [...flags.manifests] : (last('manifests') ?? []),
    puppet: last('puppet') ?? agent.puppet,
    work_dir: last('work_dir'),
    node_name: own.node_name,
    certname: own.certname,
    hieracrypt_group: last('hieracrypt_group'),
    factSources: layers.flatMap((layer) => [...filesOf(layer, inventory), layer.facts ?? {}]),
  };
}

function filesOf({ facts_files: files = [] }: HostSettings, inventory: Inventory | undefined): string[] {
  return files.map((file) => resolvePath(dirname(inventory?.file ?? '.'), file));
}

/** The inventory, and every facts file that it names for any host. */
export function inventoryFiles(inventory: Inventory): string[] {
  const layers = [inventory.defaults, ...inventory.groups.values(), ...inventory.hosts.values()];
  return [inventory.file, ...layers.flatMap((layer) => filesOf(layer, inventory))];
}
