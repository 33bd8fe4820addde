import type { Readable } from 'node:stream';
import { GetObjectCommand, type GetObjectCommandOutput } from '@aws-sdk/client-s3';
import { KiB } from '../basics/units.js';
import { changedWhileRead, oversizedObject } from './contract.js';
import type { S3Connection } from './s3-connection.js';
import { httpStatusOf } from './s3-errors.js';
import { NonsenseReplyError } from './s3-transport.js';
import type { ByteRange } from './store.js';

export interface S3Object {
  address: { Bucket: string; Key: string };
  /** For messages. */
  where: string;
}

/** A reply that got this far before it was cut earns a fresh set of retries. */
const HEADWAY_BYTES = 64 * KiB;

/** The whole body. The connection is dropped as soon as it proves too long. */
export async function readBody(
  reply: Pick<GetObjectCommandOutput, 'Body' | 'ContentLength'>,
  where: string,
  maxBytes: number,
): Promise<Buffer> {
  const body = reply.Body as Readable;
  try {
    if ((reply.ContentLength ?? 0) > maxBytes) throw oversizedObject(where, maxBytes);
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of body as AsyncIterable<Buffer>) {
      length += chunk.length;
      if (length > maxBytes) throw oversizedObject(where, maxBytes);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  } finally {
    body.destroy();
  }
}

/** One object or range, fetched with as many requests as it takes. */
export class S3Download {
  private position: number;
  private readonly end: number;
  private readonly isRange: boolean;
  private etag: string | undefined;

  constructor(
    private readonly connection: S3Connection,
    private readonly object: S3Object,
    wanted: { maxBytes: number } | { range: ByteRange },
  ) {
    this.isRange = 'range' in wanted;
    this.position = 'range' in wanted ? wanted.range.offset : 0;
    this.end = 'range' in wanted ? wanted.range.offset + wanted.range.length : wanted.maxBytes;
  }

  async *chunks(): AsyncIterable<Buffer> {
    const { where } = this.object;
    for (let failures = 0; ; failures += 1) {
      const start = this.position;
      try {
        yield* this.remainder();
        return;
      } catch (error) {
        if (httpStatusOf(error) === 416) return; // The object ends before this position.
        if (httpStatusOf(error) === 412) throw changedWhileRead(where);
        if (this.position - start >= HEADWAY_BYTES) failures = 0;
        await this.connection.pauseOrGiveUp({ verb: 'read', where }, error, failures);
      }
    }
  }

  private async *remainder(): AsyncIterable<Buffer> {
    const reply = await this.request();
    const body = reply.Body as Readable;
    try {
      let offset = this.checkReply(reply);
      for await (const chunk of body as AsyncIterable<Buffer>) {
        const wanted = chunk.subarray(Math.max(0, this.position - offset), Math.max(0, this.end - offset));
        offset += chunk.length;
        if (offset > this.end && !this.isRange) throw oversizedObject(this.object.where, this.end);
        this.position += wanted.length;
        if (wanted.length > 0) yield wanted;
        // A reply that ends with the range is read to its end, so that its connection can be used again.
        if (offset > this.end) return;
      }
    } finally {
      body.destroy();
    }
  }

  private request(): Promise<GetObjectCommandOutput> {
    const last = this.isRange ? Math.max(this.position, this.end - 1) : '';
    const Range = this.isRange || this.position > 0 ? `bytes=${this.position}-${last}` : undefined;
    const command = { ...this.object.address, Range, IfMatch: this.etag };
    return this.connection.sendOnce((client) => client.send(new GetObjectCommand(command)));
  }

  /** Where in the object this reply starts: at 0, from a server that ignores Range. */
  private checkReply(reply: GetObjectCommandOutput): number {
    this.etag ??= reply.ETag;
    if (reply.ETag !== this.etag) throw changedWhileRead(this.object.where);
    const partial = reply.$metadata.httpStatusCode === 206;
    const offset = partial ? Number(/^bytes (\d+)-/.exec(reply.ContentRange ?? '')?.[1]) : 0;
    if (!(offset <= this.position))
      throw new NonsenseReplyError('the reply is not the range that was asked for');
    if (!this.isRange && offset + (reply.ContentLength ?? 0) > this.end) {
      throw oversizedObject(this.object.where, this.end);
    }
    return offset;
  }
}
