import { type BigIntStats, constants } from 'node:fs';
import { type FileHandle, open, stat } from 'node:fs/promises';
import { sha256 } from '../basics/digest.js';
import { unlessMissing } from '../basics/files.js';
import { KiB, MiB } from '../basics/units.js';
import { UnreadableObjectError } from './store.js';

export const CHUNK_BYTES = 256 * KiB;
// Small files can be rewritten within one tick of the file system's clock, so their etag is their digest.
const LARGEST_DIGESTED = 1 * MiB;

export interface OpenObject {
  handle: FileHandle;
  stats: BigIntStats;
  size: number;
}

/** A loop of links is a fault in the store, and never passes for a missing object. */
export function unlessNoObject<T>(operation: Promise<T>): Promise<T | undefined> {
  return unlessMissing(operation, 'ENOTDIR');
}

function notAFile(path: string): UnreadableObjectError {
  return new UnreadableObjectError(`${path} is not a regular file.`, {
    advice: 'Pupistry did not put it there. Remove it, and find out who else can write to the store.',
  });
}

/** Opens only regular files, since a FIFO would block and a device may never end. */
export async function openObject(path: string): Promise<OpenObject | undefined> {
  const found = await unlessNoObject(stat(path));
  if (found === undefined || found.isDirectory()) return undefined;
  if (!found.isFile()) throw notAFile(path);
  const handle = await unlessNoObject(
    open(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY),
  );
  if (handle === undefined) return undefined;
  try {
    const stats = await handle.stat({ bigint: true });
    if (!stats.isFile()) throw notAFile(path);
    return { handle, stats, size: Number(stats.size) };
  } catch (error) {
    await handle.close();
    throw error;
  }
}

export async function withObject<T>(
  path: string,
  work: (object: OpenObject) => Promise<T>,
): Promise<T | undefined> {
  const object = await openObject(path);
  try {
    return object && (await work(object));
  } finally {
    await object?.handle.close();
  }
}

/** Fewer bytes than asked for only where the file ends. */
export async function readAt(
  handle: FileHandle,
  offset: number,
  length: number,
  buffer: Buffer = Buffer.allocUnsafe(length),
): Promise<Buffer> {
  let filled = 0;
  while (filled < length) {
    const { bytesRead } = await handle.read(buffer, filled, length - filled, offset + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return buffer.subarray(0, filled);
}

/** `content` saves reading the file again. */
export async function etagOf({ handle, stats, size }: OpenObject, content?: Uint8Array): Promise<string> {
  if (size > LARGEST_DIGESTED) return `${stats.ino}-${size}-${stats.mtimeNs}-${stats.ctimeNs}`;
  return sha256(content ?? (await readAt(handle, 0, size)));
}
