// A real PuppetDB, with its PostgreSQL, on loopback. scripts/puppetdb.js unpacks it.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseExactJson } from '../../src/facts/exact-json.js';
import { type Facts, factsToJson } from '../../src/facts/facts.js';
import { freePort } from '../support/minio.js';
import { onCleanUp, scratch, writeFiles } from '../support/scratch.js';

const UNPACKED = process.env.PUPISTRY_PUPPETDB!;
const TERMINI = `${UNPACKED}/usr/lib/ruby/vendor_ruby`;
const FUNCTION = 'puppet/functions/puppetdb_query.rb';
/** PostgreSQL refuses to run as root. */
const NOT_ROOT = ['--user', '--map-user=65534'];

async function serve(
  program: string,
  args: string[],
  signal: NodeJS.Signals,
  isReady: (output: string) => unknown,
) {
  const child = spawn(program, args, { env: process.env, stdio: ['ignore', 'pipe', 'pipe'] });
  let [output, running] = ['', true];
  const ended = once(child, 'close').then(() => (running = false));
  onCleanUp(() => child.kill(signal) && ended);
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  while (running && !(await isReady(output))) await sleep(500);
  if (!running) throw new Error(`${program} ${args.join(' ')} did not start:\n${output}`);
}

export async function startPostgres(data: string) {
  const port = String(await freePort());
  // Text is then ordered by its bytes, as ours is.
  const setUp = ['-A', 'trust', '-U', 'puppetdb', '-E', 'UTF8', '--locale=C', '--no-sync', data];
  execFileSync('unshare', [...NOT_ROOT, 'initdb', ...setUp], { env: process.env });
  const options = ['-D', data, '-h', '127.0.0.1', '-p', port, '-k', '', '-F', '-c', 'jit=off'];
  await serve('unshare', [...NOT_ROOT, 'postgres', ...options], 'SIGQUIT', (output) =>
    output.includes('ready to accept connections'),
  );
  const client = ['-X', '-h', '127.0.0.1', '-p', port, '-U', 'puppetdb', '-d', 'postgres'];
  execFileSync('psql', [...client, '-c', 'create extension pg_trgm'], { env: process.env });
  return port;
}

export async function startPuppetDb() {
  if (!UNPACKED) throw new Error('Run this with "npm run test:puppetdb".');
  const root = scratch();
  const [key, certificate] = [join(root, 'key.pem'), join(root, 'certificate.pem')];
  const selfSigned =
    'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost';
  execFileSync('openssl', [...selfSigned.split(' '), '-keyout', key, '-out', certificate], { stdio: 'pipe' });
  const database = await startPostgres(join(root, 'postgres'));
  const [port, sslPort] = [await freePort(), await freePort()];
  writeFiles(root, {
    'var/.keep': '',
    'conf/auth.conf': readFileSync(join(UNPACKED, 'etc/puppetdb/conf.d/auth.conf')),
    'conf/config.ini': `[global]
vardir = ${root}/var
[puppetdb]
disable-update-checking = true
[database]
subname = //127.0.0.1:${database}/postgres
username = puppetdb
password = unused
gc-interval = 0
[jetty]
host = 127.0.0.1
port = ${port}
ssl-host = 127.0.0.1
ssl-port = ${sslPort}
ssl-key = ${key}
ssl-cert = ${certificate}
ssl-ca-cert = ${certificate}
client-auth = want
`,
  });
  const java = ['-Xmx512m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];
  const main = ['-cp', join(UNPACKED, 'usr/share/puppetdb/puppetdb.jar'), 'clojure.main'];
  const services = ['-m', 'puppetlabs.puppetdb.core', 'services', '--config', join(root, 'conf')];
  const bootstrap = ['--bootstrap-config', join(UNPACKED, 'etc/puppetdb/bootstrap.cfg')];
  await serve('java', [...java, ...main, ...services, ...bootstrap], 'SIGKILL', () =>
    fetch(`http://127.0.0.1:${port}/pdb/meta/v1/version`).then(
      ({ ok }) => ok,
      () => false,
    ),
  );
  return clientOf(port, sslPort, certificate);
}

function clientOf(port: number, sslPort: number, certificate: string) {
  async function post(path: string, body: unknown) {
    const headers = { 'content-type': 'application/json', accept: 'application/json' };
    const url = `http://127.0.0.1:${port}/pdb/${path}`;
    const response = await fetch(url, { method: 'POST', headers, body: factsToJson(body) });
    return { ok: response.ok, text: await response.text() };
  }

  /** Its rows, or the text of its refusal. */
  async function query(query: unknown) {
    const { ok, text } = await post('query/v4', { query });
    return ok ? (parseExactJson(text) as Facts[]) : text;
  }

  async function command(name: string, version: number, payload: Facts) {
    const { ok, text } = await post(
      `cmd/v1?command=${name}&version=${version}&certname=${payload.certname}`,
      {
        ...payload,
        ...{ environment: 'production', producer: null, producer_timestamp: new Date().toISOString() },
      },
    );
    if (!ok) throw new Error(text);
  }

  return {
    query,

    async store(certname: string, facts: Facts, resources: Facts[]) {
      await command('replace_facts', 5, { certname, values: facts });
      const ids = { version: '1', transaction_uuid: null, catalog_uuid: null, code_id: null };
      await command('replace_catalog', 9, { certname, ...ids, edges: [], resources });
    },

    /** Writes are queued. */
    async untilStored(certnames: string[]) {
      const stored = `nodes[certname] { certname in ${JSON.stringify(certnames)} and catalog_timestamp is not null and facts_timestamp is not null }`;
      for (let rows = await query(stored); rows.length !== certnames.length; rows = await query(stored)) {
        if (typeof rows === 'string') throw new Error(rows);
        await sleep(200);
      }
    },

    /** For `apply` in test/puppet/support.ts. */
    puppetFiles: {
      // Puppet looks for such a function only beside itself, and in modules.
      [`release/web/modules/termini/lib/${FUNCTION}`]: readFileSync(join(TERMINI, FUNCTION), 'utf8'),
      'ssl/certs/ca.pem': readFileSync(certificate, 'utf8'),
      'conf/puppet.conf': '[main]\nstoreconfigs = true\ncertificate_revocation = false\n',
      'conf/puppetdb.conf': `[main]\nserver_urls = https://localhost:${sslPort}\nverify_client_certificate = false\n`,
      'conf/routes.yaml': `apply:
  catalog: { terminus: compiler, cache: puppetdb }
  facts: { terminus: facter, cache: puppetdb_apply }
`,
    },
    termini: TERMINI,
  };
}

export type PuppetDb = ReturnType<typeof clientOf>;
