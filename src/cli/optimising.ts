import { setFlagsFromString } from 'node:v8';

const DEFERRED_MS = 5000;
/** No optimising compiler, no threads for young garbage, and no search for old garbage until the heap needs one. */
const AT_FIRST = '--no-opt --no-parallel-scavenge --incremental-marking-soft-trigger=99';
const LATER = '--opt --parallel-scavenge --incremental-marking-soft-trigger=0';

/**
 * What V8 does to keep a long program fast costs a short command more time than it saves, so it is left to those that go on.
 * Call this after the imports: once a flag has changed, Node.js is slower to load its own modules.
 */
export function deferOptimising(): void {
  setFlagsFromString(AT_FIRST);
  setTimeout(() => setFlagsFromString(LATER), DEFERRED_MS).unref();
}
