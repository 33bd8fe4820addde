import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { KiB, MiB } from '../../src/basics/units.js';
import {
  AccessDeniedError,
  ArchivedObjectError,
  OversizedObjectError,
  type Store,
  WriteConflictError,
} from '../../src/store/store.js';
import type { Sections } from '../support/context.js';
import { startFaultyProxy } from '../support/faulty-proxy.js';
import { scratch } from '../support/scratch.js';
import { sharedMinio } from '../support/stores.js';
import { ANY_SIZE, all, bytesOf, pattern, storeFor } from './helpers.js';

const CONTENT = pattern(500 * KiB);
const NEW = Buffer.from('new');
// Only for requests that never get an answer, so a busy machine changes nothing.
const IMPATIENT = { stallSeconds: 0.2, retryPausesSeconds: [] };

let minio: Awaited<ReturnType<typeof sharedMinio>>;
let proxy: Awaited<ReturnType<typeof startFaultyProxy>>;
let settings: Sections;
let store: Store;
let direct: Store;

beforeAll(async () => {
  minio = await sharedMinio();
  proxy = await startFaultyProxy(minio.endpoint);
});

beforeEach(async () => {
  const bucket = await minio.newBucket();
  settings = proxy.route(bucket);
  [store, direct] = [await storeFor(settings), await storeFor(bucket)];
  await direct.write('key', CONTENT);
  proxy.reset();
});

afterEach(() => void jest.restoreAllMocks());

const sent = (header: string) => proxy.requests.map(({ headers }) => headers[header]);

describe('after many reads', () => {
  const textOf = async (key: string) => {
    const found = await store.read(key, { maxBytes: 100 });
    return found.status === 'found' ? String(found.bytes) : found.status;
  };
  const bySdk = () => sent('amz-sdk-invocation-id').map((id) => id !== undefined);

  beforeEach(async () => {
    for (const key of ['a/1', 'b/2', 'b/%32']) await direct.write(key, Buffer.from(key));
    for (let n = 0; n < 16; n += 1) await textOf('a/1');
    proxy.reset();
  });

  test("the SDK's middleware is skipped, and the answers are the same", async () => {
    const { etag } = (await direct.head('b/2'))!;
    expect(await store.read('b/2', ANY_SIZE)).toMatchObject({ etag, storeTime: expect.any(Date) });
    expect([await textOf('b/2'), await textOf('b/%32'), await textOf('b/3')]).toEqual([
      'b/2',
      'b/%32',
      'missing',
    ]);
    expect(await store.read('b/2', { ...ANY_SIZE, ifNoneMatch: etag })).toEqual({ status: 'unchanged' });
    await expect(textOf('key')).rejects.toThrow(OversizedObjectError);
    expect(bySdk()).toEqual([false, false, true, false, true, true, false]);
  });

  test('a cut reply is tried again, and a refusal is explained and ends the shortcut', async () => {
    proxy.inject({ kind: 'cut', afterBytes: 1 }, { times: 1 });
    expect(await textOf('b/2')).toBe('b/2');
    proxy.inject({ kind: 'status', status: 403, code: 'AccessDenied' }, { path: 'a/1' });
    await expect(textOf('a/1')).rejects.toThrow(AccessDeniedError);
    expect(await textOf('b/2')).toBe('b/2');
    expect(bySdk()).toEqual([false, false, false, true, true]);
  });
});

