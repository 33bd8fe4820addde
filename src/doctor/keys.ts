import { plural } from '../basics/text.js';
import { type Expiry, describeExpiry, expiresSoon } from '../format/expiry.js';
import { type Anchors, UNSIGNED_WARNING } from '../trust/anchors.js';
import { signerExpiries } from '../trust/expiries.js';
import { describeKey, findKeyFault } from '../trust/public-keys.js';
import { verifyDetached } from '../trust/signature.js';
import { openTrustedSigner } from '../workstation/trusted-signer.js';
import type { Workstation } from '../workstation/workstation.js';
import { type Finding, failed, ok, skipped, warning } from './check.js';

const EXTEND =
  'Extend it with "gpg --quick-set-expire", then run "pupistry renew" so that nodes learn of it.';

export async function checkAnchors({ unsigned, pinned, keys }: Anchors, now: Date): Promise<Finding[]> {
  if (unsigned) {
    return [
      warning(
        UNSIGNED_WARNING,
        'Make a key with "pupistry keys generate", and pin it in general.trusted_keys.',
      ),
    ];
  }
  const findings = [ok(`${plural(pinned.length, 'key')} pinned: ${pinned.join(', ')}.`)];
  for (const key of keys) {
    const fault = await findKeyFault(key, undefined, now);
    if (fault === undefined) continue;
    // Only a warning: a statement may bring a newer copy, and the channel's check has the last word.
    const advice = 'Export the key to that file again if it was extended. Otherwise, stop pinning it.';
    findings.push(warning(`The local copy of ${describeKey(key)} cannot sign: ${fault.reason}.`, advice));
  }
  return findings;
}

/** Signs a few bytes that are no statement, since only that proves a passphrase, an agent or a card. */
export async function checkSigner(workstation: Workstation): Promise<Finding[]> {
  const signer = await openTrustedSigner(workstation);
  if (signer === null) return [skipped('Nothing is signed, because gpg_disable is true.')];
  const content = Buffer.from('A test signature by pupistry doctor.\n');
  const signature = await signer.sign(content);
  const { fault } = await verifyDetached(
    { content, signature, what: 'a test message' },
    signer.key,
    workstation.now(),
  );
  if (fault !== undefined)
    return [failed(`Nodes would refuse ${describeKey(signer.key)}: ${fault.reason}.`, EXTEND)];
  return [
    ok(`${describeKey(signer.key)} can sign, and is trusted.`),
    ...checkExpiries(await signerExpiries(signer.key, workstation.now()), workstation.now()),
  ];
}

export function checkExpiries(expiries: readonly Expiry[], now: Date): Finding[] {
  return expiries
    .filter((expiry) => expiresSoon(expiry, now))
    .map((expiry) => warning(describeExpiry(expiry, now), expiry.advice));
}
