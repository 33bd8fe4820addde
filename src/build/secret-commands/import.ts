// "secrets import": take over a trocla store.
import { readNamedFile } from '../../basics/bounded-read.js';
import { PupistryError, UsageError, withContext } from '../../basics/errors.js';
import { excerpt, plural, someOf } from '../../basics/text.js';
import { MiB, formatBytes } from '../../basics/units.js';
import { type Secret, secretPath } from '../../format/secret.js';
import { newSecret } from '../../secrets/file.js';
import { isFormat } from '../../secrets/formats/names.js';
import { interpolationWarning, storedForm, textOf } from '../../secrets/given-value.js';
import { type StoreEntry, parseTroclaStore } from '../../secrets/trocla-store.js';
import type { SecretsFolder } from './folder.js';
import { type Input, readStream } from './input.js';
import {
  type Outcome,
  type Problem,
  type Written,
  describeOutcome,
  problemOf,
  writtenOf,
} from './outcome.js';
import { unchangedFormats } from './revise.js';
import { headerUnlessDamaged } from './set.js';

const LARGEST_STORE = 32 * MiB;

export interface Imported extends Outcome {
  /** Keys that already hold the store's values. */
  unchanged: string[];
  /** Keys that trocla no longer gives out. */
  expired: string[];
}

/** `file` is `-` for `input`. */
export async function importSecrets(
  folder: SecretsFolder,
  file: string,
  input: Input,
  force: boolean,
): Promise<Imported> {
  const { log } = folder.context;
  const name = file === '-' ? 'stdin' : file;
  const content = await (file === '-'
    ? readStream(input, LARGEST_STORE)
    : readNamedFile(file, LARGEST_STORE));
  if (content.length > LARGEST_STORE)
    throw new UsageError(`${name} is larger than ${formatBytes(LARGEST_STORE)}.`);
  const entries = parseTroclaStore(content, name).filter(({ values }) => values.size > 0);
  const [written, problems, unchanged, expired]: [Written[], Problem[], string[], string[]] = [
    [],
    [],
    [],
    [],
  ];

  const access = await folder.change(async (write) => {
    for (const entry of entries) {
      const { key, expires } = entry;
      if (expires !== undefined && expires.getTime() <= Date.now()) {
        expired.push(key);
        continue;
      }
      let secret: Secret;
      try {
        secret = newSecret(key, await valuesOf(entry), expires?.toISOString());
        if (await isStored(folder, secret, force)) {
          unchanged.push(key);
          continue;
        }
      } catch (error) {
        problems.push(
          problemOf(
            log,
            key,
            withContext(`${name}:${entry.line()}: Cannot import ${excerpt(key, 80)}`, error),
          ),
        );
        continue;
      }
      const header = headerUnlessDamaged(folder, key);
      // An import rotates nothing, so what cannot be compared is still known to a leaver.
      const earlier = header && {
        header,
        kept: (await unchangedFormats(folder, secret)) ?? Object.keys(secret.values),
      };
      await write(secret, earlier);
      written.push(writtenOf(secret));
      if (Object.values(secret.values).some((value) => value.includes('%{')))
        log.warn(interpolationWarning(key));
    }
  });
  const unknown = new Set(written.flatMap(({ formats }) => formats).filter((format) => !isFormat(format)));
  if (unknown.size > 0)
    log.warn(`These formats are kept in the files, but cannot be looked up: ${someOf([...unknown])}.`);
  if (expired.length > 0) log.warn(`These have expired in trocla, and are left out: ${someOf(expired)}.`);
  return { written, problems, ...access, unchanged, expired };
}

/** As they are, since nodes may have them already. */
async function valuesOf({ key, values }: StoreEntry): Promise<Secret['values']> {
  secretPath(key);
  const texts = Object.fromEntries([...values].map(([format, bytes]) => [format, textOf(bytes)]));
  if (texts.wireguard !== undefined) texts.wireguard = await storedForm('wireguard', texts.wireguard);
  return texts;
}

/** Refuses a secret that differs, or of which it cannot tell, unless it may be replaced. */
async function isStored(folder: SecretsFolder, { key, values }: Secret, force: boolean): Promise<boolean> {
  if (!folder.has(key)) return false;
  try {
    const stored = (await folder.decrypt(key)).values;
    if (Object.entries(values).every(([format, value]) => stored[format] === value)) return true;
  } catch (error) {
    if (!force || !(error instanceof PupistryError)) throw error;
  }
  if (force) return false;
  throw new PupistryError('it exists, with other values.', {
    advice:
      "Take it out of the store's file to keep it, or add --force to replace every secret that differs.",
  });
}

export function describeImport(imported: Imported): string {
  const { length } = imported.unchanged;
  return `${length === 0 ? '' : `Passed over ${plural(length, 'secret')} with the same values.\n`}${describeOutcome(imported)}`;
}
