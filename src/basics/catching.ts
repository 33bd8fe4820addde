type ErrorClass<E> = new (...args: never[]) => E;

/** The result, or undefined when it fails with an error of one of these classes. */
export function unlessThrown<T>(work: Promise<T>, ...kinds: ErrorClass<Error>[]): Promise<T | undefined> {
  return work.catch((error: unknown) => {
    if (kinds.some((Kind) => error instanceof Kind)) return undefined;
    throw error;
  });
}

/** The result, or in its place an error of this class. */
export function orError<T, E extends Error>(work: Promise<T>, Kind: ErrorClass<E>): Promise<T | E> {
  return work.catch((error: unknown) => {
    if (error instanceof Kind) return error;
    throw error;
  });
}
