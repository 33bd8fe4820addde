// The script's own downloads, with real curl against real MinIO.
import { readFileSync, rmSync } from 'node:fs';
import { type ServerResponse, request as forward } from 'node:http';
import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { sha256 } from '../../src/basics/digest.js';
import { packageFile } from '../../src/basics/package-files.js';
import { findProgram } from '../../src/basics/program.js';
import { bootstrapKeys } from '../../src/format/bootstrap-record.js';
import { publishAgent } from '../../src/provision/bootstrap/publish.js';
import { makeScript } from '../../src/provision/bootstrap/script.js';
import { makePackerFile } from '../../src/provision/packer/packer.js';
import { fakePuppetProgram } from '../support/fake-puppet.js';
import { MINIO_KEYS, startMinio } from '../support/minio.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { standInMachine } from './stand-in-machine.js';
import { READ_ONLY, exitOf, fileOf, minioUsers, runCommand, serve } from './support.js';

const REGION = 'eu-west-2';
const AGENT = 'usr/local/lib/pupistry/agent.mjs';
const NO_KEYS = { access_key_id: null, secret_access_key: null };

let site: Site;
let endpoint: string;
let keys: { access_key_id: string; secret_access_key: string };
let digest: string;

beforeAll(async () => {
  const minio = await startMinio({ region: REGION });
  endpoint = minio.endpoint;
  keys = await minioUsers(endpoint)('node', READ_ONLY, `a/b+c"d\\e'f$g:h`);
  const { general, build } = await minio.newBucket();
  site = await newSite('directory', {
    general: { ...general, store_path: null, s3_prefix: "it's a+b/é=1&" },
    build,
    agent: keys,
  });
  digest = (await publishAgent(site.main, ['none'])).agent.sha256;
});

async function bootstrap(agent = {}, env = {}, from = site) {
  const machine = standInMachine({ id: 'debian', version: '13', manager: 'apt-get' });
  const result = await machine.run(
    await makeScript(from.workstation({ agent }), { template: 'debian' }),
    env,
  );
  const installed = machine.has(AGENT) ? sha256(readFileSync(machine.at(AGENT))) : undefined;
  return { ...result, installed, calls: machine.calls() };
}

/** A metadata service that insists on version 2, has no role at first, and then gives MinIO's temporary keys. */
async function mockMetadata({ isLate = true } = {}) {
  const signed = ['--aws-sigv4', `aws:amz:${REGION}:sts`, '--user', Object.values(keys).join(':')];
  const { stdout } = await runCommand([
    'curl',
    '-fsS',
    ...signed,
    '-d',
    'Action=AssumeRole&Version=2011-06-15',
    `${endpoint}/`,
  ]);
  const [AccessKeyId, SecretAccessKey, Token] = ['AccessKeyId', 'SecretAccessKey', 'SessionToken'].map(
    (name) => new RegExp(`<${name}>([^<]+)`).exec(stdout)![1],
  );
  const Expiration = new Date(Date.now() + 3_600_000).toISOString();
  const role = { Code: 'Success', AccessKeyId, SecretAccessKey, Token, Expiration };
  const requests: string[] = [];
  const url = await serve(({ method, url, headers }, response) => {
    requests.push(`${method} ${url}`);
    if (method === 'PUT' && url === '/latest/api/token') return response.end('session==');
    if (headers['x-aws-ec2-metadata-token'] !== 'session==') return response.writeHead(401).end();
    if (isLate && requests.length < 3) return response.writeHead(404).end();
    if (url === '/latest/meta-data/iam/security-credentials/') return response.end('node-role');
    response.end(JSON.stringify(role, null, 2).replaceAll('":', '" :'));
  });
  return { url, requests, role };
}

test('static keys fetch the agent, whatever they and the prefix hold, and stay out of the log', async () => {
  const result = await bootstrap();
  expect([exitOf(result), result.installed]).toEqual([0, digest]);
  expect(result.output).not.toContain('a/b+c');
});

test("a wrong region is replaced by the bucket's", async () => {
  const machine = standInMachine({ id: 'debian', version: '13', manager: 'apt-get' });
  const script = await makeScript(site.workstation({ agent: { region: 'us-west-1' } }), {
    template: 'debian',
  });
  expect(script).not.toContain('us-west-1');
  expect(exitOf(await machine.run(script.replaceAll(REGION, 'us-west-1')))).toBe(0);
});

