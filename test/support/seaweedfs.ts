import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Sections } from './context.js';
import { MINIO_KEYS, freePort, rootClient } from './minio.js';
import { onCleanUp, scratch, writeFiles } from './scratch.js';

const SERVERS = ['master', 'volume', 'filer', 's3'];
const Bucket = 'bucket';

async function launch() {
  const directory = scratch();
  const credentials = [{ accessKey: MINIO_KEYS.access_key_id, secretKey: MINIO_KEYS.secret_access_key }];
  const identities = [{ name: 'test', credentials, actions: ['Admin', 'Read', 'List', 'Write'] }];
  writeFiles(directory, { 's3.json': JSON.stringify({ identities }) });
  const ports: Record<string, number> = {};
  for (const server of SERVERS) {
    for (const option of ['port', 'port.grpc']) ports[`${server}.${option}`] = await freePort();
  }
  const options = {
    ...ports,
    dir: directory,
    // By default it listens on the machine's outward address.
    ip: '127.0.0.1',
    'ip.bind': '127.0.0.1',
    'master.telemetry': false,
    'master.peers': 'none',
    'master.volumeSizeLimitMB': 256,
    'volume.minFreeSpace': 0,
    'filer.localSocket': join(directory, 'filer.sock'),
    s3: true,
    's3.config': join(directory, 's3.json'),
    's3.localSocket': join(directory, 's3.sock'),
    's3.port.iceberg': 0,
  };
  const args = Object.entries(options).map(([name, value]) => `-${name}=${value}`);
  const child = spawn('weed', ['-logtostderr', 'server', ...args], {
    cwd: directory,
    env: {
      PATH: process.env.PATH,
      HOME: directory,
      TMPDIR: directory,
      AWS_EC2_METADATA_DISABLED: 'true',
    },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  let running = true;
  const ended = new Promise((resolve) => {
    child.on('error', (error) => (output += error.message)).on('close', resolve);
  }).then(() => (running = false));
  onCleanUp(async () => {
    child.kill('SIGKILL');
    await ended;
    // No option moves these.
    for (const server of SERVERS)
      rmSync(`/tmp/seaweedfs-${server}-grpc-${ports[`${server}.port.grpc`]}.sock`, { force: true });
  });
  while (running && !output.includes('Start Seaweed S3 API Server')) await sleep(50);
  return { endpoint: running ? `http://127.0.0.1:${ports['s3.port']}` : undefined, output, ports };
}

/** A real SeaweedFS on loopback, with MinIO's test keys, stopped when the test file ends. */
export async function startSeaweedfs() {
  let started = await launch();
  // Another process may have taken one of the ports.
  if (started.endpoint === undefined) started = await launch();
  const { endpoint, output, ports } = started;
  if (endpoint === undefined) throw new Error(`SeaweedFS did not start (npm test installs it):\n${output}`);
  await (await rootClient(endpoint)).createBucket({ Bucket });
  let prefixes = 0;

  /** The settings for an empty store. They share a bucket, since each would take volumes of its own. */
  function newBucket(): Sections {
    const general = { s3_bucket: Bucket, s3_prefix: `site-${++prefixes}/`, s3_endpoint: endpoint };
    return { general, build: { ...MINIO_KEYS }, agent: { ...MINIO_KEYS } };
  }

  /** Makes empty objects through the filer, for much less than signed requests cost. */
  async function fill({ general }: Sections, keys: string[]) {
    for (const key of keys) {
      const path = `/buckets/${Bucket}/${general!.s3_prefix}${key}`;
      const sent = request({ host: '127.0.0.1', port: ports['filer.port'], method: 'PUT', path }).end();
      const [reply] = await once(sent, 'response');
      await reply.toArray();
    }
  }

  return { endpoint, newBucket, fill };
}
