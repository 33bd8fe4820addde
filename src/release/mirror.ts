// The gem's manifests, kept equal to the stable release of the default channel.
import { isDeepStrictEqual } from 'node:util';
import { PupistryError } from '../basics/errors.js';
import { settleAll } from '../basics/tasks.js';
import { encodeGemManifest, parseGemManifest } from '../format/gem-manifest.js';
import { DEFAULT_CHANNEL } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import type { Statement } from '../format/statement.js';
import { signingKeyId } from '../settings/schema.js';
import type { Store } from '../store/store.js';
import { type PublicKey, findSubkey } from '../trust/public-keys.js';
import { issuerOf } from '../trust/signature.js';
import type { Workstation } from '../workstation/workstation.js';
import { readSmall, writeIfOther } from './writes.js';

const MOST_ROUNDS = 20;

/** Writes what is missing or wrong, and says whether anything was. For a release that `isNew` to the channel, all is. */
export async function updateMirror(
  workstation: Workstation,
  published: Statement,
  isNew = false,
): Promise<boolean> {
  if (published.channel !== DEFAULT_CHANNEL) return false;
  const { store } = workstation;
  if (!isNew && (await isMirrored(store, published))) return false;
  let statement = published;
  for (let round = 0; round < MOST_ROUNDS; round += 1) {
    for (const key of manifestKeys(statement)) await store.write(key, encodeGemManifest(statement));
    // A later push may have mirrored before we did, and we would have just undone it.
    const [live, stands] = await settleAll([workstation.read(DEFAULT_CHANNEL), isMirrored(store, statement)]);
    const isSame = live === undefined || isDeepStrictEqual(live.statement.stable, statement.stable);
    statement = live?.statement ?? statement;
    if (isSame ? stands : await isMirrored(store, statement)) return true;
  }
  throw new PupistryError("The gem's manifests keep changing.", {
    advice: 'See whether something still pushes with the gem.',
  });
}

export async function isMirrored(store: Store, statement: Statement): Promise<boolean> {
  const [own, latest] = await Promise.all(manifestKeys(statement).map((key) => readSmall(store, key)));
  if (own === undefined || latest === undefined || !own.equals(latest)) return false;
  try {
    const { version, gpgsig } = parseGemManifest(own, objectKeys.gemLatestManifest);
    return version === statement.stable.version && gpgsig === statement.stable.gpgsig;
  } catch {
    return false;
  }
}

/** A gem node that lacks the signer's key imports it from the store, by the id in its settings. */
export async function publishPublicKey(
  { store, context }: Workstation,
  key: PublicKey,
  gpgsig: string,
): Promise<void> {
  const issuer = await issuerOf(gpgsig, 'the tarball');
  if (findSubkey(key, issuer) === undefined) return;
  const configured = signingKeyId(context.settings) ?? '';
  const isShort = [8, 16].includes(configured.length);
  if (isShort && !issuer.endsWith(configured)) {
    context.log.warn(
      `The key that signed is ${issuer}, so gem nodes with gpg_signing_key ${configured} will refuse the release.`,
    );
  }
  const asWritten = context.settings.general.gpg_signing_key ?? '';
  const ids = isShort && issuer.endsWith(configured) ? [asWritten] : [issuer.slice(-8), issuer];
  const armored = Buffer.from(key.armor());
  await settleAll(ids.map((id) => writeIfOther(store, objectKeys.gemPublicKey(id), armored)));
}

/** In the gem's order: its nodes learn the version from the second, then read the first. */
function manifestKeys({ stable }: Statement): string[] {
  return [objectKeys.gemManifest(stable.version), objectKeys.gemLatestManifest];
}