describe.each(['7.76.1', '7.81.0'])('with curl %s, on a port of its own', (version) => {
  async function run(agent: object, env = {}, change = (script: string) => script) {
    const machine = standInMachine({ id: 'rhel', version: '10', manager: 'dnf' });
    rmSync(machine.at('usr/bin/curl'));
    rmSync(machine.at('usr/bin/ruby'));
    machine.fake('usr/bin/curl', `exec ${packageFile(`.tools/conda/curl-${version}/bin/curl`)} "$@"`);
    machine.fake('usr/bin/ruby', `exec ${findProgram('ruby')} "$@"`);
    const script = await makeScript(site.workstation({ agent }), { template: 'rhel' });
    const result = await machine.run(change(script).replace('2 4 8 15 30 60', '2'), env);
    expect(machine.calls()).toMatch(/^ruby [^]*^curl /m);
    return { ...result, shown: result.output + machine.calls(), installed: machine.has(AGENT) };
  }

  test('static keys fetch the agent', async () => {
    const result = await run({});
    expect([exitOf(result), result.installed]).toEqual([0, true]);
    expect(result.shown).not.toMatch(/a\/b\+c|Signature=\w{64}/);
  });

  test("so does a role's session token, which no program's arguments hold", async () => {
    const { url, role } = await mockMetadata({ isLate: false });
    const result = await run(NO_KEYS, {
      AWS_EC2_METADATA_DISABLED: 'false',
      AWS_EC2_METADATA_SERVICE_ENDPOINT: url,
    });
    expect([exitOf(result), result.installed]).toEqual([0, true]);
    for (const secret of [role.Token, role.SecretAccessKey, 'session=='])
      expect(result.shown).not.toContain(secret);
  });

  test("a refusal shows the store's own reason", async () => {
    const result = await run({}, {}, (script) => script.replace(/^SECRET_KEY=.*/m, 'SECRET_KEY=wrong'));
    expect([exitOf(result, 1), result.installed]).toEqual([1, false]);
    expect(result.output).toMatch(/HTTP 403 SignatureDoesNotMatch: The request signature/);
  });
});

describe('a workstation with files in ~/.aws', () => {
  const environment = { ...process.env };
  const BUILDER = `aws_access_key_id = ${MINIO_KEYS.access_key_id}\naws_secret_access_key = ${MINIO_KEYS.secret_access_key}\n`;
  const ROLE = 'role_arn = arn:aws:iam::123456789012:role/deploy\nsource_profile = base\n';
  const PROCESS = JSON.stringify({ Version: 1, AccessKeyId: MINIO_KEYS.access_key_id, SecretAccessKey: 'x' });
  afterEach(() => void (process.env = { ...environment }));

  function useFiles(files: Record<string, string>) {
    const HOME = scratch();
    writeFiles(`${HOME}/.aws`, files);
    process.env = { ...environment, HOME, AWS_ENDPOINT_URL_STS: endpoint };
  }

  test.each([
    { credentials: `[default]\n${BUILDER}` },
    { config: `[default]\ncredential_process = echo '${PROCESS}'\n` },
    { credentials: `[base]\n${BUILDER}`, config: `[default]\n${ROLE}` },
  ])("does not hand the builder's key in %j to nodes", async (files) => {
    useFiles(files);
    const scriptWith = (agent: object) =>
      makeScript(site.workstation({ build: NO_KEYS, agent }), { template: 'debian' });
    await expect(scriptWith(MINIO_KEYS)).rejects.toThrow("builder's own key");
    expect(await scriptWith(keys)).toContain("ACCESS_KEY='node'");
  });

  test.each([{}, { config: '[default]\nregion = ap-south-1\n' }])(
    "gives nodes and images the bucket's region, with %j and none in the settings",
    async (files) => {
      useFiles(files);
      const desk = site.workstation({ build: { region: null } });
      expect(await makeScript(desk, { template: 'debian' })).toMatch(
        /region: "eu-west-2"[^]*REGION='eu-west-2'/,
      );
      const image = JSON.parse(await makePackerFile(desk, { template: 'aws_debian', file: 'a.json' }));
      expect(image.variables.region).toBe(REGION);
    },
  );
});

/** Runs a script that was made for MinIO against a store that answers in its own way. */
async function bootstrapFrom(
  answer: (response: ServerResponse, signedFor: string) => void,
  agent: object = keys,
  env = {},
) {
  const url = await serve(({ headers }, response) => answer(response, headers.authorization!));
  const machine = standInMachine({ id: 'debian', version: '13', manager: 'apt-get' });
  const script = await makeScript(site.workstation({ agent }), { template: 'debian' });
  return machine.run(script.replaceAll(endpoint, url), env);
}

test('so it is when the store says so with a redirect, as AWS does', async () => {
  const agent = await site.read(bootstrapKeys.file(digest));
  const result = await bootstrapFrom((response, signedFor) => {
    if (signedFor.includes('/sa-east-1/')) response.end(agent);
    else response.writeHead(301, { 'x-amz-bucket-region': 'sa-east-1' }).end('<Error/>');
  });
  expect(exitOf(result)).toBe(0);
});

