import { setTimeout as sleep } from 'node:timers/promises';
import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';
import { PupistryError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { formatDuration } from '../basics/units.js';
import type { S3Access } from './access.js';
import { type Purpose, explainS3Error, mayPass, reasonOf, regionNamedBy } from './s3-errors.js';
import { S3Shortcut } from './s3-shortcut.js';
import { S3Transport } from './s3-transport.js';
import { type StoreTiming, withTimeLimit } from './timing.js';

/** An S3 client for one set of credentials, which retries and finds the bucket's region. */
export class S3Connection {
  readonly shortcut: S3Shortcut;
  private readonly transport: S3Transport;
  private region: string;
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
    this.region = access.region ?? (process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || 'us-east-1');
  }

  /** Runs `request` until it succeeds or there is no hope, and then explains why. */
  async send<T>(purpose: Purpose, request: (client: S3Client, failures: number) => Promise<T>): Promise<T> {
    const { timesClosed } = this;
    for (let failures = 0; ; failures += 1) {
      try {
        return await this.sendOnce((client) => request(client, failures));
      } catch (error) {
        if (timesClosed === this.timesClosed) await this.pauseOrGiveUp(purpose, error, failures);
        // Whoever closed the store has stopped waiting, and a retry would only keep the process alive.
        if (timesClosed !== this.timesClosed) throw this.explain(purpose, error);
      }
    }
  }

  /** Follows the bucket to its region, and remembers it. Errors are the SDK's own. */
  async sendOnce<T>(request: (client: S3Client) => Promise<T>): Promise<T> {
    await this.awaitCredentials();
    const tried = this.region;
    try {
      return await request(this.client());
    } catch (error) {
      const region = regionNamedBy(error);
      if (region === undefined || region === tried) throw error;
      this.log.debug(`The bucket is in ${region}, not ${tried}.`);
      this.region = region;
      this.current = undefined;
      return request(this.client());
    }
  }

  async pauseOrGiveUp(purpose: Purpose, error: unknown, earlierFailures: number): Promise<void> {
    const pause = this.timing.retryPausesSeconds[earlierFailures];
    if (pause === undefined || !mayPass(error)) throw this.explain(purpose, error);
    this.log.debug(`Trying again to ${purpose.verb} ${purpose.where}: ${reasonOf(error)}.`);
    await sleep(pause * 1000 * (0.5 + Math.random() / 2));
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

  /** The SDK would wait for ever on a credential_process that hangs. */
  private async awaitCredentials(): Promise<void> {
    if (this.access.credentials !== undefined) return;
    const seconds = 3 * this.timing.stallSeconds;
    const failure = (): Error =>
      new PupistryError(`The search for AWS credentials did not end within ${formatDuration(seconds)}.`, {
        advice: 'Check credential_process and the SSO session in ~/.aws/config.',
      });
    await withTimeLimit(seconds, this.client().config.credentials(), failure);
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
    return new S3Client({
      region: this.region,
      credentials: this.access.credentials && { ...this.access.credentials },
      ...(this.endpoint === null ? {} : { endpoint: this.endpoint, forcePathStyle: true }),
      requestHandler: this.transport as S3ClientConfig['requestHandler'],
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
