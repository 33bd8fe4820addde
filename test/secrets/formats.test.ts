import { X509Certificate, createPrivateKey } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { newSecret } from '../../src/secrets/file.js';
import { FORMATS, HASH_FORMATS } from '../../src/secrets/formats/names.js';
import { CHARSETS, type Options, checkOptions, passwordOptions } from '../../src/secrets/formats/options.js';
import { newPassword, newValue } from '../../src/secrets/generator.js';
import { storedForm } from '../../src/secrets/given-value.js';
import { standIn } from '../../src/secrets/stand-in.js';
import { valueOf } from '../../src/secrets/value.js';
import { startPostgres } from '../query/puppetdb.js';
import { scratch } from '../support/scratch.js';
import { newTrocla, run } from './checkout.js';

const PASSWORDS = ['correct horse', '-pä$$ wörd\\€ ', 'x'.repeat(100)];
/** For "correct horse". Nodes would run again if one changed. */
const PINNED = {
  mysql: '*0E8F21E4240F5AD5A07D088F9C93890D13D78A4E',
  sha1: '{SHA}L55TUjtiq8FBorTWAZ0jy6g129A=\n',
  ssha: '{SSHA}jsHHhvJnH90Hm/ywJoVxEzODFw5Rd3FOc2R0U2kwaUR4OVAx',
  md5crypt: '$1$JgpaVImP$Qk2U3yq3bZnB0b3eKVpDR0',
  sha256crypt: '$5$e4XR9lbK$uDgjUF2bok0QlmUZrBhc9swetcsWe.1ytk1kwj5NQMC',
  sha512crypt:
    '$6$RUa3I46o$W0EkDHqSGcl9pGVHyyfuWNtd6oEav4XEUUnSSa6SJbSZn5zS0xUPJOcXXQ9eZVJm6.4cehV8rZEcXM1npBt2k0',
  bcrypt: '$2a$12$/mBDMeeDlXtA4kpv.QA6/uPqkP2Au0u9tKoRVGUZDs5QvyEEaj0Ha',
  argon2: '$argon2id$v=19$m=65536,t=3,p=1$qV2dlqnuQW5ImejtAbMjnA$95hzauTWsRD8/3jhAkQODKoa4HWdMD7iPXEc0fSla24',
  pgsql:
    'SCRAM-SHA-256$4096:hTuEAPQnrmwBA3ZjCz/wsQ==$gcMWtfOZfeBkrAAlBpUyb/g20mPNdkl8mgDLWUgQeK4=:l4NgbnLuoLEVNmQ1yilBY3VIrg2Tz7T2FUs6L0DltHs=',
};
const secretOf = (values: Record<string, string>) => ({ ...newSecret('k', values), seed: '17'.repeat(32) });
const hash = (plain: string, format: string, options?: Options) =>
  valueOf(secretOf({ plain }), format, options);
const trocla = newTrocla();

function privateFile(content: string) {
  const file = join(scratch(), 'key');
  writeFileSync(file, content, { mode: 0o600 });
  return file;
}

