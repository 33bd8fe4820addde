// MinIO on loopback, behind a relay that counts what crosses the wire and can hold requests back.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { Transform } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';

const [USER, PASSWORD, BUCKET] = ['benchkey', 'benchsecret123', 'fleet'];

export async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

/** For a server that cannot choose its own. */
export async function freePort() {
  const probe = createServer();
  const port = await listening(probe);
  await once(probe.close(), 'close');
  return port;
}

async function startMinio(directory, cleanUps) {
  const port = await freePort();
  const args = ['server', join(directory, 'minio'), '--address', `127.0.0.1:${port}`];
  const child = spawn('minio', [...args, '--certs-dir', join(directory, 'certs')], {
    env: {
      PATH: process.env.PATH,
      HOME: directory,
      MINIO_UPDATE: 'off',
      MINIO_BROWSER: 'off',
      MINIO_ROOT_USER: USER,
      MINIO_ROOT_PASSWORD: PASSWORD,
    },
  });
  let output = '';
  let running = true;
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  child.on('error', (error) => (output += error.message)).on('close', () => (running = false));
  cleanUps.push(() => child.kill('SIGKILL'));
  while (running && !output.includes('API: http://')) await sleep(50);
  if (!running) throw new Error(`MinIO did not start: ${output}`);
  return port;
}

/** `hold` is called for each request to the counted endpoint, which waits for it. */
export async function startCountedBucket(directory, cleanUps, hold = () => undefined) {
  const port = await startMinio(directory, cleanUps);
  const zero = () => ({ gets: 0, puts: 0, down: 0, up: 0 });
  let counts = zero();
  const relay = createServer({ noDelay: true }, (client) => {
    const server = connect({ port, host: '127.0.0.1', noDelay: true });
    // A client sends its next request only after the last reply, so a request always starts a chunk.
    async function transform(chunk, _, pass) {
      counts.up += chunk.length;
      const start = chunk.toString('latin1', 0, 6);
      if (/^(GET|HEAD) \//.test(start)) counts.gets += 1;
      if (start.startsWith('PUT /')) counts.puts += 1;
      if (/^(GET|HEAD|PUT|POST) \//.test(start)) await hold();
      pass(null, chunk);
    }
    server.on('data', (chunk) => (counts.down += chunk.length));
    client
      .on('error', () => server.destroy())
      .pipe(new Transform({ transform }))
      .pipe(server);
    server.on('error', () => client.destroy()).pipe(client);
  }).unref();

  const [direct, counted] = [port, await listening(relay)].map((each) => `http://127.0.0.1:${each}`);
  const credentials = { accessKeyId: USER, secretAccessKey: PASSWORD };
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  const client = new S3Client({
    endpoint: direct,
    region: 'us-east-1',
    credentials,
    forcePathStyle: true,
    maxAttempts: 8,
  });
  await client.send(new CreateBucketCommand({ Bucket: BUCKET }));
  client.destroy();

  return {
    direct: { s3_bucket: BUCKET, s3_endpoint: direct },
    counted: { s3_bucket: BUCKET, s3_endpoint: counted },
    access: { access_key_id: USER, secret_access_key: PASSWORD, region: 'us-east-1' },
    /** What `work` sends through the counted endpoint, HTTP headers included, for each of so many nodes. */
    async traffic(nodes, work) {
      counts = zero();
      await work();
      return Object.fromEntries(Object.entries(counts).map(([name, total]) => [name, total / nodes]));
    },
  };
}
