// The settings file that a new node gets.
import { isDeepStrictEqual } from 'node:util';
import { UsageError } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import { formatYaml } from '../../basics/yaml-output.js';
import { parseEnvironmentName } from '../../environment/choose.js';
import { parseGivenFacts } from '../../facts/facts.js';
import { checkedChannel } from '../../format/names.js';
import { type Settings, USUAL_FULL_RUN_SECONDS, settingsSchema } from '../../settings/schema.js';
import { homeDirectory } from '../../settings/values.js';
import type { Store } from '../../store/store.js';

/** Apart from the code of a Puppet that is there already. */
const ADOPTED_PUPPETCODE = '/var/lib/pupistry/environments';
const NODE_CACHE = '/var/cache/pupistry';
/** Written even when they have their default value, for whoever reads the file. */
const ALWAYS_WRITTEN = ['puppetcode', 'environment', 'channel'];

export interface NodeChoices {
  environment?: string | undefined;
  channel?: string | undefined;
  /** Each as NAME=VALUE. */
  facts?: readonly string[] | undefined;
  adopt?: boolean | undefined;
}

/** The workstation's `agent` section, as the flags change it. */
export function chooseAgentSettings(settings: Settings, choices: NodeChoices): Settings['agent'] {
  const { agent } = settings;
  const { channel = agent.channel, facts = [], adopt = false } = choices;
  const environment = parseEnvironmentName(choices.environment ?? agent.environment);
  return {
    ...agent,
    environment,
    channel: checkedChannel(channel),
    facts: { ...agent.facts, ...parseGivenFacts(facts) },
    require_statement: true,
    daemon_full_run_interval: agent.daemon_full_run_interval ?? USUAL_FULL_RUN_SECONDS,
    ...(adopt && { puppetcode: ADOPTED_PUPPETCODE, puppet_args: [...agent.puppet_args, '--noop'] }),
  };
}

export function nodeStorePath({ general, bootstrap }: Settings): string | null {
  return general.store_path === null ? null : (bootstrap.store_path ?? general.store_path);
}

export function formatNodeSettings(
  settings: Settings,
  agent: Settings['agent'],
  trust: { fleet: string; keys: string[] },
): string {
  const { s3_bucket, s3_prefix, s3_endpoint, store_path, gpg_disable } = settings.general;
  const general = {
    app_cache: NODE_CACHE,
    ...(store_path === null
      ? { s3_bucket, s3_prefix, s3_endpoint }
      : { store_path: nodeStorePath(settings) }),
    ...(gpg_disable ? { gpg_disable } : { trusted_keys: trust.keys }),
    fleet_id: trust.fleet,
  };
  const defaults: Record<string, unknown> = defaultAgentSettings();
  // The script adds the facts that it is given at the end.
  const { facts, ...others } = agent;
  const chosen = Object.entries({ ...others, facts }).filter(
    // Each machine is named after its own host.
    ([key, value]) =>
      key !== 'node_name' && (ALWAYS_WRITTEN.includes(key) || !isDeepStrictEqual(value, defaults[key])),
  );
  const section = (entries: [string, unknown][]): object =>
    Object.fromEntries(entries.filter(([, value]) => value !== null && value !== ''));
  // Kept to ASCII, it survives any console and locale on its way.
  return formatYaml({ general: section(Object.entries(general)), agent: section(chosen) }, /[^\n -~]/gu);
}

function defaultAgentSettings(): Settings['agent'] {
  return settingsSchema('/').shape.agent.parse({});
}

/** A path in this user's home is there for the workstation's own use, as the Puppet of rbenv is. */
export function withoutHomePaths(agent: Settings['agent'], log: Logger): Settings['agent'] {
  const home = homeDirectory().replace(/\/*$/, '/');
  const defaults = defaultAgentSettings();
  const result = { ...agent };
  for (const key of ['puppet', 'puppetcode', 'host_key', 'metrics_file'] as const) {
    // Nodes have root's home too, though not a Puppet that was installed in it.
    if (home === '/' || (home === '/root/' && key !== 'puppet') || agent[key]?.startsWith(home) !== true)
      continue;
    const problem = `agent.${key} is ${agent[key]}, in your home directory`;
    if (key === 'puppet' || key === 'puppetcode') {
      result[key] = defaults[key];
      log.warn(`${problem}, so new nodes get the default, ${defaults[key]}.`);
    } else log.warn(`${problem}, and new nodes will use that very path.`);
  }
  return result;
}

/** Call it once the store has been read. A bucket that sends us to another region knows better than the settings. */
export function nodeRegion({ agent, build }: Settings, store: Store): string | null {
  const answered = store.region?.() ?? null;
  // Without the nodes' keys it was asked in the builder's region, which says nothing against theirs.
  const isBuilders = answered !== null && agent.access_key_id === null && answered === build.region;
  return isBuilders ? (agent.region ?? answered) : answered;
}

/** User data can be read by every process on the machine, and by whoever can describe it. */
export async function refuseBuilderKeys({ agent, build }: Settings, store: Store): Promise<void> {
  if (agent.access_key_id === null) return;
  const named = build.access_key_id ?? process.env.AWS_ACCESS_KEY_ID;
  if (![named, ...((await store.writerKeyIds?.()) ?? [])].includes(agent.access_key_id)) return;
  throw new UsageError("agent.access_key_id is the builder's own key, and every node would get it.", {
    advice:
      'Give nodes a key that can only read ("pupistry stack" makes such a user), or leave theirs blank to use an instance role.',
  });
}