describe('hashes', () => {
  test('are those of trocla, where no salt is random', async () => {
    const kinds: [string, Options][] = [
      ['mysql', {}],
      ['sha1', {}],
      ['ssha', { salt: 'abcdefgh' }],
      ['pgsql', { encode: 'md5', username: 'app' }],
    ];
    const cases = PASSWORDS.flatMap((password) => kinds.map((kind) => [password, ...kind] as const));
    const theirs = trocla.ask(
      'input.map { |plain, format, options| t.set_password("h", "plain", plain); t.password("h", format, options) }',
      cases,
    );
    expect(await Promise.all(cases.map((one) => hash(...one)))).toEqual(theirs);
  });

  test('satisfy crypt(3)', async () => {
    const formats = ['md5crypt', 'sha256crypt', 'sha512crypt', 'bcrypt'];
    const cases = await Promise.all(
      PASSWORDS.flatMap((plain) =>
        formats.map(async (format) => [plain, await hash(plain, format, { cost: 4 })]),
      ),
    );
    expect(trocla.ask('input.map { |plain, hash| plain.crypt(hash) }', cases)).toEqual(
      cases.map(([, made]) => made),
    );
    expect(cases.slice(0, 4).map(([, made]) => made?.split('$')[1])).toEqual(['1', '5', '6', '2a']);
  });

  test('have salts that follow from the seed, in this release and every later one', async () => {
    const made = await Promise.all(HASH_FORMATS.map((format) => hash('correct horse', format)));
    expect(Object.fromEntries(HASH_FORMATS.map((format, at) => [format, made[at]]))).toEqual(PINNED);
    expect(await valueOf(newSecret('k', { plain: 'correct horse' }), 'ssha')).not.toBe(PINNED.ssha);
  });

  test("argon2 is that of the algorithm's own program", () => {
    // The salt is an argument, and is not text.
    const salt = Buffer.from(PINNED.argon2.split('$')[4]!, 'base64').toString('hex').replace(/../g, '\\x$&');
    const made = run('bash', ['-c', `argon2 $'${salt}' -id -t 3 -k 65536 -p 1 -e`], 'correct horse');
    expect(made.trim()).toBe(PINNED.argon2);
  });

  test('log in to PostgreSQL, in both encodings', async () => {
    const data = join(scratch(), 'postgres');
    const server = ['-X', '-At', '-h', '127.0.0.1', '-p', await startPostgres(data), '-d', 'postgres'];
    // The third is changed by SASLprep, and the fourth is refused by it.
    const roles = [PASSWORDS[0]!, PASSWORDS[1]!, 'ﬁne\u00a0Ⅸ', 'ﬁne😀'].flatMap((password, at) =>
      ['sha256', 'md5'].map((encode) => ({ username: `${encode}_${at}`, encode, password })),
    );
    const statements = await Promise.all(
      roles.map(
        async (role) =>
          `create role ${role.username} login password '${await hash(role.password, 'pgsql', role)}';`,
      ),
    );
    // This method takes either encoding.
    writeFileSync(join(data, 'pg_hba.conf'), 'host all all 127.0.0.1/32 md5\n');
    run('psql', [...server, '-U', 'puppetdb'], `${statements.join('\n')} select pg_reload_conf();`);
    const logIn = (username: string, password: string) => {
      const passwords = privateFile(`*:*:*:*:${password.replace(/[\\:]/g, '\\$&')}\n`);
      return run('env', [
        `PGPASSFILE=${passwords}`,
        'psql',
        ...server,
        '-w',
        '-U',
        username,
        '-c',
        'select current_user',
      ]).trim();
    };
    // The reload comes a moment later.
    expect(() => {
      for (let tries = 0; tries < 500; tries += 1) logIn('md5_0', 'wrong');
    }).toThrow('password authentication failed');
    expect(() => logIn('sha256_0', 'wrong')).toThrow('password authentication failed');
    for (const { username, password } of roles) expect(logIn(username, password)).toBe(username);
  });

  test('a given hash loses the spaces around it, but not the line feed of sha1', async () => {
    expect(await storedForm('mysql', ` ${PINNED.mysql} \r\n\n`)).toBe(PINNED.mysql);
    expect(await storedForm('sha1', PINNED.sha1)).toBe(PINNED.sha1);
  });

  test('a given hash wins, and one that was only derived follows its options', async () => {
    const given = secretOf({ plain: 'correct horse', pgsql: 'stored' });
    const md5 = { encode: 'md5', username: 'app' };
    expect(await valueOf(given, 'pgsql', md5)).toBe('stored');
    const derived = { ...given, derived: { pgsql: '{}' } };
    expect(await valueOf(derived, 'pgsql')).toBe('stored');
    expect(await valueOf(derived, 'pgsql', md5)).toBe('md5a75560b5dadd552e4325e979cf300bad');
  });

  test.each(['two\nlines', 'x'.repeat(257)])(
    'crypt refuses what openssl would cut short (%#)',
    async (plain) => {
      await expect(hash(plain, 'sha512crypt')).rejects.toThrow('one line and at most 256 bytes');
    },
  );
});

