// The request that makes an object appear, and the ways in which servers differ over its condition.
import type { S3Client } from '@aws-sdk/client-s3';
import { PupistryError } from '../basics/errors.js';
import { NO_SUCH_ETAG } from './conditions.js';
import { writeConflict } from './contract.js';
import type { S3Connection } from './s3-connection.js';
import type { S3Object } from './s3-download.js';
import { errorNameOf, httpStatusOf, mayPass } from './s3-errors.js';
import { NonsenseReplyError } from './s3-transport.js';
import { UnenforcedConflictError, type WriteCondition, WriteConflictError } from './store.js';

export interface S3Write extends S3Object {
  connection: S3Connection;
  condition: WriteCondition | undefined;
  /** Undefined when there is no object. */
  currentEtag: () => Promise<string | undefined>;
  /** The object's etag, if it already holds the bytes being written. */
  etagIfStored: () => Promise<string | undefined>;
  warnOfNoConditions: () => void;
}

interface ConditionHeaders {
  IfMatch?: string;
  IfNoneMatch?: string;
}

type Request = (client: S3Client, headers: ConditionHeaders) => Promise<{ ETag?: string }>;

class ConditionRejectedError extends PupistryError {}

/** Returns the new object's etag. */
export async function commit(write: S3Write, request: Request): Promise<string> {
  const { condition } = write;
  if (condition === undefined) return send(write, request, undefined);
  const expected = 'ifMatch' in condition ? condition.ifMatch : undefined;
  try {
    return await (expected === undefined
      ? send(write, request, { IfNoneMatch: '*' })
      : send(write, inEitherSpelling(write, request, expected), { IfMatch: expected }));
  } catch (error) {
    if (!(error instanceof ConditionRejectedError)) throw error;
  }
  // Backblaze B2 has no conditional writes. Looking just before writing is the best that can be done.
  write.warnOfNoConditions();
  if ((await write.currentEtag()) !== expected) throw writeConflict(write.where, UnenforcedConflictError);
  return send(write, request, undefined);
}

/** Ceph, and DigitalOcean Spaces with it, refuses the very etag that it gave until the quotes are taken off. */
function inEitherSpelling(write: S3Write, request: Request, etag: string): Request {
  if (etag === NO_SUCH_ETAG) return request;
  const bare = etag.replaceAll('"', '');
  return async (client, headers) => {
    try {
      return await request(client, headers);
    } catch (error) {
      if (httpStatusOf(error) !== 412 || bare === etag || (await write.currentEtag()) !== etag) throw error;
      return request(client, { IfMatch: bare });
    }
  };
}

function send(write: S3Write, request: Request, headers: ConditionHeaders | undefined): Promise<string> {
  const { connection, where } = write;
  return connection.send({ verb: 'write', where }, async (client, isRepeat) => {
    try {
      const { ETag } = await request(client, headers ?? {});
      if (ETag === undefined) throw new NonsenseReplyError('the reply does not confirm the write');
      return ETag;
    } catch (error) {
      const [name, status] = [errorNameOf(error), httpStatusOf(error) ?? 0];
      // By name too, because the refusal of a multipart upload may come inside an HTTP 200.
      const refused =
        ['PreconditionFailed', 'NoSuchKey'].includes(name) ||
        (headers !== undefined && [409, 412].includes(status) && !mayPass(error));
      const blocked = refused || [404, 409].includes(status) || error instanceof WriteConflictError;
      // When only the reply to an earlier try was lost, it is our own write that stands in the way.
      const etag = blocked && isRepeat ? await write.etagIfStored() : undefined;
      if (etag !== undefined) return etag;
      if (headers !== undefined && name === 'NotImplemented') throw new ConditionRejectedError(name);
      throw refused ? writeConflict(where) : error;
    }
  });
}
