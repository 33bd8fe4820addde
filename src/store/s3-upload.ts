import { createHash, getFips } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  type CompletedPart,
  CreateMultipartUploadCommand,
  PutObjectCommand,
  UploadPartCommand,
} from '@aws-sdk/client-s3';
import { PupistryError } from '../basics/errors.js';
import { MiB } from '../basics/units.js';
import { writeConflict } from './contract.js';
import { readAt } from './directory-files.js';
import { type S3Write, commit } from './s3-commit.js';
import { errorNameOf } from './s3-errors.js';

export const PART_BYTES = 8 * MiB;
const MOST_PARTS = 10_000;
const PARTS_AT_ONCE = 4;

/** Buckets with Object Lock insist on Content-MD5. In FIPS mode there is no MD5 to give. */
function payload(Body: Uint8Array): { Body: Uint8Array; ContentMD5?: string } {
  return getFips() ? { Body } : { Body, ContentMD5: createHash('md5').update(Body).digest('base64') };
}

function contentType(key: string): string {
  if (key.endsWith('.json')) return 'application/json';
  return key.endsWith('.gz') ? 'application/gzip' : 'application/octet-stream';
}

export function putObject(write: S3Write, bytes: Uint8Array): Promise<string> {
  const input = { ...write.address, ...payload(bytes), ContentType: contentType(write.address.Key) };
  return commit(write, (client, headers) => client.send(new PutObjectCommand({ ...input, ...headers })));
}

export interface FileToUpload {
  handle: FileHandle;
  size: number;
  onProgress: ((moreBytes: number) => void) | undefined;
}

export async function putInParts(write: S3Write, file: FileToUpload): Promise<void> {
  const { connection, address, where } = write;
  const { UploadId } = await connection.send({ verb: 'write', where }, (client) =>
    client.send(new CreateMultipartUploadCommand({ ...address, ContentType: contentType(address.Key) })),
  );
  try {
    const MultipartUpload = { Parts: await sendParts(write, UploadId, file) };
    const input = { ...address, UploadId, MultipartUpload };
    await commit(write, (client, headers) =>
      client.send(new CompleteMultipartUploadCommand({ ...input, ...headers })).catch((error: unknown) => {
        // AWS cannot complete this upload any more: it has to be started again.
        throw errorNameOf(error) === 'ConditionalRequestConflict' ? writeConflict(where) : error;
      }),
    );
  } catch (error) {
    // Parts left behind are billed. If this fails too, the first error is still the one to tell.
    await connection
      .sendOnce((client) => client.send(new AbortMultipartUploadCommand({ ...address, UploadId })))
      .catch(() => undefined);
    throw error;
  }
}

async function sendParts(
  { connection, address, where }: S3Write,
  UploadId: string | undefined,
  { handle, size, onProgress }: FileToUpload,
): Promise<CompletedPart[]> {
  const partBytes = Math.max(PART_BYTES, Math.ceil(size / MOST_PARTS));
  const parts: CompletedPart[] = [];
  const errors: unknown[] = [];
  let next = 0;

  async function sendPart(index: number, buffer: Buffer): Promise<void> {
    const length = Math.min(partBytes, size - index * partBytes);
    const bytes = await readAt(handle, index * partBytes, length, buffer);
    if (bytes.length < length) throw new PupistryError(`The file for ${where} shrank during the upload.`);
    const input = { ...address, ...payload(bytes), UploadId, PartNumber: index + 1 };
    const { ETag } = await connection.send({ verb: 'write', where }, (client) =>
      client.send(new UploadPartCommand(input)),
    );
    parts[index] = { PartNumber: index + 1, ETag };
    onProgress?.(length);
  }

  async function work(): Promise<void> {
    // A new buffer for each part would leave 100 MB waiting for the garbage collector.
    const buffer = Buffer.allocUnsafe(partBytes);
    while (errors.length === 0 && next * partBytes < size) {
      await sendPart(next++, buffer).catch((error: unknown) => errors.push(error));
    }
  }

  // Every part has ended before we return, so that none arrives after an abort.
  await Promise.all(Array.from({ length: PARTS_AT_ONCE }, work));
  if (errors.length > 0) throw errors[0];
  return parts;
}
