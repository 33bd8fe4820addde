// A node reads a few envelopes in turn. Their documents are altered before they are signed, and their bytes after.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import * as openpgp from 'openpgp';
import { sha256 } from '../../../src/basics/digest.js';
import { RefusedError } from '../../../src/basics/errors.js';
import { type SignedText, encodeEnvelope, parseEnvelope } from '../../../src/format/envelope.js';
import { encodeGemManifest, parseGemManifest } from '../../../src/format/gem-manifest.js';
import { releaseFor } from '../../../src/format/rollout.js';
import { type Statement, parseStatement, releasesOf } from '../../../src/format/statement.js';
import { emptyTrustMemory, trustMemorySchema } from '../../../src/format/trust-memory.js';
import { acceptEnvelope, learnFromEnvelope } from '../../../src/trust/accept.js';
import { encodeKey, fingerprintOf } from '../../../src/trust/public-keys.js';
import {
  altered,
  awkwardText,
  edited,
  hex,
  mostly,
  orNull,
  pick,
  rareEdits,
  time,
} from '../generators/common.js';
import { type Target, attempt } from '../target.js';

const NOW = new Date('2025-01-01T00:00:00Z');
/** Stand-ins in the documents, since the keys are made anew for each run. */
const [OWN_KEY, LISTED_KEY] = ['c'.repeat(64), 'C'.repeat(40)];

async function newKey(name: string) {
  const options = { userIDs: [{ name }], subkeys: [], date: NOW, format: 'object' as const };
  return (await openpgp.generateKey({ type: 'ecc', curve: 'ed25519Legacy', ...options })).privateKey;
}

const keys = {
  pinned: await newKey('Pinned'),
  listed: await newKey('Listed'),
  stranger: await newKey('Stranger\x1b[2J\n'),
};

const stored = fc.record({ sha256: hex(64), length: fc.nat(9999) });
const release = fc.record({
  version: hex(32),
  tarball: stored,
  index: stored,
  indexStem: stored,
  gpgsig: orNull(pick('AAAA unsigned ')),
});
const shared = {
  format: fc.constant(1),
  fleet: mostly(fc.constant('fleet'), awkwardText, 15),
  sequence: fc.nat(5),
  published: time,
  signedWith: fc.constant(OWN_KEY),
  expires: mostly(fc.constant(null), time, 5),
};
const statement = fc.record({
  ...shared,
  type: fc.constant('pupistry.statement'),
  channel: mostly(fc.constant('latest'), fc.constant('canary'), 20),
  previous: orNull(hex(64)),
  publisher: mostly(fc.constant('me@host'), awkwardText, 3),
  action: fc.constant('push'),
  message: orNull(pick('note')),
  freeze: orNull(fc.record({ reason: pick('why'), since: time })),
  stable: release,
  rollbackTo: orNull(hex(64)),
  candidate: orNull(
    fc.record({
      release,
      percent: fc.nat(100),
      where: fc.array(fc.record({ fact: awkwardText, value: pick('web') }), { maxLength: 1 }),
    }),
  ),
});
const list = fc.record({
  ...shared,
  type: fc.constant('pupistry.signers'),
  keys: fc.subarray(
    [
      { fingerprint: LISTED_KEY, name: 'Listed' },
      { fingerprint: 'D'.repeat(40), name: 'Other' },
    ],
    { minLength: 1 },
  ),
});

const signed = (documents: fc.Arbitrary<unknown>, signers: string) =>
  fc.record({
    document: mostly(documents, altered(documents), 3),
    signer: pick(signers) as fc.Arbitrary<keyof typeof keys>,
    /** Before signing, as the key's holder could. */
    ownKeyEdits: rareEdits(10),
    edits: fc.record({ text: rareEdits(20), signature: rareEdits(8), key: rareEdits(12) }),
  });

const envelope = fc.record({
  statement: signed(mostly<unknown>(statement, list, 30), 'pinned pinned pinned listed listed stranger'),
  signers: orNull(signed(list, 'pinned pinned pinned pinned listed stranger')),
  edits: rareEdits(15),
});
const inputs = fc.record({
  unsigned: fc.boolean(),
  envelopes: fc.array(envelope, { minLength: 1, maxLength: 3 }),
});

