// Finds the senders whose new data does not compile, so that they hold up nobody else's.

/** Each is a compile. One sender among a thousand takes 10 to 20. */
const MOST_PROBES = 25;

export interface Inquiry {
  suspects: readonly string[];
  /** Those that Puppet's errors mention. A sender can write those, so they only decide the order. */
  named: readonly string[];
  /** Some suspects have nothing to fall back on, and the code may need data from at least one. */
  mayNeedSome: boolean;
  /** Tries the catalog with the new data of these senders alone. */
  compiles(senders: readonly string[]): Promise<boolean>;
}

/** Undefined when the fault is not the data's. Whoever has not been cleared when the probes run out is blamed too. */
export async function findCulprits(inquiry: Inquiry): Promise<string[] | undefined> {
  const { suspects, named, mayNeedSome } = inquiry;
  let probes = 0;
  const compiles = async (senders: readonly string[]): Promise<boolean> =>
    (probes += 1) <= MOST_PROBES && (await inquiry.compiles(senders));

  function split(senders: readonly string[]): [string[], string[]] {
    const unnamed = senders.filter((sender) => !named.includes(sender));
    const first = unnamed.length % senders.length > 0 ? unnamed : senders.slice(0, senders.length >> 1);
    const taken = new Set(first);
    return [first, senders.filter((sender) => !taken.has(sender))];
  }

  let base: string[] | undefined;
  for (const start of [[], ...(mayNeedSome && suspects.length > 1 ? split(suspects) : [])])
    base ??= (await compiles(start)) ? start : undefined;
  if (base === undefined) return undefined;
  const cleared = new Set(base);

  async function clear(senders: readonly string[], isKnownBad: boolean): Promise<boolean> {
    if (!isKnownBad && (await compiles([...cleared, ...senders]))) {
      for (const sender of senders) cleared.add(sender);
      return true;
    }
    if (senders.length === 1 || probes >= MOST_PROBES) return false;
    const [first, rest] = split(senders);
    await clear(rest, await clear(first, false));
    return false;
  }

  const uncleared = (): string[] => suspects.filter((sender) => !cleared.has(sender));
  // The first failure may have been a passing one, so it blames nobody by itself.
  await clear(uncleared(), false);
  return uncleared();
}