describe('retries', () => {
  test.each([500, 503, 429])('outlast HTTP %d', async (status) => {
    proxy.inject({ kind: 'status', status }, { times: 3 });
    expect(await store.read('key', ANY_SIZE)).toMatchObject({ status: 'found' });
    expect(proxy.requests).toHaveLength(4);
  });

  test('end, with the reason', async () => {
    proxy.inject({ kind: 'status', status: 503, code: 'SlowDown' });
    await expect(store.write('key', NEW)).rejects.toThrow(/Cannot write s3:.*key: .*SlowDown, HTTP 503/);
    expect(proxy.requests).toHaveLength(4);
  });

  test('are not spent on a refusal', async () => {
    proxy.inject({ kind: 'status', status: 403, code: 'AccessDenied' });
    const error = await store.read('key', ANY_SIZE).catch((error) => error);
    expect(error).toBeInstanceOf(AccessDeniedError);
    expect(error.advice).toContain('s3:ListBucket');
    expect(proxy.requests).toHaveLength(1);
  });

  test('cover a reply that is cut in the middle', async () => {
    proxy.inject({ kind: 'cut', afterBytes: 10 }, { times: 1 });
    expect(await store.read('key', ANY_SIZE)).toMatchObject({ bytes: { length: CONTENT.length } });
  });

  test('recognise a conditional write whose reply was lost', async () => {
    proxy.inject({ kind: 'lose-reply' }, { method: 'PUT', times: 1 });
    const { etag } = await store.write('fresh', NEW, { ifAbsent: true });
    expect(await direct.head('fresh')).toMatchObject({ etag });
  });

  test("do not take another's write for our own", async () => {
    proxy.inject({ kind: 'cut' }, { method: 'PUT', times: 1 });
    proxy.inject({ kind: 'before', run: () => direct.write('fresh', Buffer.from('wen')) }, { method: 'PUT' });
    await expect(store.write('fresh', NEW, { ifAbsent: true })).rejects.toThrow(WriteConflictError);
  });
});

test('a poll that finds no change is one request with no body', async () => {
  const { etag } = (await direct.head('key'))!;
  expect(await store.read('key', { ...ANY_SIZE, ifNoneMatch: etag })).toEqual({ status: 'unchanged' });
  expect(proxy.requests).toMatchObject([{ status: 304, bytesOut: 0 }]);
});

test('closing the store ends a request that is under way, with no retry', async () => {
  proxy.inject({ kind: 'before', run: () => store.close() }, { times: 1 });
  await expect(store.write('key', NEW)).rejects.toMatchObject({ exitCode: 1 });
  expect(proxy.requests).toHaveLength(1);
  expect(await store.head('key')).toBeDefined();
});

describe('time limits', () => {
  test.each([
    ['silence', { kind: 'stall' }, /no answer/],
    ['a stalled body', { kind: 'stall', afterBytes: 10 }, /stalled|no answer/],
    ['a trickle', { kind: 'trickle', pauseMs: 20 }, /less than 4 KiB a second|stalled|no answer/],
  ] as const)('end %s', async (_, fault, message) => {
    const impatient = await storeFor(settings, IMPATIENT);
    proxy.inject(fault);
    await expect(impatient.read('key', ANY_SIZE)).rejects.toThrow(message);
    await expect(all(impatient.stream('key', ANY_SIZE))).rejects.toThrow(message);
    await expect(all(impatient.list(''))).rejects.toThrow(message);
  });

  test('end an upload that gets no answer', async () => {
    proxy.inject({ kind: 'stall' });
    await expect((await storeFor(settings, IMPATIENT)).write('key', CONTENT)).rejects.toThrow('no answer');
  });

  test('do not count the time that the reader takes', async () => {
    const patient = await storeFor(settings, { stallSeconds: 2, retryPausesSeconds: [] });
    let length = 0;
    for await (const chunk of patient.stream('key', ANY_SIZE)) {
      if (length === 0) await sleep(2200);
      length += chunk.length;
    }
    expect(length).toBe(CONTENT.length);
  });
});

describe('byte limits', () => {
  test('end an object that announces no length and never ends', async () => {
    proxy.inject({ kind: 'endless' });
    await expect(store.read('key', { maxBytes: MiB })).rejects.toThrow(OversizedObjectError);
    let length = 0;
    const count = async () => {
      for await (const chunk of store.stream('key', { maxBytes: MiB })) length += chunk.length;
    };
    await expect(count()).rejects.toThrow(OversizedObjectError);
    expect(length).toBeLessThanOrEqual(MiB);
    expect(await bytesOf(store.stream('key', { range: { offset: 5, length: 7 } }))).toHaveLength(7);
  });

  test('end an endless error and an endless list', async () => {
    proxy.inject({ kind: 'endless', status: 403 }, { times: 1 });
    await expect(store.read('key', ANY_SIZE)).rejects.toThrow('HTTP 403');
    proxy.inject({ kind: 'endless' });
    await expect(all(store.list(''))).rejects.toThrow(/Cannot list s3:.*longer than 8 MiB/);
  });

  test('end a list whose pages go round in a circle', async () => {
    const more = '<IsTruncated>true</IsTruncated><NextContinuationToken>t</NextContinuationToken>';
    proxy.inject({
      kind: 'status',
      status: 200,
      body: `<ListBucketResult><Name>b</Name>${more}</ListBucketResult>`,
    });
    await expect(all(store.list(''))).rejects.toThrow('the list does not end');
  });
});

