import { hostname } from 'node:os';
import * as z from 'zod';
import { parseAddress } from '../basics/address.js';
import {
  BRANCH_NAME,
  ENVIRONMENT_NAME,
  ENVIRONMENT_RULE,
  correctedName,
} from '../format/environment-name.js';
import { CHANNEL_NAME, DEFAULT_CHANNEL, GROUP_NAME, NODE_NAME, isInnerPath } from '../format/names.js';
import { SLOT_LIMITS } from '../format/limits.js';
import {
  duration,
  flag,
  hexDigits,
  httpUrl,
  listOf,
  matching,
  orNull,
  pathFrom,
  resolvePath,
  text,
  wholeNumber,
} from './values.js';

/* eslint-disable @typescript-eslint/explicit-function-return-type -- the settings' types are inferred from these */

/** What new nodes get for `daemon_full_run_interval`, as Puppet's own agent runs. In a file, blank still means never. */
export const USUAL_FULL_RUN_SECONDS = 1800;

export type TrustedKey = { fingerprint: string } | { file: string };

function trustedKey(directory: string): z.ZodType<TrustedKey> {
  return text
    .refine(
      (value) => !/^[0-9A-F]+$/.test(hexDigits(value)) || [40, 64].includes(hexDigits(value).length),
      'must be a full fingerprint (40 hex digits) or the path of a key file; a short id can be forged',
    )
    .transform((value) =>
      /^[0-9A-F]+$/.test(hexDigits(value))
        ? { fingerprint: hexDigits(value) }
        : { file: resolvePath(directory, value) },
    );
}

function gitRemote(directory: string): z.ZodType<string> {
  return text.transform((value) => {
    const address = parseAddress(value);
    return address.kind === 'path' && !address.isUrl ? resolvePath(directory, value) : value;
  });
}

/** A path below `top`. People write ./puppet and puppet/ too, and "." for the top itself, which is null. */
function pathInside(top: string): z.ZodType<string | null> {
  const rule = `must be a path inside ${top}, with no ".." and no slash in front`;
  const isNamed = (segment: string): boolean => segment !== '' && segment !== '.';
  return orNull(
    text
      .max(1000, 'is too long')
      .refine((value) => !value.startsWith('/'), rule)
      .transform((value) => value.split('/').filter(isNamed).join('/') || null)
      .refine((path) => path === null || isInnerPath(path), rule),
  );
}

const awsAccess = {
  access_key_id: orNull(text),
  secret_access_key: orNull(text),
  region: orNull(matching(/^[\w-]+$/, 'must be a region, such as eu-west-1')),
  proxy_uri: orNull(httpUrl),
};

function generalSection(directory: string) {
  return {
    app_cache: pathFrom(directory).prefault('~/.pupistry/cache'),
    s3_bucket: orNull(
      matching(/^[\w.-]{1,255}$/, 'must be the name of a bucket, with no s3:// and no slash'),
    ),
    s3_prefix: text.max(900, 'is too long').default(''),
    /** Always a full URL once loaded. */
    s3_endpoint: orNull(
      text
        .transform((value) => (value.includes('://') ? value : `https://${value}`))
        .pipe(httpUrl as z.ZodType<string, string>),
    ),
    store_path: orNull(pathFrom(directory)),
    gpg_disable: flag.default(false),
    /** As written, since the gem names the public key's object after it. */
    gpg_signing_key: orNull(
      text.refine(
        (value) => /^([0-9A-F]{8}|[0-9A-F]{16}|[0-9A-F]{40}|[0-9A-F]{64})$/.test(hexDigits(value)),
        'must be a key id of 8 or 16 hex digits, or a full fingerprint',
      ),
    ),
    trusted_keys: listOf(trustedKey(directory)),
    fleet_id: orNull(text.max(200, 'is too long')),
  };
}

function buildSection(directory: string) {
  const source = z.strictObject(
    {
      remote: gitRemote(directory),
      prefix: orNull(matching(/^\w+$/, 'may hold only letters, digits and underscores')),
      subdirectory: pathInside('the repo'),
    },
    { error: 'must be a map with "remote" and, if wanted, "prefix" and "subdirectory"' },
  );
  return {
    puppetcode: orNull(gitRemote(directory)),
    subdirectory: pathInside('the repo'),
    sources: listOf(source),
    include_branches: listOf(text),
    exclude_branches: listOf(text),
    links: z.enum(['hard', 'symbolic'], { error: 'must be hard or symbolic' }).default('hard'),
    exclude_spec: flag.default(false),
    submodules: flag.default(false),
    lfs: flag.default(false),
    puppetfile: flag.default(true),
    puppetfile_env: listOf(matching(/^\w+$/, 'must be the name of an environment variable')),
    local_sources: listOf(pathFrom(directory)),
    forge_url: httpUrl.default('https://forgeapi.puppet.com'),
    forge_token: orNull(text),
    hieracrypt: flag.default(false),
    hieracrypt_public: listOf(text.max(1000, 'is too long')),
    remember_in_git: flag.default(false),
    require_check: flag.default(false),
    require_verified_reports: flag.default(false),
    signing_key_file: orNull(pathFrom(directory)),
    identity: orNull(pathFrom(directory)),
    /** Empty means none, since whoever can push a branch could enrol a key of their own in it. */
    secret_branches: listOf(text),
    decrypt: z
      .strictObject(
        { eyaml: orNull(pathFrom(directory)), sops: flag.default(false) },
        {
          error: 'must be a map with "eyaml", "sops" or both, such as {eyaml: PRIVATE_KEY_FILE, sops: true}',
        },
      )
      .prefault({ eyaml: null }),
    expire_after: orNull(duration('1s', '3650d')),
    ...awsAccess,
  };
}

