import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe } from '@jest/globals';

/** Public test files that are not ours to ship, kept beside the checkout. */
export function sharedFile(path: string) {
  return fileURLToPath(new URL(`../../../shared/${path}`, import.meta.url));
}

/** For suites that need those files. `.ci/run` requires them, so that nothing is skipped there. */
export const describeWithShared =
  existsSync(sharedFile('')) || process.env.PUPISTRY_REQUIRE_SHARED ? describe : describe.skip;
