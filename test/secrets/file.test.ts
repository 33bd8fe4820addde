import { describe, expect, test } from '@jest/globals';
import { Decrypter, Encrypter, type Stanza, armor } from 'age-encryption';
import fc from 'fast-check';
import { type SecretHeader, keyOfPath, keyProblem, secretPath } from '../../src/format/secret.js';
import { parsePublicKey } from '../../src/hieracrypt/public-key.js';
import { WrongIdentityError, newSecret, openSecret, readHeader, sealSecret } from '../../src/secrets/file.js';
import { unwrapAs, wrapFor } from '../../src/secrets/stanzas.js';
import { newOperator, run } from './checkout.js';

const [ssh, age, stranger] = [newOperator('ssh'), newOperator('age'), newOperator('ssh')];
const secret = newSecret('db', { plain: 'pässword\r\n' });
const file = await sealSecret(secret, [ssh.recipient, age.recipient]);

describe('paths', () => {
  test.each([
    ['app_db.v2', 'app_db.v2'],
    ['hiera/roles/web/db', 'hiera%2Froles%2Fweb%2Fdb'],
    ['mysql::Root', 'mysql%3A%3A%52oot'],
    ['../x', '%2E.%2Fx'],
    ['nul', '%6Eul'],
    ['é%', '%C3%A9%25'],
  ])('%s', (key, name) => {
    expect(secretPath(key)).toBe(`pupistry/secrets/${name}.age`);
    expect(keyOfPath(secretPath(key))).toBe(key);
  });

  test('no two keys share a file where case is ignored', () => {
    const key = fc.string({ unit: fc.constantFrom(...'aA%41/.'), minLength: 1, maxLength: 3 });
    const apart = (one: string, other: string) =>
      one === other || secretPath(one).toLowerCase() !== secretPath(other).toLowerCase();
    fc.assert(fc.property(key, key, apart), { seed: 17, numRuns: 3000 });
  });

  test.each(['Db.age', '%64b.age', 'a%2fb.age', 'a/b.age', '%.age', 'db.txt', '.age'])(
    '%s is no key',
    (name) => {
      expect(keyOfPath(`pupistry/secrets/${name}`)).toBeUndefined();
    },
  );

  test.each(['', 'a'.repeat(201), 'A'.repeat(67), 'a\nb', 'db\r', ' db', 'a\u200bb', '\ud800'])(
    'key %# is refused',
    (key) => {
      expect(keyProblem(key)).toBeDefined();
      expect(() => secretPath(key)).toThrow('cannot be the key');
    },
  );
});

test.each([
  ['an SSH key', ssh],
  ['an age identity', age],
])('%s opens it, with us and with age, whatever git did to its line endings', async (_, operator) => {
  for (const bytes of [file, Buffer.from(String(file).replaceAll('\n', '\r\n'))]) {
    expect(JSON.parse(run('age', ['-d', '-i', operator.file], bytes))).toEqual(secret);
    expect(await openSecret(bytes, 'db', await operator.identity())).toEqual(secret);
  }
});

test.each([
  ['ssh-ed25519', ssh],
  ['X25519', age],
])("we unwrap age's own %s stanza", async (_, operator) => {
  const identity = await operator.identity();
  const decrypter = new Decrypter();
  decrypter.addIdentity({
    unwrapFileKey: ([stanza]: Stanza[]) => unwrapAs(identity, operator.recipient, stanza!),
  });
  expect(
    await decrypter.decrypt(armor.decode(run('age', ['-a', '-r', operator.recipient], 'hello')), 'text'),
  ).toBe('hello');
});

test('spaces at the ends of lines do no harm', () => {
  expect(readHeader(Buffer.from(String(file).replaceAll('\n', ' \n')))).toEqual(readHeader(file));
});

test('an SSH key opens a file that names it in its age form', async () => {
  const sealed = await sealSecret(secret, [parsePublicKey(ssh.line).recipient]);
  expect(await openSecret(sealed, 'db', await ssh.identity())).toEqual(secret);
});

test('the header has the revision, the formats and the recipients, and nothing of the value', () => {
  expect(readHeader(file)).toEqual({
    format: 1,
    revision: secret.revision,
    formats: ['plain'],
    recipients: [age.recipient, ssh.recipient],
  });
});

describe('refusals', () => {
  const open = async (bytes: Buffer | string, key = 'db') =>
    openSecret(Buffer.from(bytes), key, await ssh.identity());

  async function crafted(
    change: Partial<Record<keyof SecretHeader, unknown>>,
    content = JSON.stringify(secret),
    readers = [ssh],
  ) {
    const header = { ...readHeader(file), recipients: [ssh.recipient], ...change };
    const encrypter = new Encrypter();
    encrypter.addRecipient({
      wrapFileKey: (key) => [
        ...readers.map(({ recipient }) => wrapFor(recipient, key)),
        { args: ['pupistry-secret'], body: Buffer.from(JSON.stringify(header)) },
      ],
    });
    return armor.encode(await encrypter.encrypt(content));
  }

  test('another identity', async () => {
    await expect(openSecret(file, 'db', await stranger.identity())).rejects.toThrow(WrongIdentityError);
  });

  test("a file under another key's name", async () => {
    await expect(open(file, 'other')).rejects.toThrow('other.age: it holds the secret "db"');
  });

  test('a header that is not true', async () => {
    expect(await open(await crafted({}))).toEqual(secret);
    for (const change of [
      { revision: '0'.repeat(32) },
      { formats: ['mysql'] },
      { expires: '2030-01-01T00:00:00Z' },
    ])
      await expect(open(await crafted(change))).rejects.toThrow('does not match');
    await expect(open(await crafted({}, undefined, [ssh, stranger]))).rejects.toThrow('damaged');
  });

  test('a later format', async () => {
    await expect(open(await crafted({ format: 2 }))).rejects.toThrow('it has format 2');
  });

  test('content that is not ours, without quoting it', async () => {
    await expect(open(await crafted({}, 'hunter2'))).rejects.toThrow(/^[^2]*not a secret of this format.$/);
  });

  test('a file from plain age, with advice', async () => {
    const armoured = run('age', ['-a', '-r', ssh.recipient], 'x');
    for (const bytes of [armoured, Buffer.from(armor.decode(armoured))])
      await expect(open(bytes)).rejects.toMatchObject({
        advice: expect.stringContaining('pupistry secrets set'),
      });
  });

  test('a merge conflict, a cut file and a huge one', async () => {
    await expect(open(`<<<<<<< HEAD\n${file}=======\n`)).rejects.toThrow('merge conflict');
    await expect(open(file.subarray(0, 300))).rejects.toThrow('not a whole age file');
    await expect(open('A'.repeat(600_000))).rejects.toThrow('larger than 512 KiB');
  });

  test('any changed byte', async () => {
    const [bytes, identity] = [armor.decode(String(file)), await ssh.identity()];
    for (let offset = 0; offset < bytes.length; offset += 7) {
      const changed = armor.encode(bytes.map((byte, at) => (at === offset ? byte ^ 1 : byte)));
      await expect(openSecret(Buffer.from(changed), 'db', identity)).rejects.toThrow(
        'pupistry/secrets/db.age: ',
      );
    }
  });
});
