// Run by `npm run test:machines`: the script on a blank Debian 13, in a chroot. boot.check.ts has Debian 12.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { beforeAll, expect, jest, test } from '@jest/globals';
import { bootstrapKeys } from '../../src/format/bootstrap-record.js';
import { runCli, runCliJson } from '../support/cli.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { sharedMinio } from '../support/stores.js';
import { blankMachine } from './machines.js';
import { READ_ONLY, exitOf, minioUsers } from './support.js';

jest.setTimeout(900_000);

const NOTE = `it's "$HOME" & é`;
const SITE = `file { '/srv/proof':
  content => "\${facts['note']} on \${facts['networking']['hostname']} by Puppet \${facts['puppetversion'][0]}",
}
host { 'proof.example.com': ip => '192.0.2.1', target => '/srv/hosts' }
`;

const { root, at, read, inChroot } = blankMachine('debian13');

/** Every file and link, apart from the records of runs. */
function snapshot() {
  const skipped = ['./var/log', './var/cache/puppet', '*/.pupistry/*.json'].flatMap((path) => [
    '-path',
    path,
    '-prune',
    '-o',
  ]);
  const args = ['.', ...skipped, '!', '-type', 'd', '-printf', '%p %i %m %s %T@\\n'];
  return execFileSync('find', args, { cwd: root, encoding: 'utf8', maxBuffer: 1 << 28 }).split('\n');
}

let site: Site;
let published: { agent: { sha256: string } };
let script: string;

const pupistry = (...args: string[]) => runCliJson([...args, '--config', site.main.file]);

beforeAll(async () => {
  const control = gitRepo({}, (await runCliJson(['init', scratch()])).directory);
  const keys = await minioUsers((await sharedMinio()).endpoint)('node', READ_ONLY);
  site = await newSite('minio', {
    general: { s3_prefix: 'our site/a+b-' },
    build: { puppetcode: control.path },
    agent: { ...keys, puppetcode: '/etc/puppetlabs/code/environments', daemon_minimal: true },
  });
  // Without $basemodulepath, where Debian keeps the core types.
  control.commit({ 'manifests/proof.pp': SITE, 'environment.conf': 'modulepath = site-modules\n' });
  await pupistry('build');
  await pupistry('push');
  published = await pupistry('bootstrap', '--publish', '--runtime', 'none');
  script = (
    await runCli(['bootstrap', '--template', 'debian', '--fact', `note=${NOTE}`, '--config', site.main.file])
  ).stdout;
});

test('a corrupted agent is refused, and never installed', async () => {
  const key = bootstrapKeys.file(published.agent.sha256);
  const good = await site.read(key);
  await site.store.write(key, Buffer.from(good).fill(0, 5000, 5001));
  try {
    const result = await inChroot(script);
    expect(exitOf(result, 3)).toBe(3);
    expect(result.output).toContain('its SHA-256 is wrong');
    expect(
      ['/usr/local/lib/pupistry/agent.mjs', '/usr/local/bin/pupistry', '/srv/proof']
        .map(at)
        .filter(existsSync),
    ).toEqual([]);
  } finally {
    await site.store.write(key, good);
  }
});

test("with the right one, Puppet 8 applies the manifest, on the system's own Node.js", async () => {
  expect(exitOf(await inChroot(script))).toBe(0);
  expect(read('/srv/proof')).toBe(`${NOTE} on debian13 by Puppet 8`);
  expect(['/usr/local/lib/pupistry/node', '/usr/bin/npm'].map(at).filter(existsSync)).toEqual([]);
});

test('it has eyaml, and the core types whatever the modulepath is', async () => {
  expect(exitOf(await inChroot(`ruby -e "require 'hiera/backend/eyaml/parser/parser'"`))).toBe(0);
  expect(read('/srv/hosts')).toMatch(/^192.0.2.1\s+proof.example.com/m);
});

test('a second run changes nothing', async () => {
  const before = new Set(snapshot());
  expect(exitOf(await inChroot(script))).toBe(0);
  const after = snapshot();
  expect(after.filter((line) => !before.has(line))).toEqual([]);
  expect(after.length).toBe(before.size);
});
