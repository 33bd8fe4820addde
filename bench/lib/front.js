import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { run } from './measure.js';

/** For loopback. It is its own authority, in `work`/tls.crt. */
export async function makeCertificate(work) {
  const subject = ['-subj', '/CN=bench', '-addext', 'subjectAltName=IP:127.0.0.1'];
  const files = ['-keyout', 'tls.key', '-out', 'tls.crt'];
  await run(['openssl', 'req', '-x509', '-newkey', 'rsa:2048', '-nodes', ...subject, ...files], {
    cwd: work,
  });
  return { key: readFileSync(join(work, 'tls.key')), cert: readFileSync(join(work, 'tls.crt')) };
}

/** A node reaches MinIO through this, with `env`, so that it pays for TLS as it would with S3. */
export async function startCountingFront(endpoint, work) {
  const tls = await makeCertificate(work);
  const requests = [];
  const server = createServer(tls, (request, response) => {
    const { method, url: path, headers } = request;
    const forwarded = httpRequest(endpoint, { method, path, headers }, (reply) => {
      const headerBytes = reply.rawHeaders.reduce((sum, text) => sum + text.length + 2, 20);
      const seen = { method, path, status: reply.statusCode, headerBytes, bodyBytes: 0 };
      requests.push(seen);
      reply.on('data', (chunk) => (seen.bodyBytes += chunk.length));
      reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    });
    request.pipe(forwarded.on('error', () => response.destroy()));
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const env = { NODE_EXTRA_CA_CERTS: join(work, 'tls.crt') };
  return { env, url: `https://127.0.0.1:${server.address().port}`, requests };
}
