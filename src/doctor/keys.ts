import { plural } from '../basics/text.js';
import { formatDuration, formatTime } from '../basics/units.js';
import { type Anchors, UNSIGNED_WARNING } from '../trust/anchors.js';
import { type PublicKey, describeKey, expiryOf, findKeyFault, fingerprintOf } from '../trust/public-keys.js';
import { verifyDetached } from '../trust/signature.js';
import { openTrustedSigner } from '../workstation/trusted-signer.js';
import type { Workstation } from '../workstation/workstation.js';
import { type Finding, failed, ok, skipped, warning } from './check.js';

const NOTICE_SECONDS = 30 * 86_400;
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
    ...(await findKeyExpiry(signer.key, workstation.now())),
  ];
}

/** Of the key, or of the subkey that it signs with, whichever comes first. */
export async function findKeyExpiry(key: PublicKey, now: Date): Promise<Finding[]> {
  const signing = await key.getSigningKey(undefined, now).catch(() => key);
  const times = await Promise.all([key, signing].map(expiryOf));
  const first = Math.min(...times.map((time) => time?.getTime() ?? Infinity));
  return findExpiry(`The key ${fingerprintOf(key)}`, first, now, EXTEND);
}

/** `expires` is in milliseconds. What is renewed often gets a shorter notice. */
export function findExpiry(
  subject: string,
  expires: number,
  now: Date,
  advice: string,
  lifetimeSeconds = Infinity,
): Finding[] {
  const left = (expires - now.getTime()) / 1000;
  if (left >= Math.min(NOTICE_SECONDS, lifetimeSeconds / 4)) return [];
  const when = formatTime(new Date(expires));
  return [
    warning(
      left > 0
        ? `${subject} expires in ${formatDuration(left)}, on ${when}.`
        : `${subject} expired on ${when}.`,
      advice,
    ),
  ];
}
