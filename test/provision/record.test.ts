import { expect, test } from '@jest/globals';
import { RefusedError } from '../../src/basics/errors.js';
import { encodeRecordFile } from '../../src/format/bootstrap-record.js';
import { type SignedText, encodeSignersFile } from '../../src/format/envelope.js';
import { objectKeys } from '../../src/format/object-keys.js';
import { NewerFormatError } from '../../src/format/versioned.js';
import { acceptRecord, rememberedRecord } from '../../src/provision/bootstrap/record.js';
import { openStore } from '../../src/store/open.js';
import { encodeKey, fingerprintOf } from '../../src/trust/public-keys.js';
import { Workstation } from '../../src/workstation/workstation.js';
import { testContext } from '../support/context.js';
import { scratch } from '../support/scratch.js';
import {
  type SigningKey,
  day,
  listOf,
  recordOf,
  revoked,
  signed,
  signingKey,
  statementOf,
  unsigned,
  withSubkeyRevoked,
} from '../support/signed.js';

const [owner, colleague, stranger] = await Promise.all(
  ['Owner', 'Colleague', 'Stranger'].map((name) => signingKey(name)),
);
const brief = await signingKey('Brief', { days: 5 });
const withSubkey = await signingKey('With a subkey', { subkey: true });

const by = (key: SigningKey, ...of: Parameters<typeof recordOf>) => signed(recordOf(...of), key);

async function machine(general = {}) {
  const trusted_keys = [owner, brief, withSubkey].map(fingerprintOf);
  const context = testContext({
    general: { store_path: scratch(), fleet_id: 'ours', trusted_keys, ...general },
  });
  const store = await openStore(context, 'workstation');
  const workstation = await Workstation.open({ ...context, now: () => day(6) }, store);
  return {
    store,
    accept: (record: SignedText) => acceptRecord(workstation, encodeRecordFile(record)),
    floor: async () => (await rememberedRecord(workstation))?.sequence,
    list: async (...of: Parameters<typeof listOf>) =>
      store.write(objectKeys.signers, encodeSignersFile(await signed(listOf(...of), owner))),
    hasSeen: (key: SigningKey) =>
      workstation.remember({ ...workstation.memory, keys: { [fingerprintOf(key)]: [encodeKey(key)] } }),
  };
}

test.each<[string, string, () => Promise<SignedText>]>([
  ['with no signature', 'There is no signature', async () => unsigned(recordOf(5))],
  ['by a stranger', 'is not trusted here', () => by(stranger, 5)],
  ['for another fleet', 'for fleet "theirs"', () => by(owner, 5, { fleet: 'theirs' })],
])('a record %s is refused, with the advice to publish again', async (_name, reason, make) => {
  await expect((await machine()).accept(await make())).rejects.toMatchObject({
    exitCode: 3,
    message: expect.stringContaining(reason),
    advice: expect.stringContaining('bootstrap --publish'),
  });
});

test.each<[string, string, () => Promise<SignedText>]>([
  ['that is forged', 'is not valid', () => signed(recordOf(5), stranger, { sent: owner })],
  ['that is a statement', 'Cannot read the record', () => signed(statementOf(5), owner)],
  ['by an expired key', 'it expired on', () => by(brief, 5)],
  [
    'whose key had its revocation cut',
    'altered after signing',
    async () => ({
      ...(await signed(recordOf(5), owner, { sent: await revoked(owner) })),
      key: encodeKey(owner),
    }),
  ],
])('a record %s is refused, and not remembered', async (_name, reason, make) => {
  const here = await machine();
  const attempt = here.accept(await make());
  await expect(attempt).rejects.toThrow(reason);
  await expect(attempt).rejects.toThrow(RefusedError);
  expect(await here.floor()).toBeUndefined();
});

test.each([
  ['key', revoked],
  ['subkey', withSubkeyRevoked],
])('a %s that is known to be revoked signs no record, and its floor falls', async (_name, revoke) => {
  const here = await machine();
  await here.accept(await by(withSubkey, 900));
  await here.hasSeen(await revoke(withSubkey));
  await expect(here.accept(await by(withSubkey, 901))).rejects.toThrow('is revoked');
  expect((await here.accept(await by(owner, 5))).sequence).toBe(5);
});

test('the same record or a higher one passes, and no other', async () => {
  const [here, record] = [await machine(), await by(owner, 5)];
  await here.accept(record);
  await here.accept(record);
  for (const replay of [await by(owner, 4), await by(owner, 5, { published: day(1).toISOString() })])
    await expect(here.accept(replay)).rejects.toThrow('this machine has seen');
  expect(await here.floor()).toBe(5);
  await here.accept(await by(owner, 6));
  expect(await here.floor()).toBe(6);
});

test('records that differ only in keys that we do not know are the same record', async () => {
  const here = await machine();
  const first = await here.accept(await by(owner, 5));
  expect(await here.accept(await signed({ ...recordOf(5), later: true }, owner))).toEqual(first);
});

test('a listed key signs until it is removed, and an old list does not bring it back', async () => {
  const here = await machine();
  await here.list(1, [colleague]);
  await here.accept(await by(colleague, 900));
  await expect(here.accept(await by(stranger, 901))).rejects.toThrow('is not trusted here');
  await here.list(2, []);
  expect(await here.floor()).toBeUndefined();
  await here.list(1, [colleague]);
  await expect(here.accept(await by(colleague, 901))).rejects.toThrow('is not trusted here');
});

test("another fleet's list lets nobody sign", async () => {
  const here = await machine();
  await here.list(1, [colleague], { fleet: 'theirs' });
  await expect(here.accept(await by(colleague, 5))).rejects.toThrow('is not trusted here');
});

test('an expired list stops its keys before their record is read, and not pinned ones', async () => {
  const here = await machine();
  await here.list(1, [colleague, owner], { expires: day(5).toISOString() });
  for (const record of [await by(colleague, 5), await signed({ format: 2 }, colleague)])
    await expect(here.accept(record)).rejects.toThrow('The signers list expired');
  expect((await here.accept(await by(owner, 5))).sequence).toBe(5);
});

test("a pinned key's record needs no signers list, not even one that can be read", async () => {
  const here = await machine();
  await here.store.write(objectKeys.signers, Buffer.from('{"format":99}'));
  expect((await here.accept(await by(owner, 5))).sequence).toBe(5);
  await expect(here.accept(await by(colleague, 6))).rejects.toThrow(NewerFormatError);
});

test('without signatures, the fleet and the floor still hold', async () => {
  const here = await machine({ gpg_disable: true, trusted_keys: [] });
  await here.accept(unsigned(recordOf(5)));
  await expect(here.accept(unsigned(recordOf(4)))).rejects.toThrow('this machine has seen');
  await expect(here.accept(unsigned(recordOf(6, { fleet: 'theirs' })))).rejects.toThrow('for fleet');
});
