import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, readdirSync, rmSync, symlinkSync, watch } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { shellQuoted } from '../../src/basics/quoting.js';
import { secretPath } from '../../src/format/secret.js';
import { newSecret, readHeader, sealSecret } from '../../src/secrets/file.js';
import { BIN, runCli, startCli } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { newOperator, run, secretsCheckout, token } from './checkout.js';

const [alice, bob, carol] = [newOperator('ssh', 'alice'), newOperator('age'), newOperator('ssh', 'carol')];
const SHARED = {
  'data/roles/app.yaml': `password: ${token('plain', 'db')}\ntrocla_options::db: {length: 32, charset: hexadecimal}\n`,
  'data/roles/db.yaml': `hash: ${token('pgsql', 'db')}\n`,
};
const keysOf = (list: { key: string }[]) => list.map(({ key }) => key);

describe('generate', () => {
  test('makes what the data names, once, with no identity', () => {
    const site = secretsCheckout([alice, bob], SHARED);
    expect(site.json(['list']).secrets).toMatchObject([
      { key: 'db', file: null, missing: ['pgsql', 'plain'] },
    ]);
    const { stdout, stderr } = site.secrets(['generate']);
    const { values } = site.opened('db');
    expect(values).toEqual({
      plain: expect.stringMatching(/^[0-9a-f]{32}$/),
      pgsql: expect.stringMatching(/^SCRAM/),
    });
    expect(stdout + stderr).not.toContain(values.plain);
    expect(stderr).toContain(`${alice.recipient} (alice)`);
    expect(site.git('status', '--porcelain', '-uall')).toBe(
      '?? hieracrypt/nodes/NEEDS-NEWER-PUPISTRY\n?? pupistry/secrets/db.age',
    );
    expect(site.secrets(['get', 'db'], { as: bob }).stdout).toBe(`${values.plain}\n`);

    const before = site.bytes('db');
    expect(site.json(['generate'], { as: alice }).written).toEqual([]);
    expect(site.json(['generate', 'db']).written).toEqual([]);
    expect(site.bytes('db')).toEqual(before);
    site.json(['generate', 'spare', '--option', 'length=5']);
    expect(site.opened('spare').values.plain).toHaveLength(5);
    expect(site.json(['list']).secrets).toMatchObject([
      {
        key: 'db',
        unused: false,
        missing: [],
        needsRekey: false,
        readers: [
          { name: 'app1', formats: ['plain'] },
          { name: 'db1', formats: ['pgsql'] },
        ],
      },
      { key: 'spare', unused: true, readers: [] },
    ]);
  });

  test('stores a hash that is named later, which changes neither its value nor the revision', () => {
    const site = secretsCheckout([alice], SHARED);
    site.json(['generate']);
    site.write({
      'data/common.yaml': `hash: ${token('bcrypt', 'db')}\ntrocla_options: {bcrypt: {cost: 4}}\n`,
    });
    const [{ revision }, { value }] = [
      site.opened('db'),
      site.json(['get', 'db', '--format', 'bcrypt'], { as: alice }),
    ];
    expect(value).toMatch(/^\$2a\$04\$/);
    expect(site.json(['generate']).written).toEqual([]);
    // It would give carol the password, for no need.
    site.setOperators([alice, carol]);
    expect(site.json(['generate'], { as: alice }).written).toEqual([]);
    site.setOperators([alice]);
    site.json(['generate'], { as: alice });
    expect(site.opened('db')).toMatchObject({ revision, values: { bcrypt: value } });
  });

  test('makes the rest, and says where each that it cannot make is named', () => {
    const lines = [
      `a: ${token('x509', 'www')}`,
      `b: ${token('plain', 'given')}`,
      `c: ${token('plain', 'hashed')}`,
      `d: ${token('plain', 'argued')}`,
      `e: ${token('wireguard', 'vpn')}`,
    ];
    const site = secretsCheckout([alice], {
      'data/common.yaml': `${lines.join('\n')}\ntrocla_options::given: {random: false}\n`,
      'data/roles/app.yaml': 'trocla_options::argued: {length: 10}\n',
      'data/roles/db.yaml': 'trocla_options::argued: {length: 20}\n',
    });
    site.json(['set', 'hashed', '--format', 'mysql'], { input: `*${'A'.repeat(40)}\n` });
    const { code, stdout } = site.secrets(['generate', '--json'], { as: alice });
    const { written, problems } = JSON.parse(stdout);
    expect([code, written]).toMatchObject([1, [{ key: 'vpn', formats: ['wireguard'] }]]);
    expect(problems).toMatchObject([
      { error: expect.stringMatching(/^data.common.yaml:4: .*app1.*db1.*"length"/) },
      {
        error: expect.stringMatching(/^data.common.yaml:2: .*random: false/),
        advice: expect.stringContaining('secrets set given'),
      },
      { error: expect.stringMatching(/^data.common.yaml:3: .*only mysql/) },
      {
        error: expect.stringMatching(/^data.common.yaml:1: /),
        advice: expect.stringContaining('set www --format x509'),
      },
    ]);
    expect(site.secrets(['get', 'hashed'], { as: alice })).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('holds no plain value'),
    });
  });

  test('keeps an imported format that a new password would drop', () => {
    const site = secretsCheckout([alice], SHARED);
    site.json(['import', '-'], { input: 'db: {custom: kept}' });
    expect(site.secrets(['generate'])).toMatchObject({ code: 1, stderr: expect.stringContaining('--force') });
    expect(site.opened('db').values).toEqual({ custom: 'kept' });
  });

  test('refuses an unknown character set, and a checkout without operators', () => {
    const site = secretsCheckout([alice], {
      ...SHARED,
      'data/common.yaml': 'trocla_options: {charset: alfanumeric}\n',
    });
    expect(site.secrets(['generate'])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/common.yaml:1: .*\n.*"alphanumeric"/),
    });
    site.setOperators([]);
    expect(site.secrets(['generate'])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('names nobody'),
    });
    expect(existsSync(join(site.path, 'pupistry/secrets'))).toBe(false);
  });

  test('reports a secret that has expired, and leaves it', async () => {
    const site = secretsCheckout([alice], {
      ...SHARED,
      'data/common.yaml': 'trocla_options: {expires: 86400}\n',
    });
    const old = await sealSecret(newSecret('db', { plain: 'old' }, '2020-01-01T00:00:00.000Z'), [
      alice.recipient,
    ]);
    site.write({ [secretPath('db')]: old });
    expect(site.secrets(['generate'])).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('db has expired'),
    });
    expect(site.bytes('db')).toEqual(old);
    expect(site.secrets(['list']).stdout).toMatch(/^db +plain +expired +plain: app1; pgsql: db1$/m);
    site.json(['reset', 'db']);
    expect(site.json(['list']).secrets).toMatchObject([{ expired: false, expires: expect.any(String) }]);
  });
});

