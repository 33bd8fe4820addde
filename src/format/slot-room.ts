// Apart from the schema, because the resident daemon asks this too.

/** Where nodes of a group disagree, the lowest `max` among the holders and the newcomer counts. */
export function hasRoom(holders: readonly { max: number }[], max: number): boolean {
  return holders.length < max && holders.every((holder) => holders.length < holder.max);
}
