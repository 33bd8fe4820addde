/** Like `Promise.all`, but nothing is still running when it fails. */
export function settleAll<T extends readonly [unknown, unknown, ...unknown[]]>(
  work: T,
): Promise<{ -readonly [N in keyof T]: Awaited<T[N]> }>;
export function settleAll<T>(work: Iterable<Promise<T>>): Promise<T[]>;
export async function settleAll(work: Iterable<unknown>): Promise<unknown[]> {
  return (await Promise.allSettled(work)).map((result) => {
    if (result.status === 'rejected') throw result.reason;
    return result.value;
  });
}

/** Makes each key's value once. */
export function memo<T>(): (key: string, make: () => T) => T {
  const values = new Map<string, T>();
  return (key, make) => {
    if (!values.has(key)) values.set(key, make());
    return values.get(key) as T;
  };
}
