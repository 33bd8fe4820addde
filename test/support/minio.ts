import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Sections } from './context.js';
import { onCleanUp, scratch } from './scratch.js';

export const MINIO_KEYS = { access_key_id: 'testkey', secret_access_key: 'testsecret123' };

/** A loopback port on which nothing listens. */
export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** The SDK's own client with MinIO's root keys, to arrange or inspect a bucket behind the store's back. */
export async function rootClient(endpoint: string, region = 'us-east-1') {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  const { S3 } = await import('@aws-sdk/client-s3');
  const credentials = {
    accessKeyId: MINIO_KEYS.access_key_id,
    secretAccessKey: MINIO_KEYS.secret_access_key,
  };
  const client = new S3({ endpoint, region, credentials, forcePathStyle: true, maxAttempts: 8 });
  onCleanUp(() => client.destroy());
  return client;
}

async function launch(region: string | undefined) {
  const directory = scratch();
  const address = `127.0.0.1:${await freePort()}`;
  const args = [
    'server',
    join(directory, 'data'),
    '--address',
    address,
    '--certs-dir',
    join(directory, 'certs'),
  ];
  const child = spawn('minio', args, {
    env: {
      PATH: process.env.PATH,
      HOME: directory,
      MINIO_UPDATE: 'off',
      MINIO_BROWSER: 'off',
      MINIO_ROOT_USER: MINIO_KEYS.access_key_id,
      MINIO_ROOT_PASSWORD: MINIO_KEYS.secret_access_key,
      MINIO_SITE_REGION: region,
    },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  let running = true;
  const ended = new Promise((resolve) => {
    child.on('error', (error) => (output += error.message)).on('close', resolve);
  }).then(() => (running = false));
  onCleanUp(() => child.kill('SIGKILL') && ended);
  // It prints its address once it is listening there, and ready.
  while (running && !output.includes(`API: http://${address}`)) await sleep(50);
  return { endpoint: running ? `http://${address}` : undefined, output };
}

/** A real MinIO on loopback, stopped when the test file ends. With a region, it refuses requests for any other. */
export async function startMinio({ region }: { region?: string } = {}) {
  let started = await launch(region);
  // Another process may have taken the port.
  if (started.endpoint === undefined) started = await launch(region);
  const { endpoint, output } = started;
  if (endpoint === undefined) throw new Error(`MinIO did not start (npm test installs it):\n${output}`);
  const client = await rootClient(endpoint, region);
  let buckets = 0;

  /** The settings for an empty bucket, to give to testContext. */
  async function newBucket(): Promise<Sections> {
    const Bucket = `bucket-${++buckets}`;
    await client.createBucket({ Bucket });
    const access = { ...MINIO_KEYS, region: region ?? 'us-east-1' };
    return {
      general: { s3_bucket: Bucket, s3_endpoint: endpoint },
      build: { ...access },
      agent: { ...access },
    };
  }

  return { endpoint, newBucket, client };
}