describe('the generator', () => {
  test("has trocla's character sets and profiles", () => {
    const sorted = (text: string) => [...new Set(text)].sort().join('');
    const theirs: string[] = trocla.ask(
      'input.map { |name| t.password("c#{name}", "plain", "charset" => name, "length" => 4096) }',
      Object.keys(CHARSETS),
    );
    expect(Object.values(CHARSETS).map(sorted)).toEqual(theirs.map(sorted));
    const cases = [
      {},
      { profiles: 'rootpw' },
      { profiles: ['login', 'mysql'] },
      { profiles: 'mysql', length: 9 },
    ];
    const made: string[] = trocla.ask(
      'input.each_with_index.map { |options, at| t.password("p#{at}", "plain", options) }',
      cases,
    );
    expect(cases.map((options) => passwordOptions(options).length)).toEqual(made.map(({ length }) => length));
    expect(cases.map((options) => passwordOptions(options).charset)).toEqual([
      'default',
      'consolesafe',
      'consolesafe',
      'shellsafe',
    ]);
  });

  test('uses every character, and never makes %{', () => {
    const password = Array.from({ length: 60 }, () => newPassword({ length: 4096, charset: 'default' })).join(
      ' ',
    );
    expect(new Set(password).size).toBe(83);
    expect(password).not.toContain('%{');
  });

  test.each<[string, Options, string]>([
    ['plian', {}, 'no format "plian"'],
    ['plain', { charset: 'alnum' }, 'no character set "alnum"'],
    ['plain', { charset: 'constructor' }, 'no character set'],
    ['plain', { profiles: ['login', 'x'] }, 'no profile "x"'],
    ['plain', { length: 0 }, '"length" must be'],
    ['plain', { length: 1e9 }, '"length" must be'],
    ['plain', { random: 'no' }, '"random" must be'],
    ['plain', { expires: '1d' }, '"expires" must be'],
    ['bcrypt', { cost: 31 }, '"cost" must be'],
    ['pgsql', { encode: 'md5' }, 'needs the option "username"'],
    ['pgsql', { encode: 'sha1' }, 'no encoding'],
    ['sshkey', { render: { pubkey: true } }, 'no render of sshkey "pubkey"'],
    ['sshkey', { render: 'pubonly' }, '"render" must be'],
    ['x509', { render: { certonly: 'yes' } }, '"render" must be'],
    ['x509', { render: { certonly: true, keyonly: true } }, 'not both'],
    ['plain', { lenght: 32 }, 'no option "lenght"'],
    ['plain', { profile: 'rootpw' }, 'no option "profile"'],
    ['sshkey', { Render: { pubonly: true } }, 'no option "Render"'],
  ])('refuses %s with %j', (format, options, message) => {
    expect(() => checkOptions(format, options)).toThrow(message);
  });

  test("passes over trocla's options for making certificates", () => {
    const names =
      'subject CN O OU L ST C emailAddress ca become_ca keysize hash days serial altnames key_usages';
    expect(checkOptions('x509', Object.fromEntries(names.split(' ').map((name) => [name, 'x'])))).toBe(
      'x509',
    );
  });
});

