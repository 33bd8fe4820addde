// What other servers, and AWS itself, are documented or reported to do, acted out in front of MinIO.
import { writeFileSync } from 'node:fs';
import type { IncomingHttpHeaders } from 'node:http';
import { join } from 'node:path';
import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { KiB, MiB } from '../../src/basics/units.js';
import { checkWriting } from '../../src/doctor/store-access.js';
import { push } from '../../src/release/push.js';
import { type Store, WriteConflictError, isFaultOfObject } from '../../src/store/store.js';
import { asNode } from '../agent/support.js';
import { startFaultyProxy } from '../support/faulty-proxy.js';
import { scratch } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { sharedMinio } from '../support/stores.js';
import { ANY_SIZE, all, bytesOf, pattern, storeFor } from './helpers.js';

const [OLD, NEW] = [Buffer.from('old'), Buffer.from('new')];
const large = join(scratch(), 'large');

let proxy: Awaited<ReturnType<typeof startFaultyProxy>>;
let store: Store;
let direct: Store;
let etag: string;

beforeAll(async () => {
  proxy = await startFaultyProxy((await sharedMinio()).endpoint);
  writeFileSync(large, Buffer.alloc(8 * MiB + 1));
});

beforeEach(async () => {
  const bucket = await (await sharedMinio()).newBucket();
  [store, direct] = [await storeFor(proxy.route(bucket)), await storeFor(bucket)];
  ({ etag } = await direct.write('key', OLD));
  proxy.reset();
});

const stored = async () => (await bytesOf(direct.stream('key', ANY_SIZE))).toString();
const siteBehindProxy = () => newSite('minio', { general: { s3_endpoint: proxy.url } });

function refuseWrites(status: number, code: string, headers: (headers: IncomingHttpHeaders) => boolean) {
  for (const method of ['PUT', 'POST']) proxy.inject({ kind: 'status', status, code }, { method, headers });
}

async function expectConditionsToHold() {
  await expect(store.write('key', NEW, { ifAbsent: true })).rejects.toThrow(WriteConflictError);
  await store.write('key', NEW, { ifMatch: etag });
  await expect(store.write('key', OLD, { ifMatch: etag })).rejects.toThrow(WriteConflictError);
  expect(await stored()).toBe('new');
  await store.upload('key', large, { condition: { ifMatch: (await store.head('key'))!.etag } });
  expect(await direct.head('key')).toMatchObject({ size: 8 * MiB + 1 });
}

describe('a server that refuses quoted etags, as Ceph does', () => {
  const isQuoted = (headers: IncomingHttpHeaders) => headers['if-match']?.startsWith('"') === true;
  beforeEach(() => refuseWrites(412, 'PreconditionFailed', isQuoted));

  test('still swaps on a condition', expectConditionsToHold);

  test('still lets the earlier of two writers win', async () => {
    const isBare = (headers: IncomingHttpHeaders) => /^\w/.test(headers['if-match'] ?? '');
    proxy.inject(
      { kind: 'before', run: () => direct.write('key', Buffer.from('other')) },
      { headers: isBare },
    );
    await expect(store.write('key', NEW, { ifMatch: etag })).rejects.toThrow(WriteConflictError);
    expect(await stored()).toBe('other');
  });

  test('takes a second push', async () => {
    const site = await siteBehindProxy();
    await site.publish('one');
    const { version } = await site.publish('two');
    expect(await asNode(site.node()).apply()).toMatchObject({ version });
    expect(site.main.logged()).not.toContain('conditional');
  });
});

describe('a server that rejects conditions, as Backblaze B2 does', () => {
  beforeEach(() =>
    refuseWrites(501, 'NotImplemented', (sent) => 'if-match' in sent || 'if-none-match' in sent),
  );

  test('is looked at before each write', expectConditionsToHold);

  test('takes pushes with one warning each, and doctor does not call it sound', async () => {
    const site = await siteBehindProxy();
    await site.publish('one');
    const second = site.workstation();
    await second.build('two');
    const { version } = await push(second, { channel: 'latest' });
    expect(await asNode(site.node()).apply()).toMatchObject({ version });
    expect(second.logged().match(/conditional writes/g)).toHaveLength(1);
    expect(await checkWriting(second as never, site.store, undefined)).toMatchObject([{ status: 'warning' }]);
  });
});

describe('an etag that a proxy has marked as weak', () => {
  test('serves as a condition', async () => {
    proxy.inject({ kind: 'headers', headers: { etag: `W/${etag}` } }, { method: 'GET' });
    const found = await store.read('key', ANY_SIZE);
    await store.write('key', NEW, { ifMatch: found.status === 'found' ? found.etag : '' });
    expect(await stored()).toBe('new');
  });

  test('does not stop a download from resuming', async () => {
    const content = pattern(200 * KiB);
    const written = await direct.write('key', content);
    proxy.inject({ kind: 'cut', afterBytes: 100 * KiB }, { times: 1 });
    proxy.inject({ kind: 'headers', headers: { etag: `W/${written.etag}` } });
    expect((await bytesOf(store.stream('key', ANY_SIZE))).equals(content)).toBe(true);
  });
});