describe('set', () => {
  const site = secretsCheckout([alice], SHARED);

  test.each([
    ['unix', 'pä ss\n', 'pä ss'],
    ['windows', 'pass\r\n', 'pass'],
    ['bare', '007', '007'],
    ['lines', ' a\r\nb\n\n', ' a\r\nb\n'],
  ])('keeps a value but for one line ending: %s', (key, input, value) => {
    site.json(['set', key], { input });
    expect(site.opened(key).values).toEqual({ plain: value });
  });

  test.each<[string | Buffer, string[], string]>([
    ['\n', [], 'empty'],
    [Buffer.from('hunter\xe9', 'latin1'), [], 'not UTF-8'],
    ['hunter\0', [], 'not UTF-8'],
    ['\ufeffhunter', [], 'byte-order mark'],
    ['hunter'.repeat(11_000), [], 'larger than 64 KiB'],
    ['hunter', ['--format', 'sha512crypt'], 'not a sha512crypt hash'],
    ['x', ['hunter'], 'never a value'],
    ['x', ['--value=hunter'], 'never a value'],
  ])('refuses bad input %#, and does not repeat it', (input, more, message) => {
    const { code, stdout, stderr } = site.secrets(['set', 'bad', ...more], { input });
    expect(code).toBeGreaterThan(0);
    expect(stderr).toContain(message);
    expect(stdout + stderr).not.toContain('hunter');
    expect(existsSync(join(site.path, secretPath('bad')))).toBe(false);
  });

  test('replaces only when forced, and then drops the old hashes but not a key pair', () => {
    expect(site.secrets(['set', 'db'], { input: 'a%{b}' }).stderr).toContain('holds "%{"');
    site.json(['generate', 'db', '--format', 'wireguard'], { as: alice });
    const before = site.opened('db');
    expect(site.secrets(['set', 'db'], { as: alice, input: 'new' }).code).toBe(2);
    expect(
      site.secrets(['set', 'db', '--format', 'mysql'], { as: alice, input: `*${'A'.repeat(40)}` }).code,
    ).toBe(2);
    expect(site.secrets(['set', 'db', '--force'], { input: 'new' }).stderr).toContain(
      'build.identity is not set',
    );
    expect(site.opened('db')).toEqual(before);
    site.json(['set', 'db', '--force'], { as: alice, input: 'new' });
    const after = site.opened('db');
    expect(after.values).toEqual({
      plain: 'new',
      pgsql: expect.any(String),
      wireguard: before.values.wireguard,
    });
    expect(after.values.pgsql).not.toBe(before.values.pgsql);
    expect(after.revision).not.toBe(before.revision);
  });

  test('does not let a password replace a lone hash unasked', () => {
    site.json(['set', 'hashed', '--format', 'mysql'], { input: `*${'A'.repeat(40)}` });
    expect(site.secrets(['set', 'hashed'], { input: 'new' }).code).toBe(2);
  });

  test('replaces a damaged file only when forced', () => {
    site.write({ [secretPath('damaged')]: 'nonsense' });
    expect(site.secrets(['list'])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^damaged +- +damaged/m),
    });
    expect(site.secrets(['set', 'damaged'], { input: 'x' }).code).toBe(1);
    site.json(['set', 'damaged', '--force'], { input: 'x' });
  });

  test.each([
    ['hunter2', 0],
    ['hunter3', 1],
  ])('shows nothing on a terminal, and asks twice (%s)', async (second, code) => {
    const command = [process.execPath, BIN, ...site.argumentsFor(['set', `typed${code}`])]
      .map(shellQuoted)
      .join(' ');
    const child = spawn('script', ['-qec', command, '/dev/null'], { cwd: site.path, env: process.env });
    let shown = '';
    child.stdout.on('data', (text) => {
      shown += text;
      if (shown.endsWith(`typed${code}: `) && !shown.includes('Again')) child.stdin.write('hunter2\r');
      if (shown.endsWith('Again: ')) child.stdin.write(`${second}\r`);
    });
    expect((await once(child, 'close'))[0]).toBe(code);
    expect(shown).not.toContain('hunter');
    if (code === 0) expect(site.opened('typed0').values.plain).toBe('hunter2');
    else expect(shown).toContain('the two lines differ');
  });

  test('never writes through a link', () => {
    const [linked, elsewhere] = [secretsCheckout([alice]), scratch()];
    symlinkSync(elsewhere, join(linked.path, 'pupistry/secrets'));
    expect(linked.secrets(['set', 'a'], { input: 'x' }).stderr).toContain('must be a directory');
    expect(readdirSync(elsewhere)).toEqual([]);
  });
});

