// What a secret gives in one format.
import { PupistryError, withContext } from '../basics/errors.js';
import { type Secret, secretPath } from '../format/secret.js';
import { hashOf } from './formats/hashes.js';
import { checkFormat, isHashFormat, isKeyFormat } from './formats/names.js';
import { type Options, valueOptions } from './formats/options.js';
import { rendered } from './formats/render.js';

/** The same for the same revision, format and `valueOptions`, on every machine. Its errors name the file. */
export async function valueOf(secret: Secret, name: string, options: Options = {}): Promise<string> {
  try {
    const format = checkFormat(name);
    const shaping = valueOptions(format, options);
    const { [format]: stored, plain } = secret.values;
    const madeFor = secret.derived?.[format];
    // A hash that we stored only to save work does not stand for one with other options.
    if (stored !== undefined && (madeFor === undefined || madeFor === JSON.stringify(shaping)))
      return isKeyFormat(format) ? rendered(format, stored, shaping.render) : stored;
    if (isHashFormat(format) && plain !== undefined) return await hashOf(format, plain, secret.seed, shaping);
    throw lackingFormat(Object.keys(secret.values), format);
  } catch (error) {
    throw withContext(secretPath(secret.key), error);
  }
}

/** For a secret of which `canGive` says no. */
export function lackingFormat(held: readonly string[], format: string): PupistryError {
  const message = `it holds no ${format} value, only ${held.toSorted().join(', ')}.`;
  if (format === 'x509')
    return new PupistryError(message, { advice: 'Store one with "pupistry secrets set KEY --format x509".' });
  if (isKeyFormat(format) || held.every(isKeyFormat))
    return new PupistryError(message, { advice: 'Run "pupistry secrets generate".' });
  return new PupistryError(message, {
    advice:
      'A hash does not give its password back. Store the password with "pupistry secrets set KEY --force", or make a new one with "pupistry secrets reset KEY".',
  });
}
