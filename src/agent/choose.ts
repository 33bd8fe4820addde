import type { Held, Pin } from '../format/node-state.js';
import type { Release } from '../format/statement.js';

/** A release that can be fetched now. */
export type Offer =
  | { kind: 'statement'; version: string; release: Release }
  | { kind: 'gem'; version: string; download(file: string): Promise<void> };

export interface Situation {
  disabled: boolean;
  /** The last statement accepted has a freeze. */
  frozen: boolean;
  /** Puppet has succeeded on this node before. */
  configured: boolean;
  pin: Pick<Pin, 'version' | 'release'> | null;
  /** What the channel gives this node; null when it is unreachable, refused or expired. */
  offer: Offer | null;
  held: Pick<Held, 'version'> | null;
}

export type ReleaseDecision =
  | { action: 'halt'; reason: 'disabled' | 'frozen' }
  | { action: 'fetch'; offer: Offer }
  /** Use this version if it is still on disk. */
  | { action: 'recall'; version: string }
  /** Stay on what is installed. */
  | { action: 'keep' };

/** The steps are those of "Which release" in docs/apply.md. */
export function chooseRelease({
  disabled,
  frozen,
  configured,
  pin,
  offer,
  held,
}: Situation): ReleaseDecision {
  // 1
  if (disabled) return { action: 'halt', reason: 'disabled' };
  // 2
  if (frozen && configured) return { action: 'halt', reason: 'frozen' };
  // 3
  if (pin !== null) {
    const { version, release } = pin;
    return offer !== null && release !== null
      ? { action: 'fetch', offer: { kind: 'statement', version, release } }
      : { action: 'recall', version };
  }
  // 4
  if (offer === null) return { action: 'keep' };
  // 5
  if (offer.version === held?.version) return { action: 'keep' };
  // 6
  return { action: 'fetch', offer };
}
