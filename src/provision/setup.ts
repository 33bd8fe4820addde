import { mkdir, readFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { sha256 } from '../basics/digest.js';
import { UsageError } from '../basics/errors.js';
import { readFileIfExists, writeFileAtomic } from '../basics/files.js';
import type { Logger } from '../basics/log.js';
import { packageFile } from '../basics/package-files.js';
import { userSettingsFile } from '../settings/load.js';

/** Returns the path that it wrote. */
export async function writeExampleSettings(
  options: { file: string | undefined; force: boolean },
  log: Logger,
): Promise<string> {
  const file = resolve(options.file ?? userSettingsFile());
  const example = await readFile(packageFile('settings.example.yaml'));
  const existing = await readFileIfExists(file);
  if (existing !== undefined && !options.force) {
    throw new UsageError(`${file} exists already.`, { advice: 'Add --force to replace it; a copy is kept.' });
  }
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  if (existing !== undefined && !existing.equals(example)) {
    // Named after its content, so that a second --force cannot overwrite the first copy.
    const copy = `${file}.${sha256(existing).slice(0, 8)}.bak`;
    await writeFileAtomic(copy, existing, { mode: 0o600 });
    log.info(`The old settings are in ${copy}.`);
  }
  await writeFileAtomic(file, example, { mode: 0o600 });
  return file;
}
