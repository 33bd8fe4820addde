/** A time further ahead than this was given by a clock that has since been put back. */
const MOST_SECONDS_AHEAD = 10;

/**
 * The modification time, in seconds, for a file that has just changed. Puppet's `checksum => mtime` compares whole
 * seconds, and its last run may have written a copy in this very one, so the time is the start of the next.
 */
export function changeTime(nowSeconds: number, previousSeconds = 0): number {
  const next = Math.floor(nowSeconds) + 1;
  const later = Math.floor(previousSeconds) + 1;
  return later > next && later <= next + MOST_SECONDS_AHEAD ? later : next;
}
