import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

const made: string[] = [];
const cleanUps: (() => unknown)[] = [];

/** A new empty directory, removed when the test file ends. */
export function scratch() {
  const directory = realpathSync(mkdtempSync(join(tmpdir(), 'pupistry-test-')));
  made.push(directory);
  return directory;
}

/** Runs when the test file ends, before its directories go. */
export function onCleanUp(cleanUp: () => unknown) {
  cleanUps.push(cleanUp);
}

export async function removeScratch() {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
  for (const directory of made.splice(0)) rmSync(directory, { recursive: true, force: true, maxRetries: 3 });
}

export function writeFiles(directory: string, files: Record<string, string | Buffer>) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(directory, path)), { recursive: true });
    writeFileSync(join(directory, path), content);
  }
}