test("the token is signed, as AWS demands, and its echo in AWS's refusal is not shown", async () => {
  const env = { AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: 'secret', AWS_SESSION_TOKEN: 'the-token' };
  const body =
    '<Error>\n<Code>ExpiredToken</Code><Message>Too \x1b[2Jold.</Message><Token-0>the-token</Token-0></Error>';
  let signed = '';
  const { output } = await bootstrapFrom(
    (response, signedFor) => {
      signed = signedFor;
      response.writeHead(400).end(body);
    },
    NO_KEYS,
    env,
  );
  expect(signed).toContain('SignedHeaders=host;x-amz-content-sha256;x-amz-date;x-amz-security-token,');
  expect(output).toContain('HTTP 400 ExpiredToken: Too [2Jold.');
  expect(output).not.toContain('the-token');
});

test('an answer that states no length is not read to its end', async () => {
  const block = Buffer.alloc(1 << 20);
  let left = 100;
  const result = await bootstrapFrom((response) => {
    const more = () => ((left -= 1) > 0 ? response.write(block) : response.end());
    response.on('drain', more);
    more();
  });
  expect([exitOf(result, 3), left > 0]).toEqual([3, true]);
});

test("no secret is among a program's arguments, even where printf is a program", async () => {
  const machine = standInMachine({ kernel: 'OpenBSD', manager: 'pkg_add' });
  for (const program of ['printf', 'sed', 'curl']) {
    rmSync(machine.at(`usr/bin/${program}`), { force: true });
    machine.fake(`usr/bin/${program}`, `exec ${findProgram(program)} "$@"`);
  }
  const options = { template: 'openbsd', beforeApply: fileOf(': own secret') };
  const script = await makeScript(site.workstation({ agent: keys }), options);
  expect(exitOf(await machine.run(`printf() { env printf "$@"; }\n${script}`))).toBe(0);
  expect(machine.calls()).toMatch(/^curl [^]*^printf /m);
  expect(machine.calls()).not.toMatch(/a\/b\+c|own secret/);
});

test('an instance role fetches it, even one that appears late', async () => {
  const { url, requests, role } = await mockMetadata();
  const result = await bootstrap(NO_KEYS, {
    AWS_EC2_METADATA_DISABLED: 'false',
    AWS_EC2_METADATA_SERVICE_ENDPOINT: `${url}/`,
  });
  expect([exitOf(result), result.installed]).toEqual([0, digest]);
  expect(requests.at(-1)).toBe('GET /latest/meta-data/iam/security-credentials/node-role');
  expect(result.output).not.toContain(role.Token);
});

test('AWS_EC2_METADATA_DISABLED keeps it from asking, and keys in the environment then serve', async () => {
  const { url, requests } = await mockMetadata();
  const env = { AWS_EC2_METADATA_DISABLED: 'true', AWS_EC2_METADATA_SERVICE_ENDPOINT: url };
  expect(await bootstrap(NO_KEYS, env)).toMatchObject({
    code: 1,
    output: expect.stringContaining('has no keys'),
  });
  const withKeys = {
    ...env,
    AWS_ACCESS_KEY_ID: keys.access_key_id,
    AWS_SECRET_ACCESS_KEY: keys.secret_access_key,
  };
  expect(exitOf(await bootstrap(NO_KEYS, withKeys))).toBe(0);
  expect(requests).toEqual([]);
});

test.each(['bucket', 'directory'])(
  'from a %s, a file that is altered, short or long is refused',
  async (kind) => {
    const from = kind === 'bucket' ? site : await newSite();
    await publishAgent(from.main, ['none']);
    const key = bootstrapKeys.file(digest);
    const good = await from.read(key);
    for (const bad of [Buffer.from(good).fill(0, 50, 51), good.subarray(1), Buffer.concat([good, good])]) {
      await from.store.write(key, bad);
      const result = await bootstrap({}, {}, from);
      expect([exitOf(result, 3), result.installed]).toEqual([3, undefined]);
      expect(result.calls).not.toContain('apply');
    }
    await from.store.remove(key);
    expect(await bootstrap({}, {}, from)).toMatchObject({
      code: 1,
      calls: expect.stringContaining('sleep 60'),
    });
    await from.store.write(key, good);
  },
);

test("the published agent has the SDK's search for credentials, and can use a proxy", async () => {
  const { role } = await mockMetadata();
  const url = await serve((_, response) => response.end(JSON.stringify(role)));
  let proxied = 0;
  const proxy = await serve((request, response) => {
    proxied += 1;
    const { method, headers } = request;
    const { pathname, search } = new URL(request.url!);
    request.pipe(
      forward(endpoint + pathname + search, { method, headers }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode!, reply.headers)),
      ),
    );
  });
  await site.publish('one');
  const node = site.node({ agent: { ...NO_KEYS, proxy_uri: proxy, puppet: fakePuppetProgram().path } });
  const agent = fileOf(await site.read(bootstrapKeys.file(digest)), 'agent.mjs');
  const env = { HOME: scratch(), AWS_CONTAINER_CREDENTIALS_FULL_URI: url };
  expect(exitOf(await runCommand([process.execPath, agent, 'apply', '--config', node.file], { env }))).toBe(
    0,
  );
  expect(proxied).toBeGreaterThan(0);
});
