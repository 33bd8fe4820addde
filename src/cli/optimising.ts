import { setFlagsFromString } from 'node:v8';

const DEFERRED_MS = 5000;

/**
 * V8's optimising compiler costs a short command more time than it saves, so it is left to those that go on.
 * Call this after the imports: once a flag has changed, Node.js is slower to load its own modules.
 */
export function deferOptimising(): void {
  setFlagsFromString('--no-opt');
  setTimeout(() => setFlagsFromString('--opt'), DEFERRED_MS).unref();
}
