// A secret's file: armoured age, so that git may change its line endings, with one more stanza that anyone can read.
import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Stanza } from 'age-encryption';
import { decodeLeniently } from '../basics/decode.js';
import { PupistryError, withContext } from '../basics/errors.js';
import { excerpt, withBareLines } from '../basics/text.js';
import { formatBytes } from '../basics/units.js';
import { OPERATORS_FILE } from '../format/data-package.js';
import {
  SECRET_FORMAT,
  SECRET_LIMITS,
  type Secret,
  type SecretHeader,
  secretHeaderSchema,
  secretPath,
  secretSchema,
} from '../format/secret.js';
import { parseVersioned } from '../format/versioned.js';
import type { PrivateKey } from '../hieracrypt/private-key.js';
import { recipientsOf, unwrapAs, wrapFor } from './stanzas.js';

/** The keys in the file that `build.identity` names. */
export type Identity = readonly PrivateKey[];

/** The file is sound, as far as we can tell, but not for this identity. */
export class WrongIdentityError extends PupistryError {}

const STANZA = 'pupistry-secret';
const AGE_START = 'age-encryption.org/v1\n';
const ARMOUR = /^-----BEGIN AGE ENCRYPTED FILE-----\n([A-Za-z0-9+/=\n]+)-----END AGE ENCRYPTED FILE-----$/;
const OUR_STANZA = new RegExp(`^-> ${STANZA}\n([A-Za-z0-9+/\n]*)`, 'm');
const RESTORE = 'Restore the file from git, or replace the secret with "pupistry secrets set KEY --force".';

class DamagedError extends PupistryError {
  constructor(message: string) {
    super(message, { advice: RESTORE });
  }
}

export function newRevision(): string {
  return randomBytes(16).toString('hex');
}

export function newSecret(key: string, values: Secret['values'], expires?: string): Secret {
  const seed = randomBytes(32).toString('hex');
  return { format: SECRET_FORMAT, key, revision: newRevision(), expires, seed, values };
}

/** `recipients` are as pupistry/operators gives them. Each call gives other bytes. */
export async function sealSecret(
  secret: Secret,
  recipients: readonly string[],
  former?: SecretHeader['former'],
): Promise<Buffer> {
  const { Encrypter, armor } = await import('age-encryption');
  const { format, revision, expires, values } = secret;
  const header: SecretHeader = {
    format,
    revision,
    expires,
    formats: Object.keys(values).sort(),
    recipients: recipients.toSorted(),
    former,
  };
  const encrypter = new Encrypter();
  encrypter.addRecipient({
    wrapFileKey: (fileKey) => [
      ...header.recipients.map((recipient) => wrapFor(recipient, fileKey)),
      { args: [STANZA], body: Buffer.from(JSON.stringify(header)) },
    ],
  });
  const file = Buffer.from(armor.encode(await encrypter.encrypt(`${JSON.stringify(secret, null, 2)}\n`)));
  // With room for CRLF.
  if (file.length * 1.02 > SECRET_LIMITS.fileBytes || header.formats.length > SECRET_LIMITS.formats)
    throw new PupistryError(
      `${secretPath(secret.key)} would be larger than ${formatBytes(SECRET_LIMITS.fileBytes)}, or hold more than ${SECRET_LIMITS.formats} formats.`,
      { advice: 'Keep some of its formats under another key.' },
    );
  return file;
}

function withoutArmour(file: Uint8Array): Buffer {
  if (file.length > SECRET_LIMITS.fileBytes)
    throw new DamagedError(`it is larger than ${formatBytes(SECRET_LIMITS.fileBytes)}.`);
  const text = withBareLines(decodeLeniently(file)).trim();
  if (text.startsWith(AGE_START)) throw madeElsewhere();
  if (/^<{7} /m.test(text))
    throw new PupistryError('it holds a merge conflict.', {
      advice: 'Two branches changed this secret. Keep one of them, with "git checkout --ours" or "--theirs".',
    });
  const base64 = ARMOUR.exec(text)?.[1];
  if (base64 === undefined) throw new DamagedError('it is not a whole age file.');
  return Buffer.from(base64, 'base64');
}