describe('a download', () => {
  test('resumes as often as it makes headway, and only from the same object', async () => {
    await direct.write('key', pattern(2 * MiB));
    proxy.inject({ kind: 'cut', afterBytes: 300 * KiB });
    expect((await bytesOf(store.stream('key', ANY_SIZE))).equals(pattern(2 * MiB))).toBe(true);
    expect(proxy.requests.length).toBeGreaterThan(6);
    expect(new Set(sent('if-match'))).toEqual(new Set([undefined, (await direct.head('key'))!.etag]));
  });

  test.each(['honours', 'ignores'])(
    'is never spliced from two objects by a server that %s If-Match',
    async (how) => {
      proxy.inject({ kind: 'cut', afterBytes: 300 * KiB }, { times: 1 });
      if (how === 'ignores') proxy.inject({ kind: 'strip-conditions' });
      const chunks = store.stream('key', ANY_SIZE)[Symbol.asyncIterator]();
      await chunks.next();
      await direct.write('key', pattern(MiB));
      await expect(all({ [Symbol.asyncIterator]: () => chunks })).rejects.toThrow(
        'replaced while it was being read',
      );
      expect(proxy.requests.at(-1)!.status).toBe(how === 'ignores' ? 206 : 412);
    },
  );

  test('gets its range from a server that ignores Range', async () => {
    proxy.inject({ kind: 'cut', afterBytes: 100 * KiB }, { times: 1 });
    proxy.inject({ kind: 'strip-range' });
    const bytes = await bytesOf(store.stream('key', { range: { offset: 1001, length: 300_000 } }));
    expect(bytes.equals(CONTENT.subarray(1001, 301_001))).toBe(true);
    expect(proxy.requests.map(({ status }) => status)).toEqual([206, 200]);
  });

  test("ends on its reader's error, and does not blame the server for it", async () => {
    const chunks = store.stream('key', ANY_SIZE)[Symbol.asyncIterator]();
    await chunks.next();
    const own = Object.assign(new Error('The reader broke'), { code: 'EPIPE' });
    await expect(chunks.throw!(own)).rejects.toBe(own);
    expect(proxy.requests).toHaveLength(1);
  });

  test('refuses a range that it did not ask for', async () => {
    proxy.inject({ kind: 'headers', headers: { 'content-range': 'bytes 50-59/100' } });
    await expect(all(store.stream('key', { range: { offset: 0, length: 10 } }))).rejects.toThrow(
      'not the range',
    );
  });
});

describe('cold storage', () => {
  test('is explained', async () => {
    proxy.inject({ kind: 'status', status: 403, code: 'InvalidObjectState' });
    const error = await all(store.stream('key', ANY_SIZE)).catch((error) => error);
    expect(error).toBeInstanceOf(ArchivedObjectError);
    expect(error.advice).toContain('restore-object');
  });

  test.each([
    [{ 'x-amz-storage-class': 'GLACIER' }, true],
    [{ 'x-amz-storage-class': 'DEEP_ARCHIVE', 'x-amz-restore': 'ongoing-request="true"' }, true],
    [{ 'x-amz-storage-class': 'GLACIER', 'x-amz-restore': 'ongoing-request="false"' }, false],
    [{ 'x-amz-storage-class': 'GLACIER_IR' }, false],
    [{ 'x-amz-storage-class': 'INTELLIGENT_TIERING', 'x-amz-archive-status': 'ARCHIVE_ACCESS' }, true],
  ])('is seen in %j: %s', async (headers, archived) => {
    proxy.inject({ kind: 'headers', headers });
    expect(await store.head('key')).toMatchObject({ archived });
  });
});

