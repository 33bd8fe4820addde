// Each step of "Accepting a channel" in docs/format.md.
import { describe, expect, test } from '@jest/globals';
import { readPrivateKey } from 'openpgp';
import { sha256 } from '../../src/basics/digest.js';
import { RefusedError } from '../../src/basics/errors.js';
import type { SignedText } from '../../src/format/envelope.js';
import { emptyTrustMemory } from '../../src/format/trust-memory.js';
import { acceptEnvelope, examineEnvelope, learnFromEnvelope } from '../../src/trust/accept.js';
import { encodeKey, fingerprintOf } from '../../src/trust/public-keys.js';
import {
  type SigningKey,
  day,
  listOf,
  revoked,
  signed,
  signingKey,
  statementOf,
  unsigned,
  withSubkeyRevoked,
} from '../support/signed.js';

const [owner, spare, colleague, stranger] = await Promise.all(
  ['Owner', 'Spare', 'Colleague', 'Stranger'].map((name) => signingKey(name)),
);
const brief = await signingKey('Brief', { days: 5 });
const withSubkey = await signingKey('With a subkey', { subkey: true });
const huge = await readPrivateKey({ binaryKey: owner.write() });
huge.users = Array(1000).fill(huge.users[0]);

const by = (key: SigningKey, ...of: Parameters<typeof statementOf>) => signed(statementOf(...of), key);
const list = (...of: Parameters<typeof listOf>) => signed(listOf(...of), owner);

/** Reads envelopes as a node does, and remembers what a node would. */
function machine(...pinned: SigningKey[]) {
  const state = {
    anchors: { unsigned: false, pinned: pinned.map(fingerprintOf), keys: [] as SigningKey[] },
    memory: emptyTrustMemory(),
    now: day(1),
    channel: 'latest',
    fleet: null as string | null,
  };
  async function learn(statement: SignedText, signers: SignedText | null = null) {
    const envelope = { format: 1 as const, statement, signers };
    state.memory = await learnFromEnvelope(envelope, state);
    return envelope;
  }
  return Object.assign(state, {
    async accept(...offer: Parameters<typeof learn>) {
      const { accepted, memory } = await acceptEnvelope(await learn(...offer), state);
      state.memory = memory;
      return accepted;
    },
    examine: async (...offer: Parameters<typeof learn>) => examineEnvelope(await learn(...offer), state),
  });
}

async function expectRefusal(attempt: Promise<unknown>, reason: string | RegExp) {
  await expect(attempt).rejects.toThrow(reason);
  await expect(attempt).rejects.toThrow(RefusedError);
}

describe('a statement', () => {
  test('by a pinned key is accepted, and sets the fleet and the floor', async () => {
    const [node, statement] = [machine(spare, owner), await by(owner, 5)];
    const [signer, digest] = [fingerprintOf(owner), sha256(statement.text)];
    expect(await node.accept(statement)).toEqual({
      statement: JSON.parse(statement.text),
      ...{ digest, signer, signingKey: signer, signerName: 'Owner', expired: false },
    });
    expect(node.memory).toEqual({
      ...emptyTrustMemory(),
      fleet: 'ours',
      floors: [{ fleet: 'ours', channel: 'latest', sequence: 5, digest, signer, signingKey: signer }],
      keys: { [signer]: [encodeKey(owner)] },
    });
  });

  const good = () => by(owner, 5);
  test.each<[string, string, () => Promise<SignedText>]>([
    ['with no signature', 'There is no signature', async () => unsigned(statementOf(5))],
    ['by a stranger', 'is not trusted here', () => by(stranger, 5)],
    [
      "by a stranger under the owner's key",
      'not valid',
      () => signed(statementOf(5), stranger, { sent: owner }),
    ],
    ['with other text', 'not valid', async () => ({ ...(await good()), text: (await by(owner, 6)).text })],
    ['with a text signature', 'not valid', () => signed(statementOf(5), owner, { asText: true })],
    ['with a damaged key', 'is damaged', async () => ({ ...(await good()), key: 'AAAA' })],
    ['with a huge key', 'far too large', () => signed(statementOf(5), owner, { sent: huge })],
    [
      'whose key had its revocation cut',
      'altered after signing',
      async () => ({
        ...(await signed(statementOf(5), owner, { sent: await revoked(owner) })),
        key: encodeKey(owner),
      }),
    ],
    ['that is a signers list', 'Cannot read the statement', () => list(5, [])],
    ['for another channel', 'signed for channel canary', () => by(owner, 5, { channel: 'canary' })],
  ])('%s is refused', async (_name, reason, make) => {
    await expectRefusal(machine(owner).examine(await make()), reason);
  });

  test('signed days from now is refused, and sets no floor on a node', async () => {
    const node = machine(owner);
    await expectRefusal(node.accept(await signed(statementOf(5), owner, { date: day(3) })), 'from now');
    expect(node.memory.floors).toEqual([]);
  });

  test('with no signature is named as the fault before its list is', async () => {
    const attempt = machine(owner).examine(unsigned(statementOf(5)), unsigned(listOf(1, [])));
    await expectRefusal(attempt, 'no signature on channel latest');
  });

  test('must be for the fleet in the settings, or else for the first one accepted', async () => {
    const [node, theirs] = [machine(owner), await by(owner, 9, { fleet: 'theirs' })];
    await node.accept(await by(owner, 5));
    await expectRefusal(node.examine(theirs), 'for fleet "theirs", not "ours"');
    node.fleet = 'theirs';
    await expectRefusal(node.examine(await by(owner, 6)), 'for fleet "ours", not "theirs"');
    expect((await node.accept(theirs)).statement.fleet).toBe('theirs');
  });

  test('that has expired is genuine, and marked', async () => {
    const statement = await by(owner, 5, { expires: day(1).toISOString() });
    expect((await machine(owner).accept(statement)).expired).toBe(true);
  });

  test('is told from its subkey being pinned in place of its key', async () => {
    const node = machine();
    node.anchors.pinned = [fingerprintOf(withSubkey.subkeys[0])];
    await expect(node.accept(await by(withSubkey, 5))).rejects.toMatchObject({
      advice: expect.stringContaining('which is a subkey'),
    });
  });
});

