import { lstatSync, rmSync, unlinkSync } from 'node:fs';

/** Removes whatever is there. On some releases of Node 24, rmSync alone leaves a dangling link without a word. */
export function removeSync(path: string): void {
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (found?.isDirectory()) rmSync(path, { recursive: true, force: true, maxRetries: 3 });
  else if (found !== undefined) unlinkSync(path);
}
