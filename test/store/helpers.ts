import type { StoreRole } from '../../src/store/access.js';
import { openStore } from '../../src/store/open.js';
import type { StoreTiming } from '../../src/store/timing.js';
import { type Sections, testContext } from '../support/context.js';
import { onCleanUp } from '../support/scratch.js';

export const ANY_SIZE = { maxBytes: 2 ** 30 };

export async function storeFor(
  settings: Sections,
  timing: Partial<StoreTiming> = {},
  role: StoreRole = 'workstation',
) {
  const store = await openStore(testContext(settings), role, {
    retryPausesSeconds: [0, 0, 0],
    throttledSeconds: 0,
    ...timing,
  });
  onCleanUp(() => store.close());
  return store;
}

export async function all<T>(items: AsyncIterable<T>) {
  const found: T[] = [];
  for await (const item of items) found.push(item);
  return found;
}

export async function bytesOf(chunks: AsyncIterable<Buffer>) {
  return Buffer.concat(await all(chunks));
}

/** Bytes that differ from place to place, so that a wrong offset shows. */
export function pattern(length: number) {
  const words = new Uint32Array(Math.ceil(length / 4)).map((_, n) => n);
  return Buffer.from(words.buffer, 0, length);
}
