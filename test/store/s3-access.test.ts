import { execFile, execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { type AddressInfo, type Server, connect } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { promisify } from 'node:util';
import { afterEach, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { UsageError } from '../../src/basics/errors.js';
import { AccessDeniedError } from '../../src/store/store.js';
import { compiledUrl } from '../support/compiled.js';
import { type Sections, testContext } from '../support/context.js';
import { startFaultyProxy } from '../support/faulty-proxy.js';
import { MINIO_KEYS, freePort, startMinio } from '../support/minio.js';
import { onCleanUp, scratch, writeFiles } from '../support/scratch.js';
import { ANY_SIZE, all, storeFor } from './helpers.js';

const X = Buffer.from('x');
const REGION = 'eu-west-2';
const WRONG = { access_key_id: 'otherkey', secret_access_key: 'othersecret' };
const environment = { ...process.env, HOME: scratch() };

let minio: Awaited<ReturnType<typeof startMinio>>;
let proxy: Awaited<ReturnType<typeof startFaultyProxy>>;
let bucket: Sections;

beforeAll(async () => {
  minio = await startMinio({ region: REGION });
  proxy = await startFaultyProxy(minio.endpoint);
});

beforeEach(async () => {
  process.env = { ...environment };
  bucket = await minio.newBucket();
});

afterEach(() => proxy.reset());

const withGeneral = (general: object): Sections => ({
  ...bucket,
  general: { ...bucket.general, ...general },
});

async function listen(server: Server) {
  server.on('connection', (socket) => onCleanUp(() => socket.destroy()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close());
  return (server.address() as AddressInfo).port;
}

/** Writes and reads an object in a process of its own, which has to end by itself. */
async function inOwnProcess(settings: Sections, env: object = {}, timing: object = {}) {
  const script = `
    const { openStore } = await import(${JSON.stringify(compiledUrl('store/open'))});
    const [settings, timing] = JSON.parse(process.argv[1]);
    const store = await openStore({ settings, log: { debug() {} } }, 'workstation', timing);
    await store.write('key', Buffer.from('x'))
      .then(() => store.read('key', { maxBytes: 1 }))
      .then(({ status }) => console.log(status), (error) => console.log(error.message, error.advice));
    store.close();`;
  const argument = JSON.stringify([testContext(settings).settings, timing]);
  const options = { env: { ...process.env, ...env } };
  return promisify(execFile)(process.execPath, ['--input-type=module', '-e', script, argument], options);
}

describe('settings', () => {
  test('must name a store', async () => {
    await expect(storeFor({})).rejects.toThrow(UsageError);
  });

  test.each(['site/', 'site-'])('glue the prefix %s to each key, as the gem does', async (s3_prefix) => {
    const [plain, prefixed] = [await storeFor(bucket), await storeFor(withGeneral({ s3_prefix }))];
    await plain.write('other', X);
    await prefixed.write('a/b', X);
    expect(await all(prefixed.list(''))).toMatchObject([{ key: 'a/b' }]);
    expect(await plain.head(`${s3_prefix}a/b`)).toMatchObject({ size: 1 });
    expect(prefixed.location).toBe(`s3://${bucket.general!.s3_bucket}/${s3_prefix}`);
  });
});

describe('credentials', () => {
  test.each([
    ['node', { agent: MINIO_KEYS, build: WRONG }, 'testkey', 'testkey'],
    ['workstation', { agent: WRONG, build: MINIO_KEYS }, 'otherkey', 'testkey'],
    ['workstation', { agent: {}, build: MINIO_KEYS }, 'testkey', 'testkey'],
  ] as const)('a %s with %j reads as %s and writes as %s', async (role, keys, reader, writer) => {
    const store = await storeFor({ ...proxy.route(bucket), ...keys }, {}, role);
    await Promise.allSettled([store.read('key', ANY_SIZE), store.write('key', X)]);
    const signers = proxy.requests.map(({ method, headers }) => [
      method,
      /=(\w+)/.exec(headers.authorization!)![1],
    ]);
    expect(Object.fromEntries(signers)).toEqual({ GET: reader, PUT: writer });
  });

  test('blank keys mean the environment, and the SDK prints nothing', async () => {
    const env = {
      AWS_ACCESS_KEY_ID: MINIO_KEYS.access_key_id,
      AWS_SECRET_ACCESS_KEY: MINIO_KEYS.secret_access_key,
      AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: undefined,
    };
    expect(await inOwnProcess({ general: bucket.general }, env)).toEqual({ stdout: 'found\n', stderr: '' });
  });

  test('a profile can assume a role', async () => {
    const HOME = scratch();
    writeFiles(HOME, {
      '.aws/credentials': `[base]\naws_access_key_id=testkey\naws_secret_access_key=${MINIO_KEYS.secret_access_key}\n`,
      '.aws/config':
        '[profile deploy]\nrole_arn=arn:aws:iam::123456789012:role/deploy\nsource_profile=base\n',
    });
    const env = { HOME, AWS_PROFILE: 'deploy', AWS_ENDPOINT_URL_STS: minio.endpoint };
    const settings = { general: proxy.route(bucket).general, build: { region: REGION } };
    expect(await inOwnProcess(settings, env)).toEqual({ stdout: 'found\n', stderr: '' });
    expect(proxy.requests[0].headers).toHaveProperty('x-amz-security-token');
  });

  function useProfile(config: string, env: object = {}, files: object = {}) {
    const HOME = scratch();
    const base = `[base]\naws_access_key_id=testkey\naws_secret_access_key=${MINIO_KEYS.secret_access_key}\n`;
    writeFiles(HOME, { '.aws/credentials': base, '.aws/config': `[default]\n${config}`, ...files });
    Object.assign(process.env, { HOME, ...env });
  }
  const ROLE = 'role_arn=arn:aws:iam::123456789012:role/deploy\nsource_profile=base\n';
  const failure = async () =>
    (await storeFor({ general: bucket.general })).read('key', ANY_SIZE).catch((error) => error);

  test('a profile that needs MFA, and a role that is refused, are not blamed on the bucket', async () => {
    const body =
      '<ErrorResponse><Error><Code>AccessDenied</Code><Message>Not you.</Message></Error></ErrorResponse>';
    proxy.inject({ kind: 'status', status: 403, body });
    useProfile(`${ROLE}mfa_serial=arn:aws:iam::123456789012:mfa/me\n`, { AWS_ENDPOINT_URL_STS: proxy.url });
    expect((await failure()).advice).toContain('aws configure export-credentials');
    useProfile(ROLE);
    const refused = await failure();
    expect(refused).not.toBeInstanceOf(AccessDeniedError);
    expect([refused.message, refused.advice]).toEqual([
      expect.stringContaining('getting AWS credentials failed: Not you'),
      expect.stringContaining('sts:AssumeRole'),
    ]);
  });

  test('SSO goes through proxy_uri', async () => {
    const start = 'https://sso.example.com/start';
    const expiration = Date.now() + 3_600_000;
    const token = JSON.stringify({ accessToken: 'token', expiresAt: new Date(expiration) });
    useProfile(
      `sso_start_url=${start}\nsso_region=${REGION}\nsso_account_id=123456789012\nsso_role_name=ops\n`,
      { AWS_ENDPOINT_URL_SSO: `http://127.0.0.1:${await freePort()}` },
      { [`.aws/sso/cache/${createHash('sha1').update(start).digest('hex')}.json`]: token },
    );
    const roleCredentials = { accessKeyId: 'fromsso', secretAccessKey: 's', sessionToken: 't', expiration };
    proxy.inject(
      { kind: 'status', status: 200, body: JSON.stringify({ roleCredentials }) },
      { path: '/federation/' },
    );
    proxy.inject({ kind: 'status', status: 404, code: 'NoSuchKey' });
    const store = await storeFor({ general: bucket.general, build: { proxy_uri: proxy.url } });
    expect(await store.read('key', ANY_SIZE)).toEqual({ status: 'missing' });
    expect(proxy.requests.at(-1)!.headers.authorization).toContain('Credential=fromsso/');
  });

  test.each([
    [REGION, [REGION]],
    ['eu-north-1', ['eu-north-1', 'us-east-1']],
  ])("the profile's region %s is tried first, and not held to", async (region, tried) => {
    useProfile(`region=${region}\n`);
    const signedFor = (name: string) => ({
      headers: ({ authorization }) => authorization.includes(`/${name}/`),
    });
    proxy.inject({ kind: 'status', status: 400, code: 'InvalidRegionName' }, signedFor('eu-north-1'));
    proxy.inject({ kind: 'status', status: 404, code: 'NoSuchKey' });
    const store = await storeFor({ general: proxy.route(bucket).general, build: MINIO_KEYS });
    expect(await store.read('key', ANY_SIZE)).toEqual({ status: 'missing' });
    expect(proxy.requests.map(({ headers }) => headers.authorization!.split('/')[2])).toEqual(tried);
  });

  test('none at all is explained', async () => {
    const { stdout } = await inOwnProcess({ general: bucket.general });
    expect(stdout).toMatch(/no AWS credentials were found\. Set build\.access_key_id/);
  });

  test.each([WRONG, { ...MINIO_KEYS, secret_access_key: 'wrongsecret' }])(
    '%j is told from a lack of rights',
    async (keys) => {
      const store = await storeFor({ ...bucket, agent: { ...keys, region: REGION } }, {}, 'node');
      for (const call of [
        () => store.read('key', ANY_SIZE),
        () => store.head('key'),
        () => store.write('key', X),
      ]) {
        const error = await call().catch((error) => error);
        expect(error).not.toBeInstanceOf(AccessDeniedError);
        expect(error.advice).toContain('Check the credentials from agent.access_key_id');
        expect(error.message).not.toContain(keys.secret_access_key);
      }
    },
  );
});

test('a missing bucket is not taken for an empty one', async () => {
  const store = await storeFor(withGeneral({ s3_bucket: 'absent' }));
  for (const call of [
    () => store.read('key', ANY_SIZE),
    () => store.head('key'),
    () => all(store.list('')),
  ]) {
    await expect(call()).rejects.toThrow('NoSuchBucket');
  }
});

test('an unreachable server is named', async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const store = await storeFor(withGeneral({ s3_endpoint: `http://${address}` }));
  await expect(store.read('key', ANY_SIZE)).rejects.toThrow(`ECONNREFUSED ${address}`);
});

test('a list runs over several pages', async () => {
  const page = (key: string, more = '') =>
    `<ListBucketResult><Name>b</Name><Contents><Key>${key}</Key></Contents>${more}</ListBucketResult>`;
  const more = '<IsTruncated>true</IsTruncated><NextContinuationToken>next</NextContinuationToken>';
  proxy.inject({ kind: 'status', status: 200, body: page('b') }, { path: 'continuation-token=next' });
  proxy.inject({ kind: 'status', status: 200, body: page('a', more) });
  expect(await all((await storeFor(proxy.route(bucket))).list(''))).toMatchObject([
    { key: 'a' },
    { key: 'b' },
  ]);
});

describe('a bucket in another region', () => {
  const elsewhere = () =>
    storeFor({ ...proxy.route(bucket), agent: { ...MINIO_KEYS, region: 'ap-southeast-2' } }, {}, 'node');

  test("is found from AWS's redirect, once", async () => {
    const headers = { 'x-amz-bucket-region': REGION };
    proxy.inject({ kind: 'status', status: 301, code: 'PermanentRedirect', headers }, { times: 1 });
    const store = await elsewhere();
    await store.write('key', X);
    await store.read('key', ANY_SIZE);
    expect(proxy.requests.map(({ status }) => status)).toEqual([301, 200, 200]);
  });

  test("is found from MinIO's refusal", async () => {
    expect(await (await elsewhere()).head('key')).toBeUndefined();
  });
});

describe('a proxy', () => {
  test("in either section's proxy_uri is used, and its password is never shown", async () => {
    const proxy_uri = proxy.url.replace('//', '//user:hunter2@');
    const store = await storeFor({ ...bucket, agent: { proxy_uri } });
    await store.write('key', X);
    expect(proxy.requests[0].headers['proxy-authorization']).toBe(`Basic ${btoa('user:hunter2')}`);
    proxy.inject({ kind: 'status', status: 407 });
    await expect(store.write('key', X)).rejects.toThrow(
      `through the proxy ${proxy.url}: the server answered HTTP 407`,
    );
  });

  test('that never opens the tunnel does not keep the process alive', async () => {
    const https_proxy = `127.0.0.1:${await listen(createServer().on('connect', () => undefined))}`;
    const settings = withGeneral({ s3_endpoint: `127.0.0.1:${await freePort()}` });
    const { stdout } = await inOwnProcess(
      settings,
      { https_proxy },
      { stallSeconds: 0.3, retryPausesSeconds: [] },
    );
    expect(stdout).toContain('no answer');
  });
});

test.each([
  ['localhost', 'DNS'],
  ['127.0.0.1', 'IP'],
])('HTTPS to %s works through a tunnel, and only with a certificate that is trusted', async (host, kind) => {
  const [key, cert] = ['key.pem', 'cert.pem'].map((name) => join(scratch(), name));
  const request = `req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=${kind}:${host}`;
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'pipe' });
  const relay = (socket, port: number) => {
    const upstream = connect(port, '127.0.0.1').on('error', () => socket.destroy());
    socket
      .on('error', () => upstream.destroy())
      .pipe(upstream)
      .pipe(socket);
  };
  const keys = { key: readFileSync(key), cert: readFileSync(cert) };
  const tlsPort = await listen(
    createTlsServer(keys, (socket) => relay(socket, +new URL(minio.endpoint).port)),
  );
  const tunnels = new Set<string | undefined>();
  const tunnel = createServer().on('connect', ({ url }, socket) => {
    tunnels.add(url);
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    relay(socket, tlsPort);
  });
  const env = { HTTPS_PROXY: `http://127.0.0.1:${await listen(tunnel)}` };
  const settings = withGeneral({ s3_endpoint: `${host}:${tlsPort}` });

  expect((await inOwnProcess(settings, env)).stdout).toMatch(/self.signed.*NODE_EXTRA_CA_CERTS/);
  expect(await inOwnProcess(settings, { ...env, NODE_EXTRA_CA_CERTS: cert })).toEqual({
    stdout: 'found\n',
    stderr: '',
  });
  expect([...tunnels]).toEqual([`${host}:${tlsPort}`]);
});
