import { UsageError } from '../basics/errors.js';
import { learnRevocations } from '../trust/known-keys.js';
import { describeKey, fingerprintOf } from '../trust/public-keys.js';
import { type Signer, openSigner } from '../trust/signer.js';
import type { Workstation } from './workstation.js';

/** This workstation's key, unless nodes would refuse it. */
export async function openTrustedSigner(workstation: Workstation): Promise<Signer> {
  const { pinned } = workstation.anchors;
  const { list } = await workstation.signersList(await workstation.findFleet());
  const listed = list?.list.keys.map(({ fingerprint }) => fingerprint) ?? [];
  const signer = await openSigner(workstation.context, [...pinned, ...listed], workstation.now());
  await workstation.remember(await learnRevocations(workstation.memory, signer.key, workstation.now()));
  if (pinned.includes(fingerprintOf(signer.key))) return signer;
  if (!listed.includes(fingerprintOf(signer.key))) {
    throw new UsageError(
      `Nodes would refuse your key ${describeKey(signer.key)}: it is neither pinned nor in the signers list.`,
      {
        advice:
          'Have the holder of a pinned key run "pupistry keys add", or put it in general.trusted_keys everywhere.',
      },
    );
  }
  if (list?.lapsed) throw list.lapsed;
  return signer;
}
