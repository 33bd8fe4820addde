// Releases that the Ruby gem published: a manifest, a tarball, and a signature over the tarball.
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { RefusedError, asExpectedError } from '../basics/errors.js';
import { temporaryNameFor, writeFileAtomic } from '../basics/files.js';
import { SHARED_MODULES } from '../format/artifact-index.js';
import { type GemManifest, parseGemManifest } from '../format/gem-manifest.js';
import { LIMITS } from '../format/limits.js';
import { DEFAULT_CHANNEL, shortId } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import type { Settings } from '../settings/schema.js';
import type { Store } from '../store/store.js';
import { knownCopies } from '../trust/anchors.js';
import { exportKeys, hasGnupg } from '../trust/gnupg.js';
import { judgeWithCopies } from '../trust/known-keys.js';
import { type PublicKey, findSubkey, fingerprintOf, readKeys } from '../trust/public-keys.js';
import { issuerOf, keyRefusal, verifyDetached } from '../trust/signature.js';
import type { TrustInputs } from '../trust/signers.js';
import { readIfPresent } from './read-object.js';

/** The first two tar headers, which in our tarballs are always the top directories. */
const FRAME_BYTES = 1024;
const TAMPERED = 'The store was tampered with, or its channel was removed. Push again from a workstation.';

export interface GemRelease {
  kind: 'gem';
  version: string;
  /** Writes the tarball, and leaves no file unless its signature and version are right. */
  download(file: string): Promise<void>;
}

async function readGemManifest(store: Store, key: string): Promise<GemManifest | undefined> {
  const found = await readIfPresent(store, key, LIMITS.gemManifestBytes);
  return found && parseGemManifest(found.bytes, key);
}

/** What the gem's nodes run. It stands for the default channel, and for no other. */
export async function readGemLatest(
  store: Store,
  channel = DEFAULT_CHANNEL,
): Promise<GemManifest | undefined> {
  return channel === DEFAULT_CHANNEL ? readGemManifest(store, objectKeys.gemLatestManifest) : undefined;
}

/** Whether there is such a manifest, readable or not. */
export async function hasGemLatest(store: Store, channel = DEFAULT_CHANNEL): Promise<boolean> {
  return channel === DEFAULT_CHANNEL && (await store.head(objectKeys.gemLatestManifest)) !== undefined;
}

export function gemRelease(
  store: Store,
  version: string,
  settings: Settings,
  trust: TrustInputs,
): GemRelease {
  const what = `the gem's release ${shortId(version)}`;

  async function download(file: string): Promise<void> {
    const check = trust.anchors.unsigned ? undefined : await prepareSignatureCheck();
    const unverified = temporaryNameFor(file);
    try {
      const tarball = store.stream(objectKeys.tarball(version), { maxBytes: LIMITS.tarballBytes });
      await writeFileAtomic(unverified, tarball, { mode: 0o600, durable: false });
      await check?.(unverified);
      // The signature does not cover the version, so an old tarball could otherwise pose as a new one.
      if ((await md5OfContent(unverified, what)) !== version) {
        throw new RefusedError(`The tarball of ${what} does not have that version's checksum.`, {
          advice: TAMPERED,
        });
      }
      await rename(unverified, file);
    } finally {
      await rm(unverified, { force: true });
    }
  }

  async function prepareSignatureCheck(): Promise<(file: string) => Promise<void>> {
    const signature = (await readGemManifest(store, objectKeys.gemManifest(version)))?.gpgsig ?? null;
    if (signature === null) {
      throw new RefusedError(`There is no signature on ${what}.`, {
        advice: 'Publish a signed release. Only general.gpg_disable: true accepts unsigned ones.',
      });
    }
    const { key, copies } = await findSigningKey(await issuerOf(signature, what));
    return async (file) => {
      const content = createReadStream(file);
      const verified = await verifyDetached({ content, signature, what }, key, trust.now).finally(() =>
        content.destroy(),
      );
      const fault = await judgeWithCopies(verified, [key, ...copies], trust.now);
      if (fault !== undefined) throw keyRefusal(what, key, fault);
    };
  }

  async function findSigningKey(issuer: string): Promise<{ key: PublicKey; copies: PublicKey[] }> {
    const { anchors, memory } = trust;
    const held = (await Promise.all(anchors.pinned.map((pin) => knownCopies(pin, anchors, memory)))).flat();
    const fits = (key: PublicKey): boolean =>
      anchors.pinned.includes(fingerprintOf(key)) && !!findSubkey(key, issuer);
    const local = [...held, ...(hasGnupg() ? await exportKeys(settings, issuer) : [])];
    const key = local.find(fits) ?? (await keysInStore(issuer)).find(fits);
    if (key !== undefined)
      return { key, copies: local.filter((copy) => fingerprintOf(copy) === fingerprintOf(key)) };
    throw new RefusedError(`The key ${issuer} that signed ${what} is not trusted here.`, {
      advice: 'If it is yours, put the path of its public key file in general.trusted_keys.',
    });
  }

  /** They count only if their whole fingerprint is pinned. */
  async function keysInStore(issuer: string): Promise<PublicKey[]> {
    const ids = [issuer, ...trust.anchors.pinned].flatMap((id) => [id.slice(-8), id.slice(-16)]);
    const keys: PublicKey[] = [];
    for (const id of new Set([settings.general.gpg_signing_key ?? issuer, ...ids])) {
      const found = await readIfPresent(store, objectKeys.gemPublicKey(id));
      if (found) keys.push(...(await readKeys(found.bytes).catch(() => [])).map((key) => key.toPublic()));
    }
    return keys;
  }

  return { kind: 'gem', version, download };
}

async function md5OfContent(file: string, what: string): Promise<string> {
  const hash = createHash('md5');
  let size = 0;
  let start = Buffer.alloc(0);
  try {
    await pipeline(createReadStream(file), createGunzip(), async (chunks: AsyncIterable<Buffer>) => {
      for await (const chunk of chunks) {
        size += chunk.length;
        if (size > LIMITS.inflatedBytes)
          throw new RefusedError(`The tarball of ${what} inflates past the limit.`);
        hash.update(chunk);
        if (start.length < FRAME_BYTES) start = Buffer.concat([start, chunk]).subarray(0, FRAME_BYTES);
      }
    });
  } catch (cause) {
    throw asExpectedError(cause) ?? new RefusedError(`The tarball of ${what} is damaged.`, { cause });
  }
  // Our tarballs have a gpgsig too. Taken for the gem's, they would escape their statement's fleet, channel and expiry.
  if (start.includes(`${SHARED_MODULES}/`)) {
    throw new RefusedError(`The tarball of ${what} was not made by the gem, so it needs a statement.`, {
      advice: TAMPERED,
    });
  }
  return hash.digest('hex');
}
