/** Like `Promise.all`, but nothing is still running when it fails. */
export async function settleAll<T>(work: Iterable<Promise<T>>): Promise<T[]> {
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
