// "secrets delete".
import { UsageError } from '../../basics/errors.js';
import { excerpt, someOf } from '../../basics/text.js';
import { secretPath } from '../../format/secret.js';
import { placeText } from '../../secrets/needs/data-file.js';
import type { SecretsFolder } from './folder.js';
import type { SetOptions } from './set.js';
import { readWants } from './wants.js';

export async function deleteSecret(
  folder: SecretsFolder,
  key: string,
  { force, environment }: SetOptions,
): Promise<{ key: string; file: string }> {
  folder.require(key);
  const wants = force === true ? [] : ((await readWants(folder, environment)).get(key) ?? []);
  if (wants[0] !== undefined) {
    const readers = someOf([...new Set(wants.map(({ reader }) => reader.name))], 5);
    throw new UsageError(`${placeText(wants[0])}: ${excerpt(key)} still goes to ${readers}.`, {
      advice: 'Take it out of the data first, or add --force.',
    });
  }
  await folder.remove(key);
  return { key, file: secretPath(key) };
}
