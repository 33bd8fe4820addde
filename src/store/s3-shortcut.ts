// Reading a thousand small objects spends most of its time in the SDK's middleware, which works out the same request each
// time. So after a few reads, the SDK's own request is sent again with another key, and with a new signature from the SDK.
import type { Readable } from 'node:stream';
import type { GetObjectCommandOutput, S3Client } from '@aws-sdk/client-s3';
import type { S3Request, S3Transport } from './s3-transport.js';

export type PlainReply = Pick<GetObjectCommandOutput, 'Body' | 'ContentLength' | 'ETag'>;

type Signer = ReturnType<S3Client['config']['signer']>;

/** A node's ordinary run makes fewer. */
const READS_BEFORE = 16;
/** A key that is the same in a URL. */
const PLAIN_KEY = /^[\w./-]+$/;
const SIGNING_HEADERS = ['authorization', 'x-amz-date', 'x-amz-security-token', 'amz-sdk-invocation-id'];

export class S3Shortcut {
  private reads = 0;
  private isOff = false;
  /** Asked for again, they would most likely take two requests. */
  readonly missing = new Set<string>();
  private model: { client: S3Client; request: S3Request; base: string; signer?: Signer } | undefined;

  constructor(private readonly transport: S3Transport) {}

  /** Told as soon as the SDK has answered a read of a whole object, without a condition. */
  learn(client: S3Client, key: string): void {
    this.missing.delete(key);
    const request = this.transport.lastRead;
    if (++this.reads < READS_BEFORE || !PLAIN_KEY.test(key) || !request?.path.endsWith(`/${key}`)) return;
    if ('range' in request.headers || 'if-none-match' in request.headers) return;
    const headers = Object.entries(request.headers).filter(([name]) => !SIGNING_HEADERS.includes(name));
    this.model = {
      client,
      request: { ...request, headers: Object.fromEntries(headers) } as S3Request,
      base: request.path.slice(0, -key.length),
    };
  }

  /** Undefined unless the object came. The SDK must then ask, since it alone understands other replies. */
  async read(client: S3Client, key: string): Promise<PlainReply | undefined> {
    if (this.isOff || this.model?.client !== client || !PLAIN_KEY.test(key) || this.missing.has(key))
      return undefined;
    const { request, base } = this.model;
    // It asks for the credentials each time, so it outlasts those of a role.
    const signer = await (this.model.signer ??= client.config.signer());
    const signingDate = new Date(Date.now() + client.config.systemClockOffset);
    const signed = await signer.sign({ ...request, path: base + key }, { signingDate });
    const { response } = await this.transport.handle(signed as S3Request);
    const { statusCode, headers } = response;
    if (statusCode === 200) {
      const length = Number(headers['content-length']);
      return {
        Body: response.body as PlainReply['Body'],
        ContentLength: length || undefined,
        ETag: headers.etag,
      };
    }
    (response.body as Readable).destroy();
    // Asking twice must not become the rule.
    if (statusCode !== 404) this.isOff = true;
    return undefined;
  }
}