describe('a write', () => {
  test('carries only checksums that every S3 server knows', async () => {
    await store.write('key', CONTENT);
    const { headers } = proxy.requests[0];
    expect(Object.keys(headers).filter((name) => /checksum|trailer|encoding|expect/.test(name))).toEqual([]);
    expect(headers['x-amz-content-sha256']).toMatch(/^[0-9a-f]{64}$/);
    expect(headers['content-md5']).toHaveLength(24);
  });

  test.each([
    [409, 'ConditionalRequestConflict'],
    [404, 'NoSuchKey'],
  ])("that loses a race with AWS's %d is a conflict", async (status, code) => {
    proxy.inject({ kind: 'status', status, code }, { method: 'PUT' });
    await expect(store.write('key', NEW, { ifMatch: '"1"' })).rejects.toThrow(WriteConflictError);
  });
});

describe('a multipart upload', () => {
  const content = pattern(17 * MiB);
  const file = join(scratch(), 'large');
  beforeAll(() => writeFileSync(file, content));
  const unfinished = async () =>
    (await minio.client.listMultipartUploads({ Bucket: settings.general!.s3_bucket as string })).Uploads ??
    [];

  test('sends a failed part again, and survives losing the last reply', async () => {
    proxy.inject({ kind: 'cut' }, { path: 'partNumber=2', times: 1 });
    proxy.inject({ kind: 'lose-reply' }, { method: 'POST', path: 'uploadId', times: 1 });
    await store.upload('large', file, { condition: { ifAbsent: true } });
    expect(proxy.requests.filter(({ method }) => method === 'PUT')).toHaveLength(4);
    expect((await bytesOf(direct.stream('large', ANY_SIZE))).equals(content)).toBe(true);
  });

  test('is aborted when a part fails', async () => {
    proxy.inject({ kind: 'status', status: 403, code: 'AccessDenied' }, { path: 'partNumber=2' });
    await expect(store.upload('key', file)).rejects.toThrow(AccessDeniedError);
    expect(await unfinished()).toEqual([]);
    expect(await direct.head('key')).toMatchObject({ size: CONTENT.length });
  });

  test('loses to a write that lands before it completes', async () => {
    proxy.inject(
      { kind: 'before', run: () => direct.write('large', NEW) },
      { method: 'POST', path: 'uploadId' },
    );
    await expect(store.upload('large', file, { condition: { ifAbsent: true } })).rejects.toThrow(
      WriteConflictError,
    );
    expect(await unfinished()).toEqual([]);
    expect(await direct.head('large')).toMatchObject({ size: NEW.length });
  });

  test('does not take an error inside HTTP 200 for success', async () => {
    const fault = { kind: 'status', status: 200, code: 'InternalError' } as const;
    proxy.inject(fault, { method: 'POST', path: 'uploadId', times: 1 });
    await store.upload('large', file);
    expect(await direct.head('large')).toMatchObject({ size: content.length });
  });
});

describe('a wrong clock', () => {
  test('is made up for, and the true time is passed on', async () => {
    const now = Date.now.bind(Date);
    jest.spyOn(Date, 'now').mockImplementation(() => now() - 7_200_000);
    expect(await (await storeFor(settings)).head('key')).toMatchObject({ size: CONTENT.length });
    const result = await store.read('key', ANY_SIZE);
    expect(result.status === 'found' && Math.round((+result.storeTime! - Date.now()) / 3_600_000)).toBe(2);
  });

  test('is named when the server goes on refusing', async () => {
    proxy.inject({ kind: 'status', status: 403, code: 'RequestTimeTooSkewed' });
    await expect(store.read('key', ANY_SIZE)).rejects.toMatchObject({
      advice: expect.stringContaining('clock'),
    });
  });
});

test.each([200, 404])('a web page with status %d is not taken for an empty bucket', async (status) => {
  proxy.inject({ kind: 'status', status, body: '<html><body>\x1b[2JWelcome<br></body></html>' });
  const refusal = { exitCode: 1, advice: expect.stringContaining('s3_endpoint') };
  await expect(all(store.list(''))).rejects.toMatchObject(refusal);
  await expect(store.write('key', NEW)).rejects.toMatchObject(refusal);
});
