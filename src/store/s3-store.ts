import { open } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  type S3Client,
} from '@aws-sdk/client-s3';
import { type Digested, digestBytes, digestFile, digestStream, sameDigest } from '../basics/digest.js';
import { PupistryError, withContext } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import type { Context } from '../settings/context.js';
import { type StoreRole, chooseAccess } from './access.js';
import { RACE_RISK } from './conditions.js';
import { checkKey, checkKeyPrefix, isValidKey, writeConflict } from './contract.js';
import { readAt } from './directory-files.js';
import type { S3Write } from './s3-commit.js';
import { S3Connection } from './s3-connection.js';
import { S3Download, type S3Object, readBody } from './s3-download.js';
import { errorNameOf, httpStatusOf } from './s3-errors.js';
import type { PlainReply } from './s3-shortcut.js';
import { NonsenseReplyError } from './s3-transport.js';
import { PART_BYTES, putInParts, putObject } from './s3-upload.js';
import type { ByteRange, ObjectInfo, ReadResult, Store, WriteCondition } from './store.js';
import type { StoreTiming } from './timing.js';

const COLD_CLASSES = ['GLACIER', 'DEEP_ARCHIVE'];
/** A million keys. */
const MOST_LIST_PAGES = 1000;

export class S3Store implements Store {
  readonly location: string;
  private readonly prefix: string;
  private readonly reader: S3Connection;
  private readonly writer: S3Connection;
  private readonly log: Logger;
  private bucketSeen = false;
  private warnedOfConditions = false;

  constructor(
    private readonly bucket: string,
    { settings, log }: Context,
    role: StoreRole,
    timing: StoreTiming,
  ) {
    const { s3_prefix: prefix, s3_endpoint: endpoint } = settings.general;
    const { read, write } = chooseAccess(settings, role);
    this.prefix = prefix;
    this.log = log;
    this.location = `s3://${bucket}${prefix && `/${prefix}`}`;
    this.reader = new S3Connection(read, endpoint, timing, log);
    this.writer = write === read ? this.reader : new S3Connection(write, endpoint, timing, log);
  }

  async read(key: string, { maxBytes, ifNoneMatch }: Parameters<Store['read']>[1]): Promise<ReadResult> {
    const { address, where } = this.objectAt(key);
    const result = await this.reader.send({ verb: 'read', where }, async (client): Promise<ReadResult> => {
      try {
        const reply = await this.get(client, address, ifNoneMatch);
        const storeTime = this.reader.storeTime();
        const bytes = await readBody(reply, where, maxBytes);
        return { status: 'found', bytes, etag: reply.ETag ?? '', ...(storeTime && { storeTime }) };
      } catch (error) {
        if (httpStatusOf(error) === 304 && ifNoneMatch !== undefined) return { status: 'unchanged' };
        if (errorNameOf(error) !== 'NoSuchKey') throw error;
        this.reader.shortcut.missing.add(address.Key);
        return { status: 'missing' };
      }
    });
    this.bucketSeen = true;
    return result;
  }

  async *stream(key: string, options: { maxBytes: number } | { range: ByteRange }): AsyncIterable<Buffer> {
    // With yield*, a reader's own error would be thrown into the download and taken for the server's.
    for await (const chunk of new S3Download(this.reader, this.objectAt(key), options).chunks()) yield chunk;
  }

  async head(key: string): Promise<ObjectInfo | undefined> {
    const { address, where } = this.objectAt(key);
    return this.reader.send({ verb: 'read', where }, async (client) => {
      try {
        const reply = await client.send(new HeadObjectCommand(address));
        const cold = COLD_CLASSES.includes(reply.StorageClass ?? '') || reply.ArchiveStatus !== undefined;
        return {
          key,
          size: reply.ContentLength ?? 0,
          etag: reply.ETag ?? '',
          modified: reply.LastModified ?? new Date(0),
          archived: cold && !(reply.Restore ?? '').includes('ongoing-request="false"'),
        };
      } catch (error) {
        const status = httpStatusOf(error) ?? 0;
        if (status === 404 && this.bucketSeen) return undefined;
        if ([400, 403, 404].includes(status)) await this.askWhy(client, address);
        if (status === 404) return undefined;
        throw error;
      }
    });
  }

  async write(key: string, bytes: Uint8Array, condition?: WriteCondition): Promise<{ etag: string }> {
    const write = await this.prepareWrite(key, condition, () => digestBytes(bytes));
    return { etag: await putObject(write, bytes) };
  }

  async upload(key: string, file: string, options: Parameters<Store['upload']>[2] = {}): Promise<void> {
    const write = await this.prepareWrite(key, options.condition, () => digestFile(file));
    let handle;
    try {
      handle = await open(file);
      const { size } = await handle.stat();
      if (size > PART_BYTES) return await putInParts(write, { handle, size, onProgress: options.onProgress });
      await putObject(write, await readAt(handle, 0, size));
      options.onProgress?.(size);
    } catch (error) {
      throw error instanceof PupistryError ? error : withContext(`Cannot upload ${file}`, error);
    } finally {
      await handle?.close();
    }
  }

