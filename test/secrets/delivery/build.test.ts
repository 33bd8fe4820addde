import { existsSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from '@jest/globals';
import { build } from '../../../src/build/build.js';
import { describeExplanation, describeList } from '../../../src/build/hieracrypt/describe.js';
import { explainAccess, listAccess } from '../../../src/build/hieracrypt/survey.js';
import { findEnvironment, placedPackages } from '../../../src/format/environment-layout.js';
import { diffReleases } from '../../../src/inspect/diff/diff-releases.js';
import { formatData } from '../../../src/inspect/diff/format-data.js';
import { styleFor } from '../../../src/inspect/diff/style.js';
import { push } from '../../../src/release/push.js';
import { openSecret, sealSecret } from '../../../src/secrets/file.js';
import { type LocalBuild, readLastBuild } from '../../../src/workstation/last-build.js';
import { readOperatorKeys } from '../../../src/workstation/operator-keys.js';
import { addBranch, builder, mod } from '../../build/fixture.js';
import { ageKey } from '../../hieracrypt/keys.js';
import { HIERARCHY, contentsBelow, encryptedSite, markersIn, nodeFile } from '../../hieracrypt/support.js';
import { gitRepo } from '../../support/git.js';
import { MYSQL_HASH, WITH_LEVEL, secretFiles, secretSite, token } from './support.js';

const DB = 'pupistry/secrets/db.age';
const OTHER_DATADIR = 'version: 5\ndefaults: {datadir: values, data_hash: yaml_data}\n';
const packagesOf = ({ index }: LocalBuild, environment = 'master') =>
  Object.fromEntries(
    placedPackages(findEnvironment(index, environment)!).map(({ name, part }) => [name, part.sha256]),
  );
const changed = (before: Record<string, string>, after: Record<string, string>) =>
  Object.keys(after).filter((name) => before[name] !== after[name]);
const tarOf = ({ tarballFile }: LocalBuild) => gunzipSync(readFileSync(tarballFile)).toString('latin1');

test('each node gets only the format that it names, and nothing else holds the password', async () => {
  const { publish, delivered, node, keys, store, workstation, colleague } = await secretSite();
  await publish();
  expect(await delivered('web1')).toEqual({ 'trocla_lookup::plain::db': 'MARKER-password' });
  expect(await delivered('db1')).toEqual({ 'trocla_lookup::mysql::db': expect.stringMatching(MYSQL_HASH) });
  const worker = node('worker1', { hieracrypt_group: 'workers', host_key: keys.workers.file });
  await worker.apply();
  expect(worker.held()).toEqual(['common', 'worker']);
  for (const directory of [store, workstation.settings.general.app_cache])
    expect(markersIn(contentsBelow(directory))).not.toContain('password');
  expect(tarOf(await colleague({}, { warm: true }).last())).not.toMatch(/pupistry\/secrets|AGE ENCRYPTED/);
  expect(workstation.logged()).not.toMatch(/MARKER|Branch/);
});

test('the version survives an empty cache and a rekey, and a rotation reaches only its readers', async () => {
  const { publish, packages, colleague, control, operator, workstation, node } = await secretSite(
    { 'data/nodes/db1.yaml': `root: ${token('plain::root')}\n` },
    { root: 'one' },
  );
  const version = await publish();
  const before = await packages();
  const nodes = [node('web1'), node('db1')];
  for (const one of nodes) await one.apply();
  expect((await colleague().build()).version).toBe(version);

  const secret = await openSecret(
    readFileSync(join(control.path, DB)),
    'db',
    await readOperatorKeys(workstation),
  );
  const newcomer = ageKey();
  control.commit({ 'pupistry/operators': operator.text + newcomer.text });
  const runner = colleague();
  await runner.build();
  expect(runner.logged()).toContain(
    '3 secrets are encrypted to others than pupistry/operators lists: db, root, unused. Run "pupistry secrets rekey".',
  );
  control.commit({ [DB]: String(await sealSecret(secret, [operator.text.trim(), newcomer.text.trim()])) });
  await runner.build();
  await runner.build();
  expect(runner.logged().match(/2 secrets are encrypted to others/g)).toHaveLength(2);
  expect(packagesOf(await runner.last())).toEqual(before);
  expect((await diffReleases(runner)).environments[0].data).toBeUndefined();

  control.commit(await secretFiles(operator, { root: 'MARKER-two' }));
  for (const one of [colleague(), colleague({ identity: null })]) {
    await one.build();
    expect(changed(before, packagesOf(await one.last()))).toEqual(['db1']);
    const diff = await diffReleases(one, { showData: true });
    expect(diff.environments[0].data).toEqual({
      files: [],
      secrets: [{ key: 'root', status: 'changed', nodes: ['db1'] }],
      nodes: [
        {
          name: 'db1',
          kind: 'node',
          status: 'changed',
          files: [{ path: 'data/pupistry-secrets.yaml', status: 'changed' }],
        },
      ],
    });
    expect(diff.changes).toEqual([]);
    expect(formatData('master', diff.environments[0].data, styleFor({}, {})).body).toBe(
      '  changed  secret root  for db1\n  db1: new package, which changes data/pupistry-secrets.yaml',
    );
  }
  await publish();
  for (const one of nodes) await one.apply({ minimal: true });
  expect(nodes.map(({ puppet }) => puppet.requests.length)).toEqual([1, 2]);
  expect(nodes[1].installed()).toContain('two');
});

test("a site's first secret leaves the other nodes' live packages alone", async () => {
  const operator = ageKey();
  const { publish, packages, control, site } = await encryptedSite();
  await publish();
  control.commit({
    'hiera.yaml': WITH_LEVEL,
    'data/roles/web.yaml': `a: ${token('plain::db')}\n`,
    ...(await secretFiles(operator, { db: 'x' })),
  });
  const other = site.workstation({
    build: { puppetcode: control.path, hieracrypt: true, identity: operator.file, secret_branches: 'master' },
  });
  await build(other);
  expect(changed(await packages(), packagesOf(await readLastBuild(other.settings)))).toEqual(['web1']);
  expect(other.logged()).toContain('NEEDS-NEWER-PUPISTRY is missing');
});

test('a branch outside build.secret_branches gets nothing, whatever its name and the caches', async () => {
  const { colleague, control, node } = await secretSite();
  const intruder = ageKey();
  const enrolment = { 'hieracrypt/nodes/evil': nodeFile(intruder, { clientcert: 'evil', role: 'web' }) };
  addBranch(control, 'release_1', enrolment);
  control.git('tag', 'release-1', 'release_1');
  const lax = colleague({ secret_branches: ['*'] }, { warm: true });
  await lax.build();
  await push(lax, { channel: 'latest' });
  expect(Object.keys(packagesOf(await lax.last(), 'release_1'))).toContain('evil');

  const strict = colleague({ secret_branches: ['master', 'release-*'] }, { warm: true });
  for (const options of [{}, { environments: ['release-1'] }]) {
    await strict.build(options);
    expect(Object.keys(packagesOf(await strict.last(), 'release_1'))).toEqual(['workers']);
  }
  expect(strict.logged()).toContain(
    'Branch release_1: Since it is not in build.secret_branches, no package goes to the 3 nodes whose data needs secrets: db1, evil, web1.',
  );
  await push(strict, { channel: 'latest' });
  const evil = node('evil', { environment: 'release_1', host_key: intruder.file, hieracrypt_optional: true });
  expect((await evil.apply()).error).toContain('its data needs secrets, and that branch gets none');
  expect(evil.puppet.requests).toEqual([]);

  // A working tree counts by the branch that it has checked out, and not by the name that it is given.
  for (const checkout of [['release_1'], ['--detach', 'release_1']]) {
    control.git('checkout', '--quiet', ...checkout);
    await strict.build({ from: control.path, environments: ['master'] });
    expect(Object.keys(packagesOf(await strict.last()))).toEqual(['workers']);
  }
  control.git('checkout', '--quiet', 'master');
  await strict.build({ from: control.path });
  expect(Object.keys(packagesOf(await strict.last()))).toEqual(['workers', 'db1', 'web1']);
});

test("a pattern is for the first control repo, unless it has another's prefix", async () => {
  const { colleague, control } = await secretSite();
  const copy = gitRepo({ README: '' });
  copy.git('fetch', '--quiet', control.path, 'master');
  copy.git('reset', '--quiet', '--hard', 'FETCH_HEAD');
  const sources = [{ remote: copy.path, prefix: 'apps' }];
  for (const [secret_branches, counts] of [
    [['*'], [3, 1]],
    [['apps:master'], [1, 3]],
  ]) {
    const one = colleague({ sources, secret_branches });
    await one.build();
    const last = await one.last();
    expect(['master', 'apps_master'].map((name) => Object.keys(packagesOf(last, name)).length)).toEqual(
      counts,
    );
  }
});

test.each([
  [{ identity: null }, 'build.identity is not set'],
  [{ secret_branches: [] }, 'build.secret_branches names no branch to decrypt'],
])('a build with %j has stand-ins that are no ciphertext, and cannot be pushed', async (settings, reason) => {
  const { colleague, store } = await secretSite();
  await colleague({}, { warm: true }).build();
  const one = colleague(settings, { warm: true });
  const built = await one.build();
  expect(built.standIns).toBe(true);
  expect(one.logged()).toContain(`Since ${reason}, its secrets are stand-ins.`);
  const last = await one.last();
  expect(tarOf(last).match(/A stand-in, with no data|age-encryption.org\/v1\n/g)).toEqual([
    'age-encryption.org/v1\n',
    'A stand-in, with no data',
    'A stand-in, with no data',
  ]);
  for (const prefix of [undefined, built.version])
    await expect(
      push(one, { channel: 'latest', force: true, skipCheck: true, build: prefix }),
    ).rejects.toThrow(`stand-ins for its secrets, since ${reason}`);
  expect(existsSync(store) ? readdirSync(store) : []).toEqual([]);
  // An earlier release refuses a record of this format.
  expect(JSON.parse(readFileSync(join(dirname(last.tarballFile), 'last-build.json'), 'utf8')).format).toBe(2);
});

test('a wrong identity and a damaged file stop a build whose packages are all cached and live', async () => {
  const { publish, colleague, control } = await secretSite();
  await publish();
  expect(await colleague({ identity: ageKey().file }, { warm: true }).failure()).toMatch(
    /data\/roles\/db.yaml:1: db::hash: pupistry\/secrets\/db.age: it is not encrypted to build.identity/,
  );
  const lines = readFileSync(join(control.path, DB), 'utf8').split('\n');
  const line = lines.length - 4;
  control.commit({ [DB]: lines.with(line, [...lines[line]].reverse().join('')).join('\n') });
  expect(await colleague({}, { warm: true }).failure()).toContain('db.age: it is damaged');
});

test('bad input stops the build, and says where it is and what to do', async () => {
  const { colleague, control, operator } = await secretSite({}, { odd: 'a%{b}c' });
  const start = control.git('rev-parse', 'HEAD');
  const web = (value: string) => ({ 'data/roles/web.yaml': `# A comment\nkey: ${value}\n` });
  const cases: [Parameters<typeof control.commit>[0], RegExp, object?][] = [
    [web(token('plain::dv')), /web.yaml:2: key: there is no secret dv\.\s+.*"pupistry secrets generate"/],
    [web(token('sshkey::db')), /web.yaml:2: key: secret db: it holds no sshkey value/],
    [web(token('plain::odd')), /web.yaml:2: key: secret odd holds "%{".*\s+Ask for it with alias/],
    [
      { 'hiera.yaml': HIERARCHY },
      /no level of hiera.yaml reads[^]*- name: Secrets\s+data_hash: yaml_data\s+path: pupistry-secrets.yaml/,
    ],
    [{ 'data/pupistry-secrets.yaml': 'a: b' }, /data\/pupistry-secrets.yaml is in the control repo/],
    [
      { [DB]: (await secretFiles(operator, { other: 'x' }))['pupistry/secrets/other.age'] },
      /was copied or renamed/,
    ],
    [
      { 'data/roles/none.yaml': `key: ${token('plain::db')}` },
      /none.yaml:1: key: it names secret db in a public file/,
      { hieracrypt_public: ['data/roles/none.yaml'] },
    ],
    [
      {
        'site/app/hiera.yaml': 'version: 5\n',
        'site/app/data/common.yaml': `app::a: ${token('plain::a.b')}`,
      },
      /site\/app\/data\/common.yaml:1: app::a: Hiera would misread/,
    ],
    [
      { 'data/roles/none.yaml': `key: ${token('plain::a.b')}` },
      /none.yaml:1: key: Hiera would misread/,
      { hieracrypt_public: ['data/roles/none.yaml'] },
    ],
    [
      {
        'data/roles/none.yaml': `key: ${token('plain::own')}`,
        'data/os.yaml': 'trocla_lookup::plain::own: x',
      },
      /none.yaml:1: key: it names secret own in a public file/,
      { hieracrypt_public: ['data/roles/none.yaml', 'data/os.yaml'] },
    ],
    [{ a: '' }, /secrets in pupistry\/secrets\/, but without HieraCrypt/, { hieracrypt: false }],
  ];
  for (const [files, message, settings] of cases) {
    control.git('reset', '--quiet', '--hard', start);
    control.commit(files);
    expect(await colleague(settings, { warm: true }).failure()).toMatch(message);
  }
  symlinkSync('db.age', join(control.path, 'pupistry/secrets/other.age'));
  control.commit();
  expect(await colleague().failure()).toContain('other.age is a symlink');
});

test('tokens that nothing answers stop any build, and a site that answers them goes on', async () => {
  const data = { 'hiera.yaml': HIERARCHY, 'data/common.yaml': `a: b\nkey: ${token('plain::db')}\n` };
  const answers = [
    { 'hiera.yaml': `${HIERARCHY}  - {name: trocla, lookup_key: trocla_lookup_key}\n` },
    { 'site/trocla/lib/a.rb': '' },
    { Puppetfile: mod('trocla', gitRepo({ 'lib/a.rb': '' })) },
    { 'data/roles/web.yaml': 'trocla_lookup::plain::db: own\n' },
    { 'data/common.yaml': `# key: ${token('plain::db')}\n` },
  ];
  for (const hieracrypt of [false, true]) {
    expect(await builder(gitRepo(data), { hieracrypt }).failure()).toMatch(
      /common.yaml:2: key: secret db would be empty on nodes[^]*path: pupistry-secrets.yaml/,
    );
    for (const files of answers) {
      const one = builder(gitRepo({ ...data, ...files }), { hieracrypt });
      await one.build();
      expect((await one.layout()).packaging ?? '').not.toContain('secrets');
    }
  }
  expect(await builder(gitRepo({ ...data, 'hiera.yaml': WITH_LEVEL })).failure()).toContain(
    'since build.hieracrypt is false',
  );
  await builder(gitRepo({ 'hiera.yaml': WITH_LEVEL, 'pupistry/secrets/README': '' })).build();
});

test('build.decrypt without HieraCrypt is refused, since nodes would take ciphertext for values', async () => {
  const control = gitRepo({ 'hiera.yaml': HIERARCHY, 'data/common.yaml': 'a: ENC[PKCS7,MIIB]\n' });
  for (const decrypt of [{ eyaml: '/nonexistent' }, { sops: true }])
    expect(await builder(control, { decrypt }).failure()).toContain('build.decrypt is set, but without');
});

test('a module that is a control repo comes without its secrets', async () => {
  const one = builder(
    gitRepo({ Puppetfile: mod('site', gitRepo({ [DB]: 'MARKER-sealed', 'init.pp': 'MARKER-code' })) }),
  );
  await one.build();
  expect(markersIn(tarOf(await one.last()))).toEqual(['code']);
});

test("a token in a module's own data fails on nodes that are not granted it", async () => {
  const { publish, delivered, workstation } = await secretSite({
    'site/app/hiera.yaml': 'version: 5\n',
    'site/app/data/common.yaml': `app::key: ${token('plain::unused')}\napp::own: ${token('plain::own')}`,
    // Puppet drops this key, which lacks the module's name.
    'site/app/data/os.yaml': 'trocla_lookup::plain::unused: x\n',
    'data/nodes/db1.yaml': 'trocla_lookup::plain::own: x\n',
    'site/web/hiera.yaml': OTHER_DATADIR,
    'site/web/values/common.yaml': `web::key: ${token('plain::db')}\n`,
  });
  await publish();
  expect((await delivered('web1'))['trocla_lookup::plain::own']).toContain('gets_no_such_secret');
  expect(await delivered('db1')).toEqual({
    'trocla_lookup::mysql::db': expect.stringMatching(MYSQL_HASH),
    'trocla_lookup::plain::unused': expect.stringContaining('gets_no_such_secret'),
    'trocla_lookup::plain::db': expect.stringContaining('gets_no_such_secret'),
  });
  expect(workstation.logged()).toContain(
    'site/app/data/common.yaml:1: app::key, site/app/data/common.yaml:2: app::own. List them in pupistry::secrets.',
  );
});

test("a token in a Puppetfile's module stops the build while it would be empty on any node", async () => {
  const module = gitRepo({
    'hiera.yaml': 'version: 5\n',
    'data/common.yaml': `a: b\napp::password: ${token('plain::unused')}\n`,
  });
  const { colleague, control } = await secretSite({
    Puppetfile: mod('app', module),
    'data/roles/db.yaml': 'pupistry::secrets: [unused]\n',
  });
  const one = colleague();
  expect(await one.failure()).toContain(
    'modules/app/data/common.yaml:2: app::password: secret unused would be empty on @workers',
  );
  control.commit({ 'data/roles/worker.yaml': 'app::password: ~\n' });
  await one.build();
  module.commit({ 'hiera.yaml': OTHER_DATADIR, 'values/common.yaml': `app::key: ${token('plain::other')}` });
  expect(await one.failure()).toContain('values/common.yaml:1: app::key: secret other would be empty');
  module.commit({ 'values/common.yaml': `app::key: ${token('plain::a.b')}` });
  expect(await one.failure()).toContain('modules/app/values/common.yaml:1: app::key: Hiera would misread');
});

test('--list and --explain show secrets without the identity', async () => {
  const one = (await secretSite()).colleague({ identity: null });
  expect(describeList(await listAccess(one))).toMatch(
    /web1 +ssh-ed25519 +3 files +1 secret\n[^]*Secrets that no node gets:\n +unused$/,
  );
  expect(describeExplanation(await explainAccess(one, 'db1'))).toMatch(
    /these secrets:\n +db +mysql +data\/roles\/db.yaml:1/,
  );
  expect(describeExplanation(await explainAccess(one, 'db'))).toMatch(
    /db.age goes to:\n +db1 +level "role" +mysql\n +web1 +level "role" +plain/,
  );
});
