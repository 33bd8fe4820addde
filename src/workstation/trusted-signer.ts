import { UsageError } from '../basics/errors.js';
import { findLapse, trustedSigners } from '../trust/authority.js';
import { learnRevocations } from '../trust/known-keys.js';
import { describeKey, fingerprintOf } from '../trust/public-keys.js';
import { type Signer, openSigner } from '../trust/signer.js';
import type { Workstation } from './workstation.js';

/** This workstation's key, unless nodes would refuse it. Null under `gpg_disable`. */
export async function openTrustedSigner(workstation: Workstation): Promise<Signer | null> {
  const { anchors } = workstation;
  if (anchors.unsigned) return null;
  const { list } = await workstation.signersList(await workstation.findFleet());
  const trusted = trustedSigners(anchors, list);
  const signer = await openSigner(workstation.context, trusted, workstation.now());
  await workstation.remember(await learnRevocations(workstation.memory, signer.key, workstation.now()));
  if (!trusted.includes(fingerprintOf(signer.key))) {
    throw new UsageError(
      `Nodes would refuse your key ${describeKey(signer.key)}: it is neither pinned nor in the signers list.`,
      {
        advice:
          'Have the holder of a pinned key run "pupistry keys add", or put it in general.trusted_keys everywhere.',
      },
    );
  }
  const lapse = findLapse(fingerprintOf(signer.key), anchors, list);
  if (lapse !== undefined) throw lapse;
  return signer;
}
