import { stringify } from 'yaml';
import { PupistryError, UsageError } from '../../basics/errors.js';
import { packageVersion } from '../../basics/package-files.js';
import { excerpt } from '../../basics/text.js';
import { KiB, formatDuration } from '../../basics/units.js';
import { readObject } from '../../channel/read-object.js';
import { type BootstrapRecord, bootstrapKeys } from '../../format/bootstrap-record.js';
import { objectKeys } from '../../format/object-keys.js';
import { SSH_HOST_KEYS } from '../../settings/host-keys.js';
import { requireTrustedTemplates } from '../../settings/paths.js';
import { type Settings, USUAL_FULL_RUN_SECONDS } from '../../settings/schema.js';
import { knownCopies } from '../../trust/anchors.js';
import type { PublicKey } from '../../trust/public-keys.js';
import { withRecall } from '../../workstation/recall.js';
import type { Workstation, WorkstationContext } from '../../workstation/workstation.js';
import { findTemplate, readText } from '../catalogue.js';
import { BOOTSTRAP_TEMPLATES, type Script, assembleScript, compressedCode } from './assemble.js';
import {
  type NodeChoices,
  chooseAgentSettings,
  formatNodeSettings,
  nodeRegion,
  nodeStorePath,
  refuseBuilderKeys,
  withoutHomePaths,
} from './node-settings.js';
import { acceptRecord } from './record.js';

export const USER_DATA_BYTES = 16 * KiB;
const CLOUD_INIT_PATH = '/var/lib/cloud/pupistry-bootstrap.sh';

export interface ScriptOptions extends NodeChoices {
  template: string;
  /** The path of the user's own step. */
  beforeApply?: string | undefined;
  bake?: boolean;
}

export interface UserDataOptions extends ScriptOptions {
  format?: 'script' | 'cloud-config' | undefined;
  base64?: boolean | undefined;
}

/** What `pupistry bootstrap --template` prints. */
export async function makeUserData(context: WorkstationContext, options: UserDataOptions): Promise<string> {
  const { head, code } = await prepareScript(context, options);
  const wrap = (script: string): string =>
    options.format === 'cloud-config' ? asCloudConfig(script) : script;
  const plain = wrap(head + code);
  const compressed =
    Buffer.byteLength(plain) > USER_DATA_BYTES ? wrap(head + compressedCode(code)) : undefined;
  // Code that can be read is better, unless that alone keeps it out of user data.
  const text =
    compressed !== undefined && Buffer.byteLength(compressed) <= USER_DATA_BYTES ? compressed : plain;
  if (text !== plain) context.log.info("The script's code is compressed, to fit EC2's user data.");
  const size = Buffer.byteLength(text);
  if (size > USER_DATA_BYTES) {
    context.log.warn(
      `This is ${size} bytes, and EC2 takes ${USER_DATA_BYTES} of user data. cloud-init accepts it gzipped.`,
    );
  }
  return options.base64 === true ? `${Buffer.from(text).toString('base64')}\n` : text;
}

export async function makeScript(context: WorkstationContext, options: ScriptOptions): Promise<string> {
  const { head, code } = await prepareScript(context, options);
  return head + code;
}

