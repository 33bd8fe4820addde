import { fileURLToPath } from 'node:url';

/** A path below `test/fixtures/`. Tests only read there. */
export function fixtureFile(path: string) {
  return fileURLToPath(new URL(`../fixtures/${path}`, import.meta.url));
}
