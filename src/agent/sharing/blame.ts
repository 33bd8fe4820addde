// Finds the senders whose new data does not compile, so that they hold up nobody else's.

/** Each is a compile. One sender among a thousand takes 10 to 20. */
const MOST_PROBES = 24;

/**
 * With all of `suspects` the catalog does not compile, and with none it does. `compiles` tries it with some of them.
 * `named` are those that Puppet's errors mention: a sender can write those, so they only decide the order.
 * Whoever has not been cleared when the probes run out is blamed too.
 */
export async function findCulprits(
  suspects: readonly string[],
  named: readonly string[],
  compiles: (senders: readonly string[]) => Promise<boolean>,
): Promise<string[]> {
  const cleared: string[] = [];
  let probes = 0;

  async function clear(senders: readonly string[], isKnownBad: boolean): Promise<boolean> {
    if (!isKnownBad) {
      if ((probes += 1) > MOST_PROBES) return false;
      if (await compiles([...cleared, ...senders])) return cleared.push(...senders) > 0;
    }
    if (senders.length === 1) return false;
    const unnamed = senders.filter((sender) => !named.includes(sender));
    const first = unnamed.length % senders.length > 0 ? unnamed : senders.slice(0, senders.length >> 1);
    const rest = senders.filter((sender) => !first.includes(sender));
    await clear(rest, await clear(first, false));
    return false;
  }

  await clear(suspects, true);
  return suspects.filter((sender) => !cleared.includes(sender));
}
