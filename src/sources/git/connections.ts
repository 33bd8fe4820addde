import { setTimeout as sleep } from 'node:timers/promises';
import pLimit, { type LimitFunction } from 'p-limit';
import { PupistryError, withContext } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import { redactUrls } from '../../basics/redact.js';
import { GitConfiguration } from './configuration.js';
import { RefListing } from './ref-listing.js';
import { checkRemoteUrl, sshHostOf } from './remote-url.js';
import { type Depth, keptRef } from './repository.js';
import type { GitResult, GitRunner } from './run-git.js';

const CONNECTIONS = 32;
/** By default sshd starts to drop connections when ten are logging in. */
const CONNECTIONS_PER_SSH_HOST = 8;
const FETCHES = 16;
const LISTING_SECONDS = 120;
const RETRY_PAUSES_MS = [300, 1500];
const PASSING_FAULT =
  /connection (reset|closed)|exchange_identification|returned error: (429|5\d\d)|HTTP (429|5\d\d)|RPC failed|empty reply|temporary failure/i;

const ADVICE: readonly [RegExp, string][] = [
  [/no space left|quota exceeded/i, 'The disk is full. Free some space and run the command again.'],
  [/host key verification/i, 'Connect once with ssh to check the host key: Pupistry never prompts.'],
  [/permission denied \(/i, 'Load a key that may read it into ssh-agent: Pupistry never prompts.'],
  [
    /could not read (username|password)|authentication failed/i,
    'Give git a credential helper that knows this host: Pupistry never prompts.',
  ],
  [/unadvertised object|not our ref/i, 'A ref has moved since it was listed. Run the command again.'],
  [/unknown option/i, 'Pupistry needs git 2.29 or later.'],
];
export const CHECK_ACCESS = 'Check the URL and your access with "git ls-remote URL".';
const BUILD_OFFLINE = `${CHECK_ACCESS} "build --offline" uses the cache alone.`;

/** The calls that reach a remote: limited in number, and tried again after a passing fault. */
export class Connections {
  private readonly anyHost = pLimit(CONNECTIONS);
  private readonly fetches = pLimit(FETCHES);
  private readonly sshHosts = new Map<string, LimitFunction>();
  private configuration: Promise<GitConfiguration> | undefined;

  constructor(
    private readonly git: GitRunner,
    private readonly log: Logger,
  ) {}

  readonly userConfiguration = (): Promise<GitConfiguration> =>
    (this.configuration ??= GitConfiguration.ofUser(this.git));

  async list(url: string, usualAdvice?: string): Promise<RefListing> {
    // The first protocol sends all refs unasked, which saves a round trip.
    const args = ['-c', 'protocol.version=0', 'ls-remote', '--', url];
    const result = await this.call(url, { args, timeoutSeconds: LISTING_SECONDS });
    if (!result.ok) throw remoteFailure('read', url, result, usualAdvice);
    return new RefListing(result.stdout.toString());
  }

  /** Asks for objects by id, so that a ref which has moved since it was listed cannot change what arrives. */
  fetch(url: string, directory: string, ids: readonly string[], depth: Depth): Promise<GitResult> {
    const options = [
      '--quiet',
      '--no-tags',
      '--no-prune',
      '--no-auto-gc',
      '--no-write-fetch-head',
      '--no-recurse-submodules',
    ];
    const input = ids.map((id) => `+${id}:${keptRef(id)}\n`).join('');
    const attempt = (extent: string): Promise<GitResult> =>
      this.call(url, { directory, args: ['fetch', ...options, extent, '--stdin', '--', url], input });
    return this.fetches(async () => {
      this.log.debug(`Fetching from ${url}`);
      const result = depth === 'tips' ? await attempt('--depth=1') : undefined;
      const needsHistory =
        result === undefined || (!result.ok && /not support shallow/i.test(result.complaint));
      // The remote may itself be a shallow clone, as the checkouts of CI systems are.
      return needsHistory ? attempt('--update-shallow') : result;
    });
  }

  /** Moves a ref only if it still names `from`; undefined means that it must not exist. */
  push(
    url: string,
    directory: string,
    ref: string,
    { from = '', to }: { from: string | undefined; to: string },
  ): Promise<GitResult> {
    const options = ['--quiet', '--no-verify', '--no-signed', '--no-follow-tags', '--recurse-submodules=no'];
    const args = ['push', ...options, `--force-with-lease=${ref}:${from}`, '--', url, `${to}:${ref}`];
    return this.call(url, { directory, args, timeoutSeconds: LISTING_SECONDS });
  }

  private async call(url: string, call: Parameters<GitRunner['run']>[0]): Promise<GitResult> {
    checkRemoteUrl(url);
    const run = (): Promise<GitResult> =>
      this.anyHost(() => this.git.run({ ...call, configured: true })).catch((error: unknown) => {
        throw withContext(redactUrls(url), error);
      });
    for (let attempt = 0; ; attempt += 1) {
      const result = await (this.sshLimit(url)?.(run) ?? run());
      const pause = RETRY_PAUSES_MS[attempt];
      if (result.ok || pause === undefined || !PASSING_FAULT.test(result.complaint)) return result;
      this.log.debug(`Trying ${url} again: ${result.complaint}`);
      await sleep(pause);
    }
  }

  private sshLimit(url: string): LimitFunction | undefined {
    const host = sshHostOf(url);
    if (host === undefined) return undefined;
    if (!this.sshHosts.has(host)) this.sshHosts.set(host, pLimit(CONNECTIONS_PER_SSH_HOST));
    return this.sshHosts.get(host);
  }
}

export function remoteFailure(
  verb: 'read' | 'fetch',
  url: string,
  { complaint }: GitResult,
  usualAdvice = BUILD_OFFLINE,
): PupistryError {
  const advice = ADVICE.find(([symptom]) => symptom.test(complaint))?.[1] ?? usualAdvice;
  return new PupistryError(`Cannot ${verb} ${redactUrls(url)}: ${complaint}.`, { advice });
}