function madeElsewhere(): PupistryError {
  return new PupistryError('it is an age file, but "pupistry secrets" did not make it.', {
    advice: 'Move it out of the repo, then run "age -d -i IDENTITY FILE | pupistry secrets set KEY".',
  });
}

function headerIn(age: Buffer): SecretHeader {
  const end = age.indexOf('\n--- ');
  const text = age.toString('latin1', 0, end + 1);
  if (!text.startsWith(AGE_START)) throw new DamagedError('it is not a whole age file.');
  const body = OUR_STANZA.exec(text)?.[1];
  if (body === undefined) throw madeElsewhere();
  return parseVersioned(Buffer.from(body, 'base64'), {
    name: 'its header',
    format: SECRET_FORMAT,
    schema: secretHeaderSchema,
    Malformed: DamagedError,
  });
}

/** Needs no identity. Its errors do not name the file. */
export function readHeader(file: Uint8Array): SecretHeader {
  return headerIn(withoutArmour(file));
}

/** Its errors name the file. */
export async function openSecret(file: Uint8Array, key: string, identity: Identity): Promise<Secret> {
  try {
    const age = withoutArmour(file);
    const header = headerIn(age);
    const secret = parseContent(await decrypt(age, header, identity));
    if (secret.key !== key)
      throw new PupistryError(
        `it holds the secret "${excerpt(secret.key, 80)}", and was copied or renamed.`,
        {
          advice:
            'Move it back. To give a value another key, pipe "pupistry secrets get" into "pupistry secrets set".',
        },
      );
    const said = [header.revision, header.expires, header.formats];
    if (!isDeepStrictEqual(said, [secret.revision, secret.expires, Object.keys(secret.values).sort()]))
      throw new DamagedError('its header does not match its content.');
    return secret;
  } catch (error) {
    if (!(error instanceof WrongIdentityError)) throw withContext(secretPath(key), error);
    throw new WrongIdentityError(`${secretPath(key)}: ${error.message}`, { advice: error.advice });
  }
}

async function decrypt(age: Buffer, { recipients }: SecretHeader, identity: Identity): Promise<Uint8Array> {
  const ours = recipientsOf(identity);
  const recipient = recipients.find((one) => ours.includes(one));
  if (recipient === undefined)
    throw new WrongIdentityError(`it is not encrypted to build.identity (${ours[0] ?? 'no key'}).`, {
      advice: `Add that key to ${OPERATORS_FILE}, and have another operator run "pupistry secrets rekey".`,
    });
  const { Decrypter } = await import('age-encryption');
  const decrypter = new Decrypter();
  decrypter.addIdentity({
    unwrapFileKey(stanzas: Stanza[]) {
      // One for each recipient, in order, and then ours. Any other would be a reader whom the header does not name.
      const stanza = stanzas.length === recipients.length + 1 && stanzas[recipients.indexOf(recipient)];
      return stanza ? unwrapAs(identity, recipient, stanza) : null;
    },
  });
  return decrypter.decrypt(age).catch(() => {
    throw new DamagedError('it is damaged, and cannot be decrypted.');
  });
}

/** A parser's message may quote what it read, so none is passed on. */
function parseContent(content: Uint8Array): Secret {
  try {
    return secretSchema.parse(JSON.parse(Buffer.from(content).toString()));
  } catch {
    throw new DamagedError('what it holds is not a secret of this format.');
  }
}

/** Whether "secrets rekey" would write it again. */
export function needsRekey({ recipients }: SecretHeader, operators: readonly string[]): boolean {
  return !isDeepStrictEqual(recipients.toSorted(), operators.toSorted());
}
