import pLimit from 'p-limit';
import { PupistryError, withContext } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import { redactUrls } from '../../basics/redact.js';
import type { RecordCache } from '../record-cache.js';
import { GitConfiguration } from './configuration.js';
import { RefListing } from './ref-listing.js';
import { checkRemoteUrl, sshHostOf } from './remote-url.js';
import { type Depth, arrivalRef, keepArrivals, keptRef } from './repository.js';
import { retrying } from './retries.js';
import type { GitResult, GitRunner } from './run-git.js';
import { sshLoginFor } from './ssh/command.js';
import { SshHost } from './ssh/host.js';

/** As many as git daemon allows. Calls through a shared SSH connection have their own limit. */
const CONNECTIONS = 32;
const FETCHES = 32;
const LISTING_SECONDS = 120;
const FETCH = [
  'fetch',
  '--quiet',
  '--no-tags',
  '--no-prune',
  '--no-auto-gc',
  '--no-write-fetch-head',
  '--no-recurse-submodules',
];
/** The first protocol sends all refs unasked, which saves a round trip. */
const REFS_UNASKED = ['-c', 'protocol.version=0'];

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
  private readonly sshHosts = new Map<string, SshHost>();
  private configuration: Promise<GitConfiguration> | undefined;

  constructor(
    private readonly git: GitRunner,
    private readonly log: Logger,
    /** How many connections the same work needed to each SSH host, the last time. */
    private readonly habits?: RecordCache<number>,
  ) {}

  readonly userConfiguration = (): Promise<GitConfiguration> =>
    (this.configuration ??= GitConfiguration.ofUser(this.git));

  async list(url: string, usualAdvice?: string): Promise<RefListing> {
    const args = [...REFS_UNASKED, 'ls-remote', '--', url];
    const result = await this.call(url, { args, timeoutSeconds: LISTING_SECONDS });
    if (!result.ok) throw remoteFailure('read', url, result, usualAdvice);
    return new RefListing(result.stdout.toString());
  }

  /** Asks for objects by id, so that a ref which has moved since it was listed cannot change what arrives. */
  fetch(url: string, directory: string, ids: readonly string[], depth: Depth): Promise<GitResult> {
    const input = ids.map((id) => `+${id}:${keptRef(id)}\n`).join('');
    const attempt = (extent: string): Promise<GitResult> =>
      this.call(url, { directory, args: [...FETCH, extent, '--stdin', '--', url], input });
    return this.fetches(async () => {
      this.log.debug(`Fetching from ${url}`);
      const result = depth === 'tips' ? await attempt('--depth=1') : undefined;
      const needsHistory =
        result === undefined || (!result.ok && /not support shallow/i.test(result.complaint));
      // The remote may itself be a shallow clone, as the checkouts of CI systems are.
      return needsHistory ? attempt('--update-shallow') : result;
    });
  }

  /** Fetches whatever these branches hold now, if that takes no login of its own. A failure only saves no time. */
  async fetchAhead(url: string, directory: string, branches: readonly string[]): Promise<void> {
    checkRemoteUrl(url);
    const host = await this.sshHostFor(url, false);
    const args = [...REFS_UNASKED, ...FETCH, '--update-shallow', '--stdin', '--', url];
    const input = branches.map((name, n) => `+refs/heads/${name}:${arrivalRef(n)}\n`).join('');
    await host?.runIfShared((variables) =>
      this.git.run({ directory, args, input, variables, configured: true }),
    );
    keepArrivals(directory);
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

  /** Ends the shared SSH connections. Without this they end when idle, or with the process. */
  close(): void {
    for (const host of this.sshHosts.values()) host.close();
  }

  /** After work that went well. */
  noteHabits(): void {
    for (const [key, { needed }] of this.sshHosts) this.habits?.set(key, needed);
  }

  /** For any git command that reaches `url`. */
  async call(url: string, call: Parameters<GitRunner['run']>[0]): Promise<GitResult> {
    checkRemoteUrl(url);
    const start = (ssh?: Record<string, string>): Promise<GitResult> =>
      this.git
        .run({ ...call, configured: true, variables: { ...call.variables, ...ssh } })
        .catch((error: unknown) => {
          throw withContext(redactUrls(url), error);
        });
    const run: typeof start = (shared) => (shared === undefined ? this.anyHost(start) : start(shared));
    const host = await this.sshHostFor(url, call.args[0] === 'push');
    return retrying(redactUrls(url), this.log, () => host?.run(run) ?? run());
  }

  private async sshHostFor(given: string, forPush: boolean): Promise<SshHost | undefined> {
    const configuration = await this.userConfiguration();
    const url = configuration.rewritten(given, forPush);
    const name = sshHostOf(url);
    if (name === undefined) return undefined;
    const login = sshLoginFor(url, configuration);
    const key = JSON.stringify(login?.destination ?? name);
    if (!this.sshHosts.has(key))
      this.sshHosts.set(key, new SshHost(this.git, this.log, name, login, this.habits?.get(key)));
    return this.sshHosts.get(key);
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
