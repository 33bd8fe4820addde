import { readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { decodeText } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { unlessAbsent } from '../basics/files.js';
import { MiB, formatBytes } from '../basics/units.js';

export const LARGEST_CONFIGURATION = 1 * MiB;

/** The text of hiera.yaml or environment.conf; undefined when the environment has none. */
export async function readConfiguration(directory: string, name: string): Promise<string | undefined> {
  const file = join(directory, name);
  const status = await unlessAbsent(stat(file));
  if (status?.isFile() !== true) return undefined;
  if (status.size > LARGEST_CONFIGURATION) {
    throw new PupistryError(`${name} is larger than ${formatBytes(LARGEST_CONFIGURATION)}.`, {
      advice: 'Check that the right file was committed under that name.',
    });
  }
  return decodeText(await readFile(file), { file: name });
}
