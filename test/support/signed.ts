// Really signed documents, with keys and a clock of their own, for tests that need no store.
import * as openpgp from 'openpgp';
import { sha256 } from '../../src/basics/digest.js';
import type { BootstrapRecord } from '../../src/format/bootstrap-record.js';
import type { SignedText } from '../../src/format/envelope.js';
import type { SignersList } from '../../src/format/signers-list.js';
import type { Statement } from '../../src/format/statement.js';
import { encodeKey, fingerprintOf } from '../../src/trust/public-keys.js';

export const DAY_SECONDS = 24 * 3600;

/** Keys are made, and documents signed, on day 0. */
export function day(number: number) {
  return new Date(Date.UTC(2025, 0, 1) + number * DAY_SECONDS * 1000);
}

export type SigningKey = openpgp.PrivateKey;

export async function signingKey(name: string, { days = 0, subkey = false } = {}): Promise<SigningKey> {
  const { privateKey } = await openpgp.generateKey({
    ...{ type: 'ecc', curve: 'ed25519Legacy', format: 'object', date: day(0) },
    userIDs: [{ name }],
    subkeys: subkey ? [{ sign: true }] : [],
    keyExpirationTime: days * DAY_SECONDS,
  });
  return privateKey;
}

export function revoked(key: SigningKey) {
  return key.revoke(undefined, day(0));
}

export async function withSubkeyRevoked(key: SigningKey) {
  const copy = await openpgp.readPrivateKey({ binaryKey: key.write() });
  copy.subkeys[0] = await copy.subkeys[0].revoke(
    copy.keyPacket as openpgp.SecretKeyPacket,
    undefined,
    day(0),
  );
  return copy;
}

/** `sent` is the copy of the key that travels with the signature. */
export async function signed(
  document: object,
  key: SigningKey,
  { sent = key, date = day(0), asText = false } = {},
): Promise<SignedText> {
  const text = JSON.stringify({ ...document, signedWith: sha256(encodeKey(sent)) });
  const message = await (asText
    ? openpgp.createMessage({ text })
    : openpgp.createMessage({ binary: Buffer.from(text) }));
  const signature = await openpgp.sign({ message, signingKeys: key, detached: true, format: 'binary', date });
  return { text, signature: Buffer.from(signature).toString('base64'), key: encodeKey(sent) };
}

export function unsigned(document: object): SignedText {
  return { text: JSON.stringify(document), signature: null, key: null };
}

const FILE = { sha256: sha256('file'), length: 4 };
const COMMON = { format: 1, fleet: 'ours', published: day(0).toISOString(), signedWith: null } as const;

export const RELEASE = { version: 'a'.repeat(32), tarball: FILE, index: FILE, indexStem: FILE, gpgsig: null };

export function statementOf(sequence: number, changes: Partial<Statement> = {}): Statement {
  return {
    ...COMMON,
    ...{ type: 'pupistry.statement', channel: 'latest', sequence, previous: null, stable: RELEASE },
    ...{ publisher: 'tests', action: 'push', message: null },
    ...{ expires: null, freeze: null, rollbackTo: null, candidate: null },
    ...changes,
  };
}

export function listOf(
  sequence: number,
  keys: SigningKey[],
  changes: Partial<SignersList> = {},
): SignersList {
  return {
    ...COMMON,
    ...{ type: 'pupistry.signers', sequence, expires: null, signedWith: sha256('') },
    keys: keys.map((key) => ({ fingerprint: fingerprintOf(key), name: '' })),
    ...changes,
  };
}

export function recordOf(sequence: number, changes: Partial<BootstrapRecord> = {}): BootstrapRecord {
  const agent = { ...FILE, version: '3.0.0' };
  return { ...COMMON, type: 'pupistry.bootstrap', sequence, agent, runtimes: {}, ...changes };
}