describe('keys', () => {
  const part = (format: string, stored: string, render: string) =>
    valueOf(secretOf({ [format]: stored }), format, { render: { [render]: true } });

  test.each<[Options, string]>([
    [{}, '2048 .* \\(RSA\\)'],
    [{ type: 'RSA', bits: 1024, passphrase: 'open up' }, '1024 .* \\(RSA\\)'],
    [{ type: 'ecdsa', bits: 384 }, '384 .* \\(ECDSA\\)'],
    [{ type: 'ed25519', comment: 'for backups' }, 'for backups \\(ED25519\\)'],
    [{ type: 'ed25519', passphrase: 'open up' }, 'ED25519'],
  ])('ssh-keygen reads an sshkey of %j', async (options, fingerprint) => {
    const stored = await newValue('sshkey', options);
    const [file, line] = [
      privateFile(await part('sshkey', stored, 'privonly')),
      await part('sshkey', stored, 'pubonly'),
    ];
    const publicOf = (passphrase: unknown = '') =>
      run('ssh-keygen', ['-y', '-P', String(passphrase), '-f', file]).trim();
    expect(publicOf(options.passphrase)).toBe(line);
    if (options.passphrase !== undefined) expect(() => publicOf()).toThrow();
    expect(run('ssh-keygen', ['-l', '-f', '-'], line)).toMatch(new RegExp(fingerprint));
    expect(await storedForm('sshkey', stored)).toBe(stored);
  });

  test('wg agrees on the public key', async () => {
    for (const stored of [
      await newValue('wireguard', {}),
      await storedForm('wireguard', run('wg', ['genkey'])),
    ])
      expect(run('wg', ['pubkey'], await part('wireguard', stored, 'privonly')).trim()).toBe(
        await part('wireguard', stored, 'pubonly'),
      );
  });

  test('a given key must be whole, and its halves must belong together', async () => {
    const [one, other] = [standIn('one', 'sshkey'), standIn('other', 'sshkey')];
    const closed = await part('sshkey', one, 'privonly');
    expect(`${await storedForm('sshkey', closed)} pupistry-stand-in`).toBe(one);
    await expect(storedForm('sshkey', closed + (await part('sshkey', other, 'pubonly')))).rejects.toThrow(
      'does not belong',
    );
    await expect(storedForm('sshkey', await part('sshkey', one, 'pubonly'))).rejects.toThrow(
      'no private key',
    );
    const x509 = (key: string, render: string) => standIn(key, 'x509', { render: { [render]: true } });
    await expect(storedForm('x509', x509('one', 'keyonly') + x509('other', 'certonly'))).rejects.toThrow(
      'does not belong',
    );
    await expect(storedForm('x509', x509('one', 'keyonly'))).rejects.toThrow('no certificate');
    const chain = x509('one', 'certonly') + x509('other', 'certonly');
    expect(
      await part(
        'x509',
        await storedForm('x509', (chain + x509('one', 'keyonly')).replaceAll('\n', ' \r\n')),
        'certonly',
      ),
    ).toBe(chain);
    await expect(storedForm('wireguard', 'hunter2')).rejects.toThrow('not a private key');
  });
});

describe('stand-ins', () => {
  test.each(FORMATS)('%s fits its format, and changes only with the key and the revision', async (format) => {
    const value = standIn('db', format, {}, 'one');
    await storedForm(format, value);
    expect(standIn('db', format, {}, 'one')).toBe(value);
    expect(new Set([value, standIn('db', format, {}, 'two'), standIn('other', format, {}, 'one')]).size).toBe(
      3,
    );
    if (format !== 'x509') expect(value).toMatch(/STANDIN|stand-in|\*00000000/);
    if (format in PINNED) expect(value).toHaveLength(PINNED[format as keyof typeof PINNED].length);
  });

  test('a password has its length and its characters', () => {
    expect(standIn('db', 'plain', { profiles: 'rootpw' })).toMatch(/^STANDIN\w{25}$/);
    expect(standIn('db', 'plain', { charset: 'numeric', length: 6 })).toMatch(/^000\d{3}$/);
  });

  test('the keys are real ones', () => {
    const half = (format: string, render: string) => standIn('db', format, { render: { [render]: true } });
    expect(run('ssh-keygen', ['-y', '-f', privateFile(half('sshkey', 'privonly'))]).trim()).toBe(
      half('sshkey', 'pubonly'),
    );
    expect(run('wg', ['pubkey'], half('wireguard', 'privonly')).trim()).toBe(half('wireguard', 'pubonly'));
    const file = privateFile(half('x509', 'certonly'));
    expect(run('openssl', ['verify', '-check_ss_sig', '-CAfile', file, file])).toContain('OK');
    const certificate = new X509Certificate(half('x509', 'certonly'));
    expect([
      certificate.subject,
      certificate.checkPrivateKey(createPrivateKey(half('x509', 'keyonly'))),
    ]).toEqual(['CN=pupistry-stand-in', true]);
  });
});
