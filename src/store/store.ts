import { PupistryError, RefusedError } from '../basics/errors.js';

export interface ObjectInfo {
  key: string;
  size: number;
  /**
   * Opaque. It changes when the content does, and may change when it does not.
   * One from `list` is only for comparing with another from `list`: no condition or `ifNoneMatch` need accept it.
   */
  etag: string;
  modified: Date;
  /** In cold storage (Glacier), and unreadable until restored. */
  archived: boolean;
}

export type ReadResult =
  | { status: 'found'; bytes: Buffer; etag: string; /** The store's clock, if it tells. */ storeTime?: Date }
  | { status: 'missing' }
  | { status: 'unchanged' };

export interface ByteRange {
  offset: number;
  length: number;
}

/** Write only if the object still has this etag, or only if there is none. With `exists`, the caller has just seen it. */
export type WriteCondition = { ifMatch: string; exists?: boolean } | { ifAbsent: true };

/**
 * A bucket or a directory. Keys are relative to the store's prefix. Nothing read from it is trusted.
 * Every call has a time limit, retries what may pass, and throws only PupistryError.
 * A write is whole or absent: no reader ever sees part of one.
 */
export interface Store {
  /** For messages and the default fleet id: `s3://bucket/prefix` or a path. It holds no credentials. */
  readonly location: string;

  /**
   * One request. Throws OversizedObjectError as soon as more than `maxBytes` are announced or arrive.
   * `isFaultOfObject` tells an object that cannot be read from a store that is down.
   */
  read(key: string, options: { maxBytes: number; ifNoneMatch?: string | undefined }): Promise<ReadResult>;

  /**
   * The object's bytes, or a range of them, resuming where a reply was cut. Never yields more than `maxBytes` or the
   * range's length; yields fewer when the object ends early. Throws MissingObjectError or OversizedObjectError.
   */
  stream(key: string, options: { maxBytes: number } | { range: ByteRange }): AsyncIterable<Buffer>;

  head(key: string): Promise<ObjectInfo | undefined>;

  /** Throws WriteConflictError when the condition does not hold. */
  write(key: string, bytes: Uint8Array, condition?: WriteCondition): Promise<{ etag: string }>;

  /** As `write`, for a file of any size. */
  upload(
    key: string,
    file: string,
    options?: { condition?: WriteCondition | undefined; onProgress?: (moreBytes: number) => void },
  ): Promise<void>;

  /**
   * Every object whose key starts with `keyPrefix`, in no fixed order. It opens none of them, so one that cannot be
   * read is listed like any other, and one that vanishes meanwhile is left out. It fails when the store or a folder does.
   * What was read after a listing is still current while later listings give the same etag. Whether an object
   * may be read can change without its etag, so try those that failed again.
   */
  list(keyPrefix: string): AsyncIterable<ObjectInfo>;

  /** Removing what is not there is no error. */
  remove(key: string): Promise<void>;

  /** Only a bucket has one: the region that answered the last read. */
  region?(): string | undefined;

  /** Only a bucket has them: the ids of the access keys behind this machine's writes. */
  writerKeyIds?(): Promise<string[]>;

  /** Ends connections, and with them any request still under way. The store can be used again. */
  close(): void;
}

export class WriteConflictError extends PupistryError {}

/** Found by looking before the write, on a server that rejects conditions. A closer race would go unseen. */
export class UnenforcedConflictError extends WriteConflictError {}

export class MissingObjectError extends PupistryError {}

/** Valid credentials, but no permission. AWS also says this of a missing key to a caller who may not list. */
export class AccessDeniedError extends PupistryError {}

export class ArchivedObjectError extends PupistryError {}

export class OversizedObjectError extends RefusedError {}

/** It is there, but is no regular file, or is encrypted with a key that the store cannot use. */
export class UnreadableObjectError extends PupistryError {}

/**
 * Whether a read of a listed object failed for a reason of its own, so that the others are still worth reading.
 * A caller that may list but read nothing gets this for each. Any other error is the store's, or a bug.
 */
export function isFaultOfObject(error: unknown): error is PupistryError {
  const kinds = [AccessDeniedError, ArchivedObjectError, OversizedObjectError, UnreadableObjectError];
  return kinds.some((Kind) => error instanceof Kind);
}
