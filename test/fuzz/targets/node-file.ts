import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { ed25519 } from '@noble/curves/ed25519.js';
import { bech32 } from '@scure/base';
import fc from 'fast-check';
import { digLeniently, pickFacts } from '../../../src/facts/paths.js';
import { formatNodeFile, parseNodeFile } from '../../../src/hieracrypt/node-file.js';
import { sshKeyText } from '../../../src/hieracrypt/public-key.js';
import {
  awkwardText,
  bytesOf,
  damaged,
  edited,
  edits,
  joined,
  mostly,
  pick,
  reworded,
  utf8,
  weighted,
  written,
} from '../generators/common.js';
import { depthOf, factName, facts } from '../generators/facts.js';
import { type Target, attempt } from '../target.js';

const PEM = readFileSync(new URL('../generators/certificate.pem', import.meta.url), 'utf8');
const CERTIFICATE = Buffer.from(PEM.replace(/-----.*/g, ''), 'base64');
const POINTS = [1, 2].map((seed) => ed25519.getPublicKey(new Uint8Array(32).fill(seed)));
const SECRET = 'QQQSECRETQQQ';

// Keys are damaged before they are encoded, so that checksums and base64 let them through.
const keyBytes = mostly(
  fc.constantFrom(...POINTS),
  fc.oneof(
    fc.uint8Array({ minLength: 31, maxLength: 33 }),
    fc.constantFrom(0, 1).map((first) => Uint8Array.of(first, ...new Uint8Array(31))),
  ),
  4,
);
const certificate = mostly(
  fc.constant(CERTIFICATE),
  fc.oneof(edits.map((chosen) => edited(CERTIFICATE, chosen))),
  2,
).map(
  (bytes) =>
    `-----BEGIN CERTIFICATE-----\n${bytes.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END CERTIFICATE-----`,
);
const key = weighted(
  [
    4,
    written`${mostly(fc.constant(''), fc.constant('web1 '))}${keyBytes.map(sshKeyText)} ${mostly(pick('root@web1'), awkwardText)}`,
  ],
  [4, keyBytes.map((bytes) => bech32.encodeFromBytes('age', bytes))],
  [3, certificate],
);
const otherLines = joined(
  mostly(
    fc.constantFrom('\n', '# note\n', ' \t\n'),
    written`${fc.oneof(key, awkwardText, pick(`AGE-SECRET-KEY-${SECRET} ssh-rsa ${SECRET}`))}\n`,
    8,
  ),
  2,
);
const json = fc.tuple(facts, fc.nat(2)).map(([value, indent]) => JSON.stringify(value, null, indent));
const texts = written`${otherLines}${key}\n${otherLines}${mostly(json, fc.constant(''))}\n`;

const inputs = fc.record({
  file: weighted(
    [4, texts.map(utf8)],
    [1, reworded(texts, awkwardText).map(utf8)],
    [1, damaged(texts.map(utf8))],
  ),
  paths: fc.array(fc.array(mostly<string | number>(factName, fc.nat(2)), { minLength: 1, maxLength: 2 }), {
    maxLength: 3,
  }),
});

export default {
  round: 500,
  inputs,

  async check({ file, paths }) {
    const node = await attempt(() => {
      try {
        return parseNodeFile(bytesOf(file));
      } catch (error) {
        assert(!String(error).includes(SECRET), 'a message quotes the file');
        throw error;
      }
    });
    if (node === undefined) return false;
    assert(depthOf(node.facts) <= 33);
    assert.equal(formatNodeFile(parseNodeFile(Buffer.from(formatNodeFile(node)))), formatNodeFile(node));
    const picked = pickFacts(node.facts, paths);
    for (const path of paths)
      assert.deepEqual(digLeniently(picked, path) ?? null, digLeniently(node.facts, path) ?? null);
    return true;
  },
} satisfies Target<typeof inputs extends fc.Arbitrary<infer T> ? T : never>;