test('of commands that race to make one secret, only one does', async () => {
  const site = secretsCheckout([alice]);
  const args = site.argumentsFor([
    'generate',
    'key',
    '--format',
    'sshkey',
    '--option',
    'bits=3072',
    '--json',
  ]);
  const results = await Promise.all([1, 2, 3].map(() => runCli(args, { cwd: site.path })));
  expect(results.flatMap(({ stdout }) => keysOf(JSON.parse(stdout).written))).toEqual(['key']);
});

test('reset replaces what is asked for, and delete spares what is in use', () => {
  const site = secretsCheckout([alice], SHARED);
  site.json(['generate']);
  site.json(['generate', 'db', '--format', 'sshkey', '--option', 'type=ed25519'], { as: alice });
  const first = site.opened('db').values;
  site.json(['reset', 'db', '--format', 'plain'], { as: alice });
  const second = site.opened('db').values;
  expect([second.sshkey, second.plain.length]).toEqual([first.sshkey, 32]);
  expect(second.plain).not.toBe(first.plain);
  expect(site.secrets(['reset', 'db']).stderr).toContain('db now has an SSH key of type rsa');
  expect(site.opened('db').values.sshkey).not.toBe(first.sshkey);
  expect(
    site.secrets(['get', 'db', '--format', 'sshkey', '--option', 'render=pubonly'], { as: alice }).stdout,
  ).toMatch(/^ssh-\S+ \S+\n$/);
  expect(site.secrets(['reset', 'bd'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Did you mean "db"'),
  });
  expect(site.secrets(['delete', 'db'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('still goes to app1, db1'),
  });
  site.json(['delete', 'db', '--force']);
  expect(readdirSync(join(site.path, 'pupistry/secrets'))).toEqual([]);
});

test('two people who add different secrets get no merge conflict', () => {
  const site = secretsCheckout([alice, bob]);
  for (const name of ['one', 'two']) {
    site.git('checkout', '-q', '-b', name, 'master');
    site.json(['set', name], { input: `value ${name}` });
    site.commit();
  }
  site.git('merge', '-q', '--no-edit', 'one');
  rmSync(join(site.path, 'pupistry'), { recursive: true });
  site.git('-c', 'core.autocrlf=true', 'checkout', '.');
  expect(String(site.bytes('one'))).toContain('\r\n');
  expect(['one', 'two'].map((key) => site.json(['get', key], { as: bob }).value)).toEqual([
    'value one',
    'value two',
  ]);
  expect(site.json(['rekey']).written).toEqual([]);
});

describe('a change of operators', () => {
  test('rekey says who gains, and what the leaver knows until it is rotated', () => {
    const site = secretsCheckout([alice, bob], SHARED);
    site.json(['generate']);
    site.json(['set', 'api'], { input: 'token' });
    const before = site.opened('db');
    site.setOperators([alice, carol]);
    expect(site.json(['list']).secrets).toMatchObject([{ needsRekey: true }, { needsRekey: true }]);
    expect(site.secrets(['rekey']).code).toBe(2);
    expect(site.secrets(['rekey'], { as: carol })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('not encrypted to build.identity'),
    });
    expect(site.secrets(['rekey', '--dry-run'], { as: alice }).stderr).toContain(
      `${carol.recipient} (carol) would gain access to 2 secrets`,
    );
    expect(() => site.opened('db', carol)).toThrow();

    const { stdout, stderr } = site.secrets(['rekey'], { as: alice });
    expect(stderr).toContain(`Warning: ${carol.recipient} (carol) gains access to 2 secrets: api, db`);
    expect(stdout).toContain(
      `${bob.recipient} can still read these in git's history:\n  api\n  db\n\nRotate each`,
    );
    expect(stderr).not.toContain('sops');
    expect(site.opened('db', carol)).toEqual(before);
    expect(() => site.opened('db', bob)).toThrow();
    site.json(['reset', 'db']);
    site.write({ 'data/common.eyaml': 'a: ENC[PKCS7,MIIB]\n' });
    const again = site.secrets(['rekey', '--json']);
    expect(again.stderr).toContain('eyaml and sops files');
    expect(JSON.parse(again.stdout)).toMatchObject({
      written: [],
      toRotate: [{ recipient: bob.recipient, keys: ['api'] }],
    });
    expect(site.json(['list']).secrets).toMatchObject([
      { formerOperators: [bob.recipient], needsRekey: false },
      { formerOperators: [] },
    ]);
  });

  test('a value that is stored again as it was is still known to a leaver', async () => {
    const sealed = await sealSecret(newSecret('db', { plain: 'old' }), [alice.recipient, bob.recipient]);
    const site = secretsCheckout([alice], { [secretPath('db')]: String(sealed) });
    const former = () => readHeader(site.bytes('db')).former;
    const known = { [bob.recipient]: ['plain'] };
    site.json(['set', 'db', '--force'], { input: 'old', as: alice });
    expect(former()).toEqual(known);
    site.json(['import', '-', '--force'], { input: 'db: {plain: old}' });
    expect(former()).toEqual(known);
    site.json(['import', '-', '--force'], { input: 'db: {plain: old, custom: more}', as: alice });
    expect(former()).toEqual(known);
    expect(site.secrets(['set', 'db', '--force'], { input: 'new' }).stderr).toContain(
      'nothing has checked that this one differs',
    );
    expect(former()).toBeUndefined();
  });

  test('a private key is still known to a leaver under a new certificate or comment', async () => {
    const key = join(scratch(), 'key');
    run('openssl', ['genpkey', '-algorithm', 'ed25519', '-out', key]);
    const x509 = (name: string) =>
      readFileSync(key, 'utf8') + run('openssl', ['req', '-x509', '-key', key, '-subj', `/CN=${name}`]);
    const sshkey = readFileSync(carol.file, 'utf8');
    const old = newSecret('www', { x509: x509('old'), sshkey: sshkey + carol.line });
    const sealed = await sealSecret(old, [alice.recipient, bob.recipient]);
    const site = secretsCheckout([alice], { [secretPath('www')]: String(sealed) });
    const set = (format: string, input: string) => {
      site.json(['set', 'www', '--force', '--format', format], { input, as: alice });
      return readHeader(site.bytes('www')).former?.[bob.recipient];
    };
    expect(set('sshkey', sshkey)).toEqual(['sshkey', 'x509']);
    expect(set('x509', x509('new'))).toEqual(['sshkey', 'x509']);
    expect(set('sshkey', readFileSync(alice.file, 'utf8'))).toEqual(['x509']);
  });

  test('a new value lists its readers, since the file that it replaces may be forged to name them', async () => {
    const forged = await sealSecret(newSecret('db', { plain: 'x' }), [alice.recipient, carol.recipient]);
    const site = secretsCheckout([alice, carol], { [secretPath('db')]: String(forged) });
    expect(site.secrets(['set', 'db', '--force'], { input: 'real' }).stderr).toContain(carol.recipient);
  });

  test('so does any command that encrypts an old value again', () => {
    const site = secretsCheckout([alice]);
    site.json(['generate', 'db']);
    site.setOperators([alice, carol]);
    expect(site.secrets(['generate', 'db', '--format', 'wireguard'], { as: alice }).stderr).toContain(
      '(carol) gains access to 1 secret: db',
    );
  });
});

test('an import and a rekey that are killed leave whole files, and can be run again', async () => {
  const site = secretsCheckout([alice, bob]);
  const folder = join(site.path, 'pupistry/secrets');
  const keys = Array.from({ length: 200 }, (_, at) => `key${at}`).sort();
  site.write({ 'store.yaml': keys.map((key) => `${key}: {plain: of ${key}}\n`).join('') });
  mkdirSync(folder);
  async function killed(args: string[]) {
    const { child, finished } = startCli(site.argumentsFor(args, alice), { cwd: site.path });
    const watcher = watch(folder, (_, name) => name?.endsWith('.age') && child.kill('SIGKILL'));
    await finished;
    watcher.close();
    for (const name of readdirSync(folder).filter((one) => one.endsWith('.age')))
      readHeader(readFileSync(join(folder, name)));
    site.write({ 'pupistry/secrets/.key1.age.pupistry-tmp-0123456789ab': 'half' });
    return site.json(args, { as: alice });
  }
  const imported = await killed(['import', 'store.yaml']);
  expect([...imported.unchanged, ...keysOf(imported.written)]).toEqual(keys);
  site.setOperators([alice]);
  expect((await killed(['rekey'])).toRotate).toEqual([{ recipient: bob.recipient, keys }]);
  expect(readdirSync(folder)).toHaveLength(keys.length);
  expect(keys.flatMap((key) => readHeader(site.bytes(key)).recipients)).toEqual(
    keys.map(() => alice.recipient),
  );
  expect(JSON.parse(run('age', ['-d', '-i', alice.file], site.bytes('key0'))).values).toEqual({
    plain: 'of key0',
  });
});
