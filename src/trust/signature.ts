import { Readable } from 'node:stream';
import { ReadableStream, WritableStream } from 'node:stream/web';
import type { Message, Signature } from 'openpgp';
import { RefusedError } from '../basics/errors.js';
import { formatDuration } from '../basics/units.js';
import { type KeyFault, type PublicKey, describeKey, findKeyFault, fingerprintOf } from './public-keys.js';

/** How far behind the signer's clock ours may be. */
const CLOCK_TOLERANCE_SECONDS = 24 * 3600;

export interface Verified {
  /** Fingerprint of the primary key, and of the key or subkey that made the signature. */
  signer: string;
  signingKey: string;
  /** The signature is good, but its key may no longer sign. The caller must act on this. */
  fault: KeyFault | undefined;
}

export interface Examined extends Verified {
  postdated: RefusedError | undefined;
}

interface Detached {
  content: Content;
  signature: string;
  what: string;
}

export class RevokedKeyError extends RefusedError {}

export type Content = Uint8Array | Readable;

export async function openpgpMessage(content: Content): Promise<Message<Uint8Array>> {
  const { createMessage } = await import('openpgp');
  // Readable.toWeb would read far ahead on Node 20. The cast is because the library's types name the DOM's streams.
  const binary =
    content instanceof Readable ? (ReadableStream.from(content) as unknown as Uint8Array) : content;
  return createMessage({ binary });
}

/** The library hashes a streamed message only as that is read. */
export async function drain(output: unknown): Promise<void> {
  if (!ArrayBuffer.isView(output)) await (output as ReadableStream).pipeTo(new WritableStream());
}

/** The 16-digit id of the key that claims to have made a signature. */
export async function issuerOf(signature: string, what: string): Promise<string> {
  return ((await readSignature(signature, what)).getSigningKeyIDs()[0]?.toHex() ?? '').toUpperCase();
}

/** Checks a detached signature (base64). Whether `key` deserves trust is the caller's question. */
export async function verifyDetached(signed: Detached, key: PublicKey, now: Date): Promise<Verified> {
  const { postdated, ...verified } = await examineDetached(signed, key, now);
  if (postdated !== undefined) throw postdated;
  return verified;
}

/** The same, but a good signature that is dated too far ahead is left to the caller, who must act on `postdated`. */
export async function examineDetached(signed: Detached, key: PublicKey, now: Date): Promise<Examined> {
  const { content, what } = signed;
  const signature = await readSignature(signed.signature, what);
  const [packet] = signature.packets;
  const [signingKey] = packet ? key.getKeys(packet.issuerKeyID) : [];
  if (packet === undefined || signingKey === undefined) throw badSignature(what);
  // A signature, or a new key, may look as if made in the future to a machine whose clock is slow.
  const date = new Date(Math.max(now.getTime(), packet.created?.getTime() ?? 0));
  const fault = await findKeyFault(key, signingKey, date);
  const verified = { signer: fingerprintOf(key), signingKey: fingerprintOf(signingKey), fault };
  try {
    const { verify } = await import('openpgp');
    const result = await verify({
      message: await openpgpMessage(content),
      signature,
      verificationKeys: key,
      format: 'binary',
      date,
      // GnuPG drops a key's old self-signature when its expiry is extended; the key is judged above.
      config: { allowInsecureVerificationWithReformattedKeys: true },
    });
    await drain(result.data);
    // verify() resolves for a bad signature too: only this promise tells.
    if ((await result.signatures[0]?.verified) !== true) throw new Error('no signature');
  } catch (cause) {
    throw fault === undefined || fault.kind === 'expired'
      ? badSignature(what, cause)
      : keyRefusal(what, key, fault);
  }
  return { ...verified, postdated: findPostdating(what, date, now) };
}

export function keyRefusal(what: string, key: PublicKey, fault: KeyFault): RefusedError {
  const advice = {
    expired: 'Check this clock. To go on with that key, extend it with gpg and run "pupistry renew".',
    revoked: 'Publish again with another trusted key: "pupistry push --reset-channel".',
    'subkey revoked': 'Sign with a new subkey: "pupistry renew" says how.',
    unusable: 'Sign with an Ed25519 key, or an RSA key of 2048 bits or more, and no SHA-1.',
  }[fault.kind];
  const Kind = fault.kind.endsWith('revoked') ? RevokedKeyError : RefusedError;
  return new Kind(`Refused the key ${describeKey(key)} that signed ${what}: ${fault.reason}.`, {
    advice,
  });
}

async function readSignature(base64: string, what: string): Promise<Signature> {
  const openpgp = await import('openpgp');
  try {
    const signature = await openpgp.readSignature({ binarySignature: Buffer.from(base64, 'base64') });
    // A text signature would also fit the same content with other line ends.
    const [first, ...others] = signature.packets;
    if (first?.signatureType === openpgp.enums.signature.binary && others.length === 0) return signature;
  } catch (cause) {
    throw badSignature(what, cause);
  }
  throw badSignature(what);
}

export function findPostdating(what: string, signedAt: Date, now: Date): RefusedError | undefined {
  const ahead = (signedAt.getTime() - now.getTime()) / 1000;
  if (ahead <= CLOCK_TOLERANCE_SECONDS) return undefined;
  return new RefusedError(
    `The signature on ${what} is dated ${formatDuration(ahead)} from now, so this clock is slow or the signer's was fast.`,
    {
      advice:
        'Set the wrong clock right. If it was the signer\'s, run "pupistry renew" on a workstation, which says how to go on.',
    },
  );
}

function badSignature(what: string, cause?: unknown): RefusedError {
  // The library has no class or code for these. Its words only add a reason: the refusal stands either way.
  const weakness = /insecure.*|.*too weak.*/i.exec((cause as Error | undefined)?.message ?? '');
  return new RefusedError(`The signature on ${what} is not valid${weakness ? ` (${weakness[0]})` : ''}.`, {
    advice: 'The store may be damaged or tampered with. Run "pupistry verify" on a workstation.',
    cause,
  });
}
