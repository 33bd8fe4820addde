import { setFlagsFromString } from 'node:v8';

/**
 * From now on V8 collects garbage sooner, where it would let the heap grow to several times what is in use.
 * That costs CPU time, and stored bytecode no longer fits, so call it only once the work has proved large.
 */
export function favourMemory(): void {
  setFlagsFromString('--optimize-for-size');
}

/** For work that is over before V8's optimising compiler has paid for itself. It should load no code meanwhile. */
export async function withoutOptimiser<T>(work: () => Promise<T>): Promise<T> {
  setFlagsFromString('--no-opt');
  try {
    return await work();
  } finally {
    setFlagsFromString('--opt');
  }
}
