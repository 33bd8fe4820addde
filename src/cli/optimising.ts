import { setFlagsFromString } from 'node:v8';

const DEFERRED_MS = 5000;

/**
 * V8's optimising compiler and its threads for garbage cost a short command more than they save, so they start late.
 * Call this after the imports: once a flag has changed, Node.js is slower to load its own modules.
 */
export function deferOptimising(): void {
  setFlagsFromString('--no-opt --no-parallel-scavenge');
  setTimeout(() => setFlagsFromString('--opt --parallel-scavenge'), DEFERRED_MS).unref();
}
