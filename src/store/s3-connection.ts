import { setTimeout as sleep } from 'node:timers/promises';
import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';
import { PupistryError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { formatDuration } from '../basics/units.js';
import type { S3Access } from './access.js';
import { CredentialSearchError, profileRegion, sourceProfileKeyIds } from './s3-credentials.js';
import {
  type Purpose,
  explainS3Error,
  httpStatusOf,
  mayBeWrongRegion,
  mayPass,
  reasonOf,
  regionNamedBy,
} from './s3-errors.js';
import { S3Shortcut } from './s3-shortcut.js';
import { S3Transport } from './s3-transport.js';
import { type StoreTiming, withTimeLimit } from './timing.js';

const DEFAULT_REGION = 'us-east-1';

/** An S3 client for one set of credentials, which retries and finds the bucket's region. */
export class S3Connection {
  readonly shortcut: S3Shortcut;
  private readonly transport: S3Transport;
  private region: string | undefined;
  /** The region is the AWS profile's, which may have nothing to do with this store. */
  private isRegionGuessed = false;
  private current: S3Client | undefined;
  private timesClosed = 0;

  constructor(
    private readonly access: S3Access,
    private readonly endpoint: string | null,
    private readonly timing: StoreTiming,
    private readonly log: Logger,
  ) {
    this.transport = new S3Transport(access.proxy, timing);
    this.shortcut = new S3Shortcut(this.transport);
    this.region = access.region ?? (process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || undefined);
  }

  /**
   * Runs `request` until it succeeds or there is no hope, and then explains why.
   * `isRepeat` says that an earlier try may have taken effect.
   */
  async send<T>(purpose: Purpose, request: (client: S3Client, isRepeat: boolean) => Promise<T>): Promise<T> {
    const { timesClosed } = this;
    let isRepeat = false;
    for (let failures = 0; ; failures += 1) {
      try {
        return await this.sendOnce((client) => request(client, isRepeat));
      } catch (error) {
        isRepeat ||= httpStatusOf(error) !== 429;
        if (timesClosed === this.timesClosed) await this.pauseOrGiveUp(purpose, error, failures);
        // Whoever closed the store has stopped waiting, and a retry would only keep the process alive.
        if (timesClosed !== this.timesClosed) throw this.explain(purpose, error);
      }
    }
  }

  /** Follows the bucket to its region, and remembers it. Errors are the SDK's own. */
  async sendOnce<T>(request: (client: S3Client) => Promise<T>): Promise<T> {
    await this.prepare();
    const [tried, wasGuessed] = [this.region, this.isRegionGuessed];
    try {
      const result = await request(this.client());
      this.isRegionGuessed = false;
      return result;
    } catch (error) {
      const region =
        regionNamedBy(error) ?? (wasGuessed && mayBeWrongRegion(error) ? DEFAULT_REGION : undefined);
      if (region === undefined || region === tried) throw error;
      this.log.debug(`Asking for the bucket in ${region}, not ${tried}.`);
      this.region = region;
      this.isRegionGuessed = false;
      this.current = undefined;
      await this.prepare();
      return request(this.client());
    }
  }

  /** The bucket's own, once it has answered. */
  currentRegion(): string | undefined {
    return this.region;
  }

  /** The ids of the keys that give this access. A search that fails adds none. */
  async keyIds(): Promise<string[]> {
    if (this.access.credentials !== undefined) return [this.access.credentials.accessKeyId];
    const found = await this.prepare().then(
      async () => [(await this.client().config.credentials()).accessKeyId],
      () => [],
    );
    return [...found, ...(await sourceProfileKeyIds())];
  }

  async pauseOrGiveUp(purpose: Purpose, error: unknown, earlierFailures: number): Promise<void> {
    const pause = this.timing.retryPausesSeconds[earlierFailures];
    if (pause === undefined || !mayPass(error)) throw this.explain(purpose, error);
    this.log.debug(`Trying again to ${purpose.verb} ${purpose.where}: ${reasonOf(error)}.`);
    const least = httpStatusOf(error) === 429 ? this.timing.throttledSeconds : 0;
    await sleep(1000 * (least + pause * (0.5 + Math.random() / 2)));
  }

  /** The server's clock at its last reply. */
  storeTime(): Date | undefined {
    const time = Date.parse(this.transport.lastDate ?? '');
    return Number.isNaN(time) ? undefined : new Date(time);
  }

  close(): void {
    this.timesClosed += 1;
    this.transport.destroy();
  }

  private async prepare(): Promise<void> {
    const guess = this.region === undefined ? await profileRegion() : undefined;
    // Another request may have settled it meanwhile.
    if (this.region === undefined) {
      this.region = guess ?? DEFAULT_REGION;
      this.isRegionGuessed = guess !== undefined;
    }
    await this.awaitCredentials();
  }

  /** The SDK would wait for ever on a credential_process that hangs. */
  private async awaitCredentials(): Promise<void> {
    if (this.access.credentials !== undefined) return;
    const seconds = 3 * this.timing.stallSeconds;
    const failure = (): Error =>
      new PupistryError(`The search for AWS credentials did not end within ${formatDuration(seconds)}.`, {
        advice: 'Check credential_process and the SSO session in ~/.aws/config.',
      });
    const search = this.client()
      .config.credentials()
      .catch((cause: unknown) => {
        throw new CredentialSearchError(cause);
      });
    await withTimeLimit(seconds, search, failure);
  }

  private explain(purpose: Purpose, error: unknown): PupistryError {
    return explainS3Error(error, purpose, { access: this.access, proxy: this.transport.lastProxy });
  }

  private client(): S3Client {
    return (this.current ??= this.newClient());
  }

  private newClient(): S3Client {
    // Which Node versions work is for our package.json to say. The SDK has no option for this.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
    const debug = (message: unknown): void => this.log.debug(String(message));
    const ignore = (): void => undefined;
    const requestHandler = this.transport as S3ClientConfig['requestHandler'];
    return new S3Client({
      region: this.region,
      credentials: this.access.credentials && { ...this.access.credentials },
      ...(this.endpoint === null ? {} : { endpoint: this.endpoint, forcePathStyle: true }),
      requestHandler,
      // This reaches the clients that SSO makes for itself, which would otherwise pass the proxy by.
      ...{ clientConfig: { requestHandler } },
      // Ours are the only retries, so that they can resume a download and recognise a write that did arrive.
      maxAttempts: 1,
      // Many S3-compatible stores reject the SDK's newer checksums. The signature covers a SHA-256 of each body.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      expectContinueHeader: false,
      cacheMiddleware: true,
      logger: { debug: ignore, info: ignore, warn: debug, error: ignore },
    });
  }
}
