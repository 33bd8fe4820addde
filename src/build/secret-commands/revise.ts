// Giving a secret new values, while it keeps those that do not depend on them.
import { orError } from '../../basics/catching.js';
import { PupistryError } from '../../basics/errors.js';
import type { Secret, SecretHeader } from '../../format/secret.js';
import { newRevision, newSecret } from '../../secrets/file.js';
import { isHashFormat, isKeyFormat } from '../../secrets/formats/names.js';
import { valueOptions } from '../../secrets/formats/options.js';
import { valueOf } from '../../secrets/value.js';
import type { Earlier, SecretsFolder } from './folder.js';
import type { Want } from './wants.js';

export interface Revised {
  secret: Secret;
  earlier: Earlier | undefined;
}

export interface Revision {
  key: string;
  /** Undefined for a new secret. */
  header: SecretHeader | undefined;
  values: Secret['values'];
  expires: string | undefined;
}

/** A new password takes the old one's hashes with it. */
export function survivors(held: readonly string[], replaced: readonly string[]): string[] {
  return held.filter(
    (format) => !replaced.includes(format) && (isKeyFormat(format) || !replaced.includes('plain')),
  );
}

/** It needs the identity only if something is kept. */
export async function revise(
  folder: SecretsFolder,
  { key, header, values, expires }: Revision,
): Promise<Revised> {
  const kept = survivors(header?.formats ?? [], Object.keys(values));
  const earlier = header && { header, kept };
  if (kept.length === 0) return { secret: newSecret(key, values, expires), earlier };
  const old = await folder.decrypt(key);
  const keep = (all: Record<string, string> = {}): Record<string, string> =>
    Object.fromEntries(Object.entries(all).filter(([format]) => kept.includes(format)));
  // The old deadline holds while the password does, or if nothing is replaced.
  const staysDue = kept.includes('plain') || kept.length === header?.formats.length;
  const secret: Secret = {
    ...(kept.includes('plain') ? old : newSecret(key, {})),
    revision: newRevision(),
    expires: [staysDue ? old.expires : undefined, expires].sort()[0],
    values: { ...keep(old.values), ...values },
    derived: keep(old.derived),
  };
  return { secret, earlier };
}

/** The formats in which these values are the ones that are stored. Undefined when the file cannot be opened to tell. */
export async function unchangedFormats(
  folder: SecretsFolder,
  { key, values }: Secret,
): Promise<string[] | undefined> {
  const old = await orError(folder.decrypt(key), PupistryError);
  if (old instanceof PupistryError) return undefined;
  return Object.keys(values).filter((format) => old.values[format] === values[format]);
}

/** Also holds the hashes that the data names, to spare builds the work. No value changes, so the revision stays. */
export async function withHashes(secret: Secret, wants: readonly Want[]): Promise<Secret> {
  const [values, derived] = [{ ...secret.values }, { ...secret.derived }];
  for (const { format, options } of wants) {
    if (!isHashFormat(format) || values[format] !== undefined || values.plain === undefined) continue;
    values[format] = await valueOf(secret, format, options);
    derived[format] = JSON.stringify(valueOptions(format, options));
  }
  return { ...secret, values, derived };
}