/** The script, and the bucket's region if there is a bucket. */
export async function prepareScript(
  context: WorkstationContext,
  options: ScriptOptions,
): Promise<Script & { region: string | null }> {
  const { settings, log } = context;
  const { bootstrap } = settings;
  requireTrustedTemplates(settings);
  const template = await findTemplate(BOOTSTRAP_TEMPLATES, options.template, bootstrap.template_dir, log);
  const chosen = withoutHomePaths(chooseAgentSettings(settings, options), log);
  if (chosen.daemon_minimal && settings.agent.daemon_full_run_interval === null) {
    log.info(
      `New nodes run Puppet every ${formatDuration(USUAL_FULL_RUN_SECONDS)} to correct drift. Set agent.daemon_full_run_interval to change that.`,
    );
  }
  const step = options.beforeApply === undefined ? '' : await readStep(options.beforeApply);
  const { record, revoking, pinned, region } = await withRecall(context, async (workstation) => {
    await refuseBuilderKeys(settings, workstation.store);
    return {
      record: await readRecord(workstation, chosen.channel),
      revoking: await keysWithRevocations(workstation),
      pinned: workstation.anchors.pinned,
      region: nodeRegion(settings, workstation.store),
    };
  });
  const agent = { ...chosen, region };
  const keys = [...pinned, ...(revoking.length > 0 ? ['trusted-keys.asc'] : [])];
  const variables = {
    SETTINGS: formatNodeSettings(settings, agent, { fleet: record.fleet, keys }),
    TRUSTED_KEYS: revoking.map((key) => key.armor()).join(''),
    AGENT: `${record.agent.sha256} ${record.agent.length}`,
    RUNTIMES: Object.entries(record.runtimes)
      .map(([platform, { sha256, length }]) => `${platform} ${sha256} ${length}`)
      .join('\n'),
    STORE_PATH: nodeStorePath(settings) ?? '',
    STORE_URL: storeUrl(settings, agent.region ?? ''),
    STORE_PROXY: agent.proxy_uri ?? '',
    REGION: agent.region ?? '',
    ACCESS_KEY: agent.access_key_id ?? '',
    SECRET_KEY: agent.secret_access_key ?? '',
    PUPPET: agent.puppet,
    PUPPETCODE: agent.puppetcode,
    ENVIRONMENT: agent.environment,
    PUPPET_SOURCE: bootstrap.puppet ?? '',
    PUPPET_SERIES: String(bootstrap.puppet_series),
    // The BSDs take OpenVox from their own packages.
    ...(!(template.builtIn && template.name.endsWith('bsd')) && {
      OPENVOX_URL: bootstrap.openvox_url?.replace(/\/+$/, '') ?? '',
    }),
    PACKAGE_PROXY: bootstrap.package_proxy ?? '',
    ADOPT: options.adopt === true ? '1' : '',
    BEFORE_APPLY: step,
    PUBLIC_KEY: agent.hieracrypt_group === null ? `${agent.host_key ?? SSH_HOST_KEYS[0]}.pub` : '',
    ...(!template.builtIn && { OWN_TEMPLATE: '1' }),
    ...(options.bake === true && { HOST_KEY: agent.host_key ?? '' }),
  };
  const script = await assembleScript({
    template,
    ownDirectory: bootstrap.template_dir,
    variables,
    bake: options.bake === true,
  });
  return { ...script, region };
}

/** The URL to which an object's key is added. */
export function storeUrl({ general }: Settings, region: string): string {
  const { s3_bucket: bucket, s3_endpoint: endpoint } = general;
  if (bucket === null) return '';
  // Signature version 4 leaves fewer characters as they are than encodeURIComponent does.
  const prefix = encodeURIComponent(general.s3_prefix)
    .replace(/[!'()*]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`)
    .replaceAll('%2F', '/');
  if (endpoint !== null) {
    const { origin, pathname } = new URL(endpoint);
    return `${origin}${pathname.replace(/\/+$/, '')}/${bucket}/${prefix}`;
  }
  const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
  // The certificate of S3 does not cover a name with a dot.
  return /^[a-z0-9-]+$/.test(bucket)
    ? `https://${bucket}.${host}/${prefix}`
    : `https://${host}/${bucket}/${prefix}`;
}

async function readStep(file: string): Promise<string> {
  const text = (await readText(file)).trim();
  if (text === '')
    throw new UsageError(`${file} is empty.`, {
      advice: 'Put your step in it, or leave out --before-apply.',
    });
  return text.startsWith('#!') ? text : `#!/bin/sh -e\n${text}`;
}

async function readRecord(workstation: Workstation, channel: string): Promise<BootstrapRecord> {
  const { store, context } = workstation;
  const found = await readObject(store, bootstrapKeys.record);
  if (found === undefined) {
    throw new PupistryError(`${store.location} has no agent for new nodes to install.`, {
      advice: 'Run "pupistry bootstrap --publish" once.',
    });
  }
  const record = await acceptRecord(workstation, found.bytes);
  if (record.agent.version !== packageVersion()) {
    context.log.warn(
      `New nodes will get Pupistry ${excerpt(String(record.agent.version))}, and this is ${packageVersion()}. "pupistry bootstrap --publish" changes that.`,
    );
  }
  if ((await store.head(objectKeys.channel(channel))) === undefined) {
    context.log.warn(
      `Channel ${channel} has no release yet, so a new node's first run will fail until you push one.`,
    );
  }
  return record;
}

/** A fingerprint pins a key, but a new node would not know that part of it has been revoked. */
async function keysWithRevocations(workstation: Workstation): Promise<PublicKey[]> {
  const { anchors, memory } = workstation;
  const copies = await Promise.all(
    anchors.pinned.map((fingerprint) => knownCopies(fingerprint, anchors, memory)),
  );
  const revoking = copies
    .flat()
    .filter((key) => [key, ...key.subkeys].some((part) => part.revocationSignatures.length > 0));
  return [...new Map(revoking.map((key) => [key.armor(), key])).values()];
}

function asCloudConfig(script: string): string {
  const config = {
    write_files: [{ path: CLOUD_INIT_PATH, permissions: '0700', content: script }],
    runcmd: [[CLOUD_INIT_PATH]],
  };
  return `#cloud-config\n${stringify(config, { version: '1.1', lineWidth: 0, blockQuote: 'literal', indent: 1, indentSeq: false })}`;
}