describe('AWS', () => {
  test.each([
    [409, 'ConditionalRequestConflict'],
    [409, 'OperationAborted'],
    [400, 'KMS.ThrottlingException'],
  ])('is asked again after %d %s', async (status, code) => {
    proxy.inject({ kind: 'status', status, code }, { method: 'PUT', times: 1 });
    await store.write('key', NEW, { ifMatch: etag });
    expect(await stored()).toBe('new');
  });

  test.each([
    [409, 'ConditionalRequestConflict'],
    [200, 'PreconditionFailed'],
  ])('is not asked again to complete an upload after %d %s', async (status, code) => {
    proxy.inject({ kind: 'status', status, code }, { method: 'POST', path: 'uploadId', times: 1 });
    const condition = { ifMatch: etag };
    await expect(store.upload('key', large, { condition })).rejects.toThrow(WriteConflictError);
    expect(await stored()).toBe('old');
  });

  test('does not have a 409 without a condition blamed on another writer', async () => {
    proxy.inject({ kind: 'status', status: 409, code: 'InvalidBucketState' });
    await expect(store.write('key', NEW)).rejects.toThrow('InvalidBucketState');
  });

  test("is not quoted with the SDK's stand-in for a message that it left out", async () => {
    proxy.inject({ kind: 'status', status: 400, body: '<Error><Code>InvalidArgument</Code></Error>' });
    await expect(store.read('key', ANY_SIZE)).rejects.toThrow(
      'the server refused (InvalidArgument, HTTP 400)',
    );
  });

  test.each([
    [403, 'AccessDenied', 'User: x is not authorized to perform: kms:Decrypt on resource: y', 'kms:Decrypt'],
    [400, 'KMS.DisabledException', 'The key is disabled.', 'KMS key must be enabled'],
    [400, 'IllegalLocationConstraintException', 'Wrong endpoint.', '.region'],
    [400, 'ExpiredToken', 'The provided token has expired.', 'Check the credentials'],
  ])('has %d %s explained', async (status, code, message, advice) => {
    const body = `<Error><Code>${code}</Code><Message>${message}</Message></Error>`;
    proxy.inject({ kind: 'status', status, body });
    await expect(store.read('key', ANY_SIZE)).rejects.toMatchObject({
      advice: expect.stringContaining(advice),
    });
  });

  test.each([
    [403, 'AccessDenied', 'Access Denied', true],
    [403, 'InvalidObjectState', 'In Glacier.', true],
    [400, 'KMS.DisabledException', 'The key is disabled.', true],
    [400, 'InvalidRequest', 'The object was stored using a form of Server Side Encryption.', true],
    [400, 'KMS.ThrottlingException', 'Rate exceeded.', false],
    [403, 'InvalidAccessKeyId', 'No such key id.', false],
    [503, 'SlowDown', 'Reduce your request rate.', false],
  ])('has %d %s put down to the object or to the store', async (status, code, message, ofObject) => {
    const body = `<Error><Code>${code}</Code><Message>${message}</Message></Error>`;
    proxy.inject({ kind: 'status', status, body });
    expect(await store.read('key', ANY_SIZE).catch(isFaultOfObject)).toBe(ofObject);
  });

  test('may list keys that XML cannot hold, and pages that hold only delete markers', async () => {
    const page = (keys: string[], more = '') =>
      `<ListBucketResult><Name>b</Name>${keys.map((key) => `<Contents><Key>${key}</Key></Contents>`).join('')}${more}</ListBucketResult>`;
    const keys = [' a ', '007', 'b&#x1;', 'c&#0;', 'd&#13;', 'e&amp;lt;', 'true'];
    const more = '<IsTruncated>true</IsTruncated><NextContinuationToken>next</NextContinuationToken>';
    proxy.inject({ kind: 'status', status: 200, body: page(keys) }, { path: 'continuation-token=next' });
    proxy.inject({ kind: 'status', status: 200, body: page([], more) });
    expect((await all(store.list(''))).map(({ key }) => key)).toEqual([' a ', '007', 'e&lt;', 'true']);
  });
});

test('in a versioned bucket, a removed object is missing and can be made anew', async () => {
  const Bucket = direct.location.slice('s3://'.length);
  const { client } = await sharedMinio();
  await client.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
  await direct.remove('key');
  expect(await direct.read('key', { ...ANY_SIZE, ifNoneMatch: etag })).toEqual({ status: 'missing' });
  expect(await all(direct.list(''))).toEqual([]);
  await expect(direct.write('key', NEW, { ifMatch: etag })).rejects.toThrow(WriteConflictError);
  await direct.write('key', NEW, { ifAbsent: true });
  expect(await stored()).toBe('new');
});
