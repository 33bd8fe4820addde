import { PupistryError } from '../../src/basics/errors.js';
import type { Store } from '../../src/store/store.js';

const CHANGES = ['write', 'upload', 'remove'];

/** The store, with `before` awaited ahead of every call. */
export function intercepted(store: Store, before: (method: string, key: string) => unknown): Store {
  return new Proxy(store, {
    get(target, name: keyof Store) {
      const member = target[name] as (...args: unknown[]) => AsyncIterable<unknown>;
      if (typeof member !== 'function' || name === 'close') return member;
      if (name === 'stream' || name === 'list') {
        return async function* (...args: unknown[]) {
          await before(name, args[0] as string);
          yield* member.apply(target, args);
        };
      }
      return async (...args: unknown[]) => {
        await before(name, args[0] as string);
        return member.apply(target, args);
      };
    },
  });
}

export class Killed extends Error {}

/** The store as a process sees it that dies after so many changes: nothing more gets through, not even clean-up. */
export function dyingAfter(store: Store, changes: number): Store {
  let left = changes;
  return intercepted(store, (method) => {
    if (CHANGES.includes(method)) left -= 1;
    if (left < 0) throw new Killed();
  });
}

/** The store, running `interruption` once, just before the first write of `key`. */
export function interruptedAt(store: Store, key: string, interruption: () => Promise<unknown>): Store {
  let done = false;
  return intercepted(store, async (method, written) => {
    if (done || !CHANGES.includes(method) || !written.startsWith(key)) return;
    done = true;
    await interruption();
  });
}

/** How a command on a dying store ended. Any other failure is the test's. */
export async function endingOf(command: Promise<unknown>) {
  try {
    await command;
    return 'done';
  } catch (error) {
    if (error instanceof Killed) return 'killed';
    if (error instanceof PupistryError && error.exitCode === 1) return 'declined';
    throw error;
  }
}