function agentSection(directory: string) {
  const program = text.transform((value) => (value.includes('/') ? resolvePath(directory, value) : value));
  return {
    puppetcode: pathFrom(directory).prefault('/etc/puppetlabs/code/environments'),
    environment: matching(BRANCH_NAME, ENVIRONMENT_RULE)
      .transform(correctedName)
      .refine((name) => ENVIRONMENT_NAME.test(name), ENVIRONMENT_RULE)
      .default('master'),
    channel: matching(CHANNEL_NAME, 'may hold only letters, digits, dots, hyphens and underscores').default(
      DEFAULT_CHANNEL,
    ),
    node_name: matching(NODE_NAME, 'may hold only letters, digits, dots, hyphens and underscores').default(
      shortHostName,
    ),
    host_key: orNull(pathFrom(directory)),
    hieracrypt_group: orNull(
      matching(NODE_NAME, 'may hold only letters, digits, dots, hyphens and underscores'),
    ),
    hieracrypt_optional: flag.default(false),
    facts: z.record(z.string(), z.unknown(), { error: 'must be a map of fact names to values' }).default({}),
    require_statement: flag.default(false),
    puppet: program.default('puppet'),
    puppet_args: listOf(text),
    enc: pathInside('the environment'),
    puppet_timeout: duration('1s', '7d').default(3600),
    lock_timeout: duration('0s', '7d').default(3600),
    keep_releases: wholeNumber(2, 1000).default(3),
    /** A program and its arguments. */
    health_command: listOf(text),
    health_timeout: duration('1s', '1d').default(60),
    rollback_on_failure: flag.default(false),
    slots: orNull(
      z.strictObject(
        {
          group: matching(
            GROUP_NAME,
            'must be a name of up to 64 letters, digits, dots, hyphens and underscores',
          ),
          max: wholeNumber(1, SLOT_LIMITS.holders),
        },
        { error: 'must be a map with "group" and "max", such as {group: web, max: 1}' },
      ),
    ),
    daemon_frequency: duration('0.01s', '7d').default(300),
    daemon_minimal: flag.default(false),
    daemon_full_run_interval: orNull(duration('1s', '365d')),
    daemon_stop_timeout: duration('0s', '1d').default(300),
    metrics_file: orNull(pathFrom(directory)),
    reports: flag.default(false),
    report_facts: listOf(text),
    report_interval: duration('1s', '7d').default(3600),
    ...awsAccess,
  };
}

function bootstrapSection(directory: string) {
  return {
    puppet: orNull(z.enum(['os', 'openvox'], { error: 'must be os or openvox' })),
    puppet_series: wholeNumber(7, 99).default(8),
    openvox_url: orNull(httpUrl),
    nodejs_series: wholeNumber(20, 99).default(24),
    nodejs_url: httpUrl.default('https://nodejs.org/dist'),
    package_proxy: orNull(httpUrl),
    store_path: orNull(matching(/^\//, 'must be an absolute path')),
    template_dir: orNull(pathFrom(directory)),
  };
}

function shortHostName(): string {
  return (hostname().split('.')[0] ?? '').replace(/[^\w-]/g, '_') || 'localhost';
}

/** Relative paths start at `directory`, where the settings file is. */
export function settingsSchema(directory: string) {
  const error = 'must be a map of settings, indented below its name';
  return z.object({
    general: z.object(generalSection(directory), { error }),
    build: z.object(buildSection(directory), { error }),
    agent: z.object(agentSection(directory), { error }),
    bootstrap: z.object(bootstrapSection(directory), { error }),
  });
}

/** Keys are named as in the file. Paths are absolute, times are in seconds, and what is unset is null or empty. */
export type Settings = z.infer<ReturnType<typeof settingsSchema>> & { file: string };

/** `gpg_signing_key` as upper-case hex digits. */
export function signingKeyId({ general }: Settings): string | null {
  return general.gpg_signing_key === null ? null : hexDigits(general.gpg_signing_key);
}

/** Building, checking and deploying can do without one. */
export function namesStore({ general }: Settings): boolean {
  return (general.store_path ?? general.s3_bucket) !== null;
}