type Input = typeof inputs extends fc.Arbitrary<infer T> ? T : never;
type ToSign = Input['envelopes'][number]['statement'];

async function sign({ document, signer, ownKeyEdits, edits }: ToSign, unsigned: boolean) {
  const key = edited(Buffer.from(encodeKey(keys[signer]), 'base64'), ownKeyEdits);
  const text = JSON.stringify(document)
    .replace(OWN_KEY, sha256(key.toString('base64')))
    .replace(LISTED_KEY, fingerprintOf(keys.listed));
  const sent: SignedText = {
    text: edited(Buffer.from(text), edits.text).toString(),
    signature: null,
    key: null,
  };
  if (unsigned) return { text, signer, sent };
  const message = await openpgp.createMessage({ binary: Buffer.from(text) });
  const signature = await openpgp.sign({
    message,
    signingKeys: keys[signer],
    detached: true,
    format: 'binary',
    date: NOW,
  });
  sent.signature = edited(Buffer.from(signature), edits.signature).toString('base64');
  sent.key = edited(key, edits.key).toString('base64');
  return { text, signer, sent };
}

async function checkUses(accepted: Statement, edits: Input['envelopes'][number]['edits']) {
  assert.deepEqual(parseStatement(JSON.stringify(accepted)), accepted);
  // A release is known by its index.
  const { index } = releaseFor(accepted, 'master', { name: 'web1', facts: { role: ['web'] } });
  assert(releasesOf(accepted).some((release) => release.index.sha256 === index.sha256));
  const manifest = encodeGemManifest(accepted);
  assert.equal(parseGemManifest(manifest, 'the manifest').version, accepted.stable.version);
  await attempt(() => parseGemManifest(edited(manifest, edits), 'the manifest'), RefusedError);
}

export default {
  round: 200,
  inputs,

  async check({ unsigned, envelopes }) {
    const anchors = { unsigned, pinned: [fingerprintOf(keys.pinned)], keys: [] };
    let memory = emptyTrustMemory();
    let last: { sequence: number; digest: string; fleet: string; signer: string } | undefined;
    const genuine: Awaited<ReturnType<typeof sign>>[] = [];
    for (const { statement, signers, edits } of envelopes) {
      const [offered, offeredList] = [
        await sign(statement, unsigned),
        signers && (await sign(signers, unsigned)),
      ];
      if (offeredList?.signer === 'pinned') genuine.push(offeredList);
      const result = await attempt(async () => {
        const read = parseEnvelope(
          edited(encodeEnvelope(offered.sent, offeredList?.sent ?? null), edits),
          'the channel',
        );
        const expected = { anchors, now: NOW, channel: 'latest', fleet: null };
        memory = await learnFromEnvelope(read, { ...expected, memory });
        return acceptEnvelope(read, { ...expected, memory });
      }, RefusedError);
      memory = result?.memory ?? memory;
      assert.deepEqual(trustMemorySchema.parse(JSON.parse(JSON.stringify(memory))), memory);
      if (result === undefined) continue;
      const { statement: found, digest } = result.accepted;
      if (!unsigned) {
        const isListed = genuine.some(
          ({ text }) => text === memory.signers?.text && text.includes(fingerprintOf(keys.listed)),
        );
        assert(
          offered.signer === 'pinned' || (offered.signer === 'listed' && isListed),
          'a stranger was believed',
        );
        assert.equal(digest, sha256(offered.text), 'what was believed is not what was signed');
      }
      assert(
        found.channel === 'latest' && found.fleet === (last?.fleet ?? found.fleet),
        'it is for other nodes',
      );
      // The floor of a listed key goes when the key does.
      if (last !== undefined && (unsigned || last.signer === 'pinned'))
        assert(found.sequence > last.sequence || digest === last.digest, 'time was turned back');
      last = { ...found, digest, signer: offered.signer };
      await checkUses(found, envelopes[0].statement.edits.signature);
    }
    return last !== undefined;
  },
} satisfies Target<Input>;
