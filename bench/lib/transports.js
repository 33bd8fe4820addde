// Real git servers on loopback. Each gives the `base` of its URLs, its clients' `env`, and how many `connections` it has had.
import { spawn } from 'node:child_process';
import { mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { createServer as createHttpsServer } from 'node:https';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { ScriptError } from '../../scripts/lib/run.js';
import { freePort, listening } from './bucket.js';
import { makeCertificate } from './front.js';
import { startGitServer } from './git-server.js';
import { run } from './measure.js';

export const ROUND_TRIP_MS = 80;

/** Delays every byte by half a round trip, and a new connection by the whole one that TCP's handshake takes. */
async function startDelay(port, cleanUps) {
  let connections = 0;
  function forward(from, to) {
    const later = (work) => setTimeout(work, ROUND_TRIP_MS / 2);
    from.on('data', (chunk) => later(() => to.write(chunk)));
    from.on('end', () => later(() => to.end())).on('error', () => later(() => to.destroy()));
  }
  const options = { noDelay: true, allowHalfOpen: true };
  const relay = createServer(options, (near) => {
    connections += 1;
    near.on('error', () => undefined);
    setTimeout(() => {
      const far = connect({ ...options, port, host: '127.0.0.1' });
      forward(near, far);
      forward(far, near);
    }, ROUND_TRIP_MS);
  });
  cleanUps.push(() => relay.close());
  return { port: await listening(relay.unref()), connections: () => connections };
}

/** As root, sshd needs a user and an empty folder for its unprivileged half. Only its own mount namespace gets the user. */
function withOwnUsers(directory) {
  if (process.getuid() !== 0) return [];
  for (const jail of ['/run/sshd', '/var/empty']) mkdirSync(jail, { recursive: true });
  const passwd = join(directory, 'passwd');
  writeFileSync(passwd, `root:x:0:0::${directory}:/bin/sh\nsshd:x:61000:61000::/:/bin/false\n`);
  return ['unshare', '--mount', 'sh', '-c', 'mount --bind "$0" /etc/passwd && exec "$@"', passwd];
}

async function startSsh(directory, cleanUps) {
  const at = (name) => join(directory, name);
  for (const key of ['host_key', 'user_key'])
    await run(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', at(key)]);
  const port = await freePort();
  // g10k logs in 50 times at once, and would be dropped under the default MaxStartups.
  writeFileSync(
    at('sshd_config'),
    `ListenAddress 127.0.0.1:${port}\nHostKey ${at('host_key')}\nAuthorizedKeysFile ${at('user_key.pub')}\n` +
      `PidFile none\nStrictModes no\nPermitUserRC no\nSetEnv HOME=${directory}\nMaxStartups 200\n`,
  );
  const program = realpathSync((await run(['sh', '-c', 'command -v sshd'])).trim());
  const [command, ...args] = [...withOwnUsers(directory), program, '-D', '-e', '-f', at('sshd_config')];
  const sshd = spawn(command, args, { stdio: ['ignore', 'ignore', 'pipe'] });
  cleanUps.push(() => sshd.kill());
  await new Promise((resolve, reject) => {
    let log = '';
    sshd.stderr.on('data', (text) => (log += text).includes('Server listening') && resolve());
    sshd.on('close', () => reject(new ScriptError(`sshd did not start: ${log}`)));
  });
  const delay = await startDelay(port, cleanUps);
  writeFileSync(at('known_hosts'), `[127.0.0.1]:${delay.port} ${readFileSync(at('host_key.pub'))}`);
  // The cheapest key exchange, which favours whoever logs in most.
  writeFileSync(
    at('ssh_config'),
    `IdentityFile ${at('user_key')}\nIdentitiesOnly yes\nIdentityAgent none\n` +
      `UserKnownHostsFile ${at('known_hosts')}\nKexAlgorithms curve25519-sha256\n`,
  );
  return {
    base: `ssh://127.0.0.1:${delay.port}${directory}`,
    env: { GIT_SSH_COMMAND: `ssh -F '${at('ssh_config')}'` },
    connections: delay.connections,
  };
}

/** Passes a request to git's own CGI program. */
function serveSmartHttp(directory, request, response) {
  const { pathname, search } = new URL(request.url, 'https://127.0.0.1');
  const env = {
    ...process.env,
    GIT_PROJECT_ROOT: directory,
    GIT_HTTP_EXPORT_ALL: '1',
    GIT_PROTOCOL: request.headers['git-protocol'],
    PATH_INFO: pathname,
    QUERY_STRING: search.slice(1),
    REQUEST_METHOD: request.method,
    CONTENT_TYPE: request.headers['content-type'],
    HTTP_CONTENT_ENCODING: request.headers['content-encoding'],
  };
  const backend = spawn('git', ['http-backend'], { env, stdio: ['pipe', 'pipe', 'ignore'] });
  request.pipe(backend.stdin.on('error', () => undefined));
  void backend.stdout.toArray().then((chunks) => {
    const output = Buffer.concat(chunks);
    const end = output.indexOf('\r\n\r\n');
    const lines = output.toString('latin1', 0, end).split('\r\n');
    const { Status = '200', ...headers } = Object.fromEntries(lines.map((line) => line.split(': ')));
    response.writeHead(Number.parseInt(Status), headers).end(output.subarray(end + 4));
  });
}

async function startHttps(directory, cleanUps) {
  const server = createHttpsServer(await makeCertificate(directory), (request, response) =>
    serveSmartHttp(directory, request, response),
  );
  cleanUps.push(() => server.close());
  const delay = await startDelay(await listening(server), cleanUps);
  return {
    base: `https://127.0.0.1:${delay.port}`,
    env: { GIT_SSL_CAINFO: join(directory, 'tls.crt'), no_proxy: '127.0.0.1' },
    connections: delay.connections,
  };
}

async function startDaemon(directory, cleanUps) {
  let connections = 0;
  const base = await startGitServer(directory, cleanUps, () => void (connections += 1));
  return { base, env: {}, connections: () => connections };
}

export const TRANSPORTS = {
  ssh: {
    title: `SSH, ${ROUND_TRIP_MS} ms`,
    start: startSsh,
    programs: ['ssh', 'ssh-keygen', 'sshd', 'unshare'],
  },
  https: { title: `HTTPS, ${ROUND_TRIP_MS} ms`, start: startHttps, programs: ['openssl'] },
  daemon: { title: 'git daemon', start: startDaemon, programs: [] },
};