describe('the floor', () => {
  test('lets the same statement and a higher one pass, and no other, whichever trusted key signed', async () => {
    const [node, statement] = [machine(owner, spare), await by(owner, 5)];
    await node.accept(statement);
    await node.accept(statement);
    await expectRefusal(node.accept(await by(owner, 4)), 'an older statement (sequence 4)');
    await expectRefusal(node.accept(await by(owner, 5, { message: 'x' })), 'a different statement');
    await expectRefusal(node.accept(await by(spare, 4)), 'an older statement');
    await node.accept(await by(spare, 6));
    await expectRefusal(node.accept(statement), 'already seen (sequence 6)');
  });

  test('belongs to one channel of one fleet', async () => {
    const node = machine(owner);
    await node.accept(await by(owner, 5));
    node.channel = 'canary';
    await node.accept(await by(owner, 2, { channel: 'canary' }));
    node.fleet = 'theirs';
    await node.accept(await by(owner, 1, { channel: 'canary', fleet: 'theirs' }));
    expect(node.memory.floors.map(({ sequence }) => sequence)).toEqual([5, 2, 1]);
  });

  test('falls when its key is no longer pinned, listed or unrevoked', async () => {
    const node = machine(owner, spare, withSubkey);
    await node.accept(await by(spare, 900));
    node.anchors.pinned = [owner, withSubkey].map(fingerprintOf);
    await node.accept(await by(colleague, 800), await list(1, [colleague]));
    await expectRefusal(node.accept(await by(owner, 5)), 'an older statement');
    await node.accept(await by(withSubkey, 700), await list(2, []));
    node.anchors.keys = [await withSubkeyRevoked(withSubkey)];
    await node.accept(await by(owner, 5));
    expect(node.memory.floors.map(({ sequence }) => sequence)).toEqual([5]);
  });

  test('holds without signatures too', async () => {
    const node = machine();
    node.anchors.unsigned = true;
    expect((await node.accept(unsigned(statementOf(5)))).signer).toBeNull();
    await expectRefusal(node.accept(unsigned(statementOf(4))), 'an older statement');
    await expectRefusal(node.accept(unsigned(statementOf(6, { channel: 'canary' }))), 'channel canary');
  });
});

describe('a key', () => {
  test('that a pinned file revokes is refused beyond any overruling', async () => {
    const node = machine(owner);
    node.anchors.keys = [await revoked(owner)];
    await expectRefusal(node.examine(await by(owner, 5)), 'it is revoked');
  });

  test('stays revoked once a refused envelope has shown that it is', async () => {
    const node = machine(owner);
    const showing = await signed(statementOf(5), owner, { sent: await revoked(owner) });
    await expectRefusal(node.accept(showing), 'it is revoked');
    await expectRefusal(node.accept(await by(owner, 6)), 'it is revoked');
  });

  test('whose subkey is revoked is a doubt, and raises no floor', async () => {
    const node = machine(withSubkey);
    node.anchors.keys = [await withSubkeyRevoked(withSubkey)];
    const { doubts, memory } = await node.examine(await by(withSubkey, 5));
    expect(doubts.map(String)).toEqual([expect.stringMatching(/its subkey \w+ is revoked/)]);
    expect(memory.floors).toEqual([]);
  });

  test('is judged as of now, and doubts come in a fixed order', async () => {
    const [node, expires] = [machine(owner), day(5).toISOString()];
    await node.accept(await by(brief, 5), await list(2, [brief], { expires }));
    node.now = day(6);
    const { doubts } = await node.examine(await by(brief, 4), await list(1, [brief]));
    const reasons = ['an older statement', 'has seen that of', 'it expired on', 'The signers list expired'];
    expect(doubts.map(String)).toEqual(reasons.map((reason) => expect.stringContaining(reason)));
  });
});