  async *list(keyPrefix: string): AsyncIterable<ObjectInfo> {
    checkKeyPrefix(keyPrefix);
    const Prefix = this.prefix + keyPrefix;
    const where = `s3://${this.bucket}/${Prefix}`;
    const tokens = new Set<string | undefined>();
    let ContinuationToken: string | undefined;
    do {
      tokens.add(ContinuationToken);
      const page = await this.reader.send({ verb: 'list', where }, async (client) => {
        const reply = await client.send(
          new ListObjectsV2Command({ Bucket: this.bucket, Prefix, ContinuationToken }),
        );
        if (reply.Name === undefined) throw new NonsenseReplyError('the reply is not a list of objects');
        if (
          reply.IsTruncated &&
          (tokens.has(reply.NextContinuationToken) || tokens.size >= MOST_LIST_PAGES)
        ) {
          throw new NonsenseReplyError('the list does not end');
        }
        return reply;
      });
      for (const { Key = '', Size = 0, ETag = '', LastModified, StorageClass = '' } of page.Contents ?? []) {
        const key = Key.slice(this.prefix.length);
        if (!Key.startsWith(Prefix) || !isValidKey(key)) continue;
        const modified = LastModified ?? new Date(0);
        // Only a HEAD request tells whether a cold object has been restored.
        const archived = COLD_CLASSES.includes(StorageClass) && (await this.head(key))?.archived !== false;
        yield { key, size: Size, etag: ETag, modified, archived };
      }
      ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (ContinuationToken !== undefined);
  }

  async remove(key: string): Promise<void> {
    const { address, where } = this.objectAt(key);
    await this.writer.send({ verb: 'remove', where }, async (client) => {
      try {
        await client.send(new DeleteObjectCommand(address));
      } catch (error) {
        if (errorNameOf(error) !== 'NoSuchKey') throw error;
      }
    });
  }

  region(): string | undefined {
    return this.reader.currentRegion();
  }

  writerKeyIds(): Promise<string[]> {
    return this.writer.keyIds();
  }

  close(): void {
    this.reader.close();
    this.writer.close();
  }

  private async get(
    client: S3Client,
    address: S3Object['address'],
    ifNoneMatch?: string,
  ): Promise<PlainReply> {
    if (ifNoneMatch !== undefined)
      return client.send(new GetObjectCommand({ ...address, IfNoneMatch: ifNoneMatch }));
    const { shortcut } = this.reader;
    const quick = await shortcut.read(client, address.Key);
    if (quick !== undefined) return quick;
    const reply = await client.send(new GetObjectCommand(address));
    shortcut.learn(client, address.Key);
    return reply;
  }

  /** As in the gem, no slash is added after the prefix. */
  private objectAt(key: string): S3Object {
    checkKey(key);
    const Key = this.prefix + key;
    return { address: { Bucket: this.bucket, Key }, where: `s3://${this.bucket}/${Key}` };
  }

  /** The reply to HEAD has no body, so it takes a GET to tell a missing key from a missing bucket or a wrong secret. */
  private async askWhy(client: S3Client, address: S3Object['address']): Promise<void> {
    try {
      const { Body } = await client.send(new GetObjectCommand({ ...address, Range: 'bytes=0-0' }));
      (Body as Readable).destroy();
    } catch (error) {
      if (errorNameOf(error) !== 'NoSuchKey' && httpStatusOf(error) !== 416) throw error;
    }
    this.bucketSeen = true;
  }

  private async prepareWrite(
    key: string,
    condition: WriteCondition | undefined,
    digest: () => Digested | Promise<Digested>,
  ): Promise<S3Write> {
    const object = this.objectAt(key);
    // MinIO accepts If-Match on a key that does not exist.
    const mustLook = condition !== undefined && 'ifMatch' in condition && condition.exists !== true;
    if (mustLook && (await this.head(key)) === undefined) {
      throw writeConflict(object.where);
    }
    const etagIfStored = async (): Promise<string | undefined> => {
      const [ours, stored] = [await digest(), await this.head(key)];
      if (stored?.size !== ours.length) return undefined;
      const theirs = await digestStream(this.stream(key, { range: { offset: 0, length: ours.length } }));
      return sameDigest(ours, theirs) ? stored.etag : undefined;
    };
    return {
      ...object,
      connection: this.writer,
      condition,
      etagIfStored,
      currentEtag: async () => (await this.head(key))?.etag,
      warnOfNoConditions: () => this.warnOfNoConditions(),
    };
  }

  private warnOfNoConditions(): void {
    if (this.warnedOfConditions) return;
    this.warnedOfConditions = true;
    this.log.warn(
      `${this.location} has no conditional writes: ${RACE_RISK} Publish from one place at a time.`,
    );
  }
}
