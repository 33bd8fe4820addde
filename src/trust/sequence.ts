// Sequences keep a genuine document from being put back after a later one has been seen.

export interface Sequenced {
  sequence: number;
  /** What tells it from another document with its sequence: its text, or a digest of that. */
  content: string;
}

/** A lower sequence is a replay, and so is an equal one with other content. Both documents must be verified. */
export function isReplay(offered: Sequenced, seen: Sequenced): boolean {
  return !(offered.sequence > seen.sequence || offered.content === seen.content);
}

/** It follows the clock, so that a signer who has lost their memory still signs above what others have seen. */
export function nextSequence(previous: number | undefined, now: Date): number {
  return Math.max((previous ?? 0) + 1, Math.floor(now.getTime() / 1000));
}