describe('a signers list', () => {
  test('lets its keys sign and no others, and applies when it is left out', async () => {
    const node = machine(owner);
    await node.accept(await by(colleague, 5), await list(1, [colleague]));
    expect((await node.accept(await by(colleague, 6))).signer).toBe(fingerprintOf(colleague));
    await expectRefusal(node.examine(await by(stranger, 7)), 'is not trusted here');
  });

  test('counts for nothing unless a pinned key signed it', async () => {
    const node = machine(owner);
    await node.accept(await by(colleague, 5), await list(1, [colleague]));
    for (const key of [stranger, colleague]) {
      const theirs = await signed(listOf(2, [stranger]), key);
      await expectRefusal(node.examine(await by(stranger, 6), theirs), 'is not trusted here');
      await node.accept(await by(owner, 6), theirs);
    }
  });

  test.each<[string, string, () => Promise<SignedText>]>([
    ['with no signature', 'no signature on the signers list', async () => unsigned(listOf(1, []))],
    [
      'that is forged',
      'the signers list is not valid',
      () => signed(listOf(1, []), stranger, { sent: owner }),
    ],
    ['that is a statement', 'Cannot read the signers list', () => by(owner, 1)],
    ['of another fleet', 'list is for fleet "theirs"', () => list(1, [], { fleet: 'theirs' })],
  ])("%s spoils even a pinned key's statement", async (_name, reason, make) => {
    await expectRefusal(machine(owner).examine(await by(owner, 5), await make()), reason);
  });

  test('that is older, or as old with other text, does not replace the one remembered', async () => {
    const [node, newest] = [machine(owner), await list(2, [])];
    await node.accept(await by(owner, 5), newest);
    await node.accept(await by(owner, 5), await signed(listOf(2, []), owner, { date: day(0.5) }));
    for (const sequence of [1, 2]) {
      const old = await list(sequence, [colleague]);
      await expectRefusal(node.accept(await by(owner, 6), old), 'has seen that of');
      await expectRefusal(node.examine(await by(colleague, 6), old), 'is not trusted here');
    }
    expect(node.memory.signers?.text).toBe(newest.text);
  });

  test('is remembered even when its statement is refused', async () => {
    const node = machine(owner);
    await node.accept(await by(colleague, 5), await list(1, [colleague]));
    await expectRefusal(node.accept(await by(stranger, 6), await list(2, [])), 'is not trusted here');
    await expectRefusal(node.accept(await by(colleague, 7)), 'is not trusted here');
  });

  test('that has expired, or whose key has, stops its keys but not pinned ones', async () => {
    const expired = await list(1, [colleague, owner], { expires: day(5).toISOString() });
    for (const signers of [expired, await signed(listOf(1, [colleague, owner]), brief)]) {
      const node = machine(owner, brief);
      await node.accept(await by(colleague, 5), signers);
      node.now = day(6);
      await expectRefusal(node.accept(await by(colleague, 6)), 'expired on');
      await node.accept(await by(owner, 6), signers);
    }
  });

  test('of another fleet is not remembered, and ours does not follow the machine to another', async () => {
    const [node, ours] = [machine(owner), await list(1, [colleague])];
    await node.accept(await by(colleague, 5), ours);
    await expectRefusal(node.accept(await by(owner, 6), await list(9, [], { fleet: 'theirs' })), 'for fleet');
    expect(node.memory.signers).toEqual(ours);
    node.fleet = 'theirs';
    await expectRefusal(node.accept(await by(colleague, 1, { fleet: 'theirs' })), 'is not trusted here');
    await node.accept(await by(owner, 1, { fleet: 'theirs' }));
  });

  test('falls with the subkey that signed it', async () => {
    const node = machine(withSubkey);
    await node.accept(await by(colleague, 5), await signed(listOf(1, [colleague]), withSubkey));
    node.anchors.keys = [await withSubkeyRevoked(withSubkey)];
    await expectRefusal(node.examine(await by(colleague, 6)), 'is not trusted here');
  });

  test('falls with the key that signed it', async () => {
    const [unpinning, revoking] = [machine(owner, spare), machine(owner, spare)];
    for (const node of [unpinning, revoking])
      await node.accept(await by(colleague, 5), await list(9, [colleague]));
    unpinning.anchors.pinned = [fingerprintOf(spare)];
    revoking.anchors.keys = [await revoked(owner)];
    for (const node of [unpinning, revoking]) {
      await expectRefusal(node.examine(await by(colleague, 6)), 'is not trusted here');
      await node.accept(await by(stranger, 6), await signed(listOf(1, [stranger]), spare));
    }
  });
});
