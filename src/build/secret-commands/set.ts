// "secrets set": store a value that comes from stdin.
import { PupistryError, UsageError, inContext } from '../../basics/errors.js';
import { excerpt } from '../../basics/text.js';
import type { Secret, SecretHeader } from '../../format/secret.js';
import { NewerFormatError } from '../../format/versioned.js';
import { type Format, canGive, isHashFormat } from '../../secrets/formats/names.js';
import { deadlineOf } from '../../secrets/generator.js';
import { interpolationWarning, storedForm, textOf } from '../../secrets/given-value.js';
import { formerReaders } from './access.js';
import type { Earlier, SecretsFolder } from './folder.js';
import { type Input, readValue } from './input.js';
import { type Outcome, type Written, writtenOf } from './outcome.js';
import { revise, survivors, unchangedFormats, withHashes } from './revise.js';
import { parseRequest, wantsIfReadable } from './wants.js';

export interface SetOptions {
  format?: string | undefined;
  force?: boolean | undefined;
  environment?: string | undefined;
}

export async function setSecret(
  folder: SecretsFolder,
  key: string,
  input: Input,
  flags: SetOptions,
): Promise<Outcome> {
  const { log } = folder.context;
  const { format } = parseRequest(flags.format ?? 'plain');
  const force = flags.force === true;
  // Before anything is typed, and again under the lock.
  await folder.requireOperators();
  headerToReplace(folder, key, format, force);
  const value = await inContext(`Cannot set ${excerpt(key)}`, valueFrom(input, key, format));
  const written: Written[] = [];
  const access = await folder.change(async (write, operators) => {
    const header = headerToReplace(folder, key, format, force);
    const wants = (await wantsIfReadable(folder, flags.environment)).get(key) ?? [];
    const expires = wants.map(({ options }) => deadlineOf(options)).sort()[0];
    const revised = await revise(folder, { key, header, values: { [format]: value }, expires });
    const secret = await withHashes(revised.secret, wants);
    await write(secret, revised.earlier && (await withUnchanged(folder, secret, revised.earlier, operators)));
    written.push(writtenOf(secret));
    if (isHashFormat(format) && secret.values.plain !== undefined)
      log.warn(`${key} keeps its password. Nothing checks that this hash is of that password.`);
  });
  if (value.includes('%{')) log.warn(interpolationWarning(key));
  if (format === 'plain' && value !== value.trim() && !value.trim().includes('\n'))
    log.warn(`The value of ${key} starts or ends with a space or a line ending, which is kept.`);
  return { written, problems: [], ...access };
}

/** To store the same value again does not take it from a leaver. */
async function withUnchanged(
  folder: SecretsFolder,
  secret: Secret,
  earlier: Earlier,
  operators: string[],
): Promise<Earlier> {
  const { header } = earlier;
  if (Object.keys(formerReaders({ header, kept: header.formats }, operators)).length === 0) return earlier;
  const kept = await unchangedFormats(folder, secret);
  if (kept !== undefined) return { header, kept };
  folder.context.log.warn(
    `A leaver knows the old value of ${secret.key}. Since build.identity cannot open that, nothing has checked that this one differs.`,
  );
  return earlier;
}

async function valueFrom(input: Input, key: string, format: Format): Promise<string> {
  if (input.isTTY === true && (format === 'sshkey' || format === 'x509'))
    throw new UsageError(`an ${format} value has several lines.`, { advice: 'Add "< FILE" to the command.' });
  return storedForm(format, textOf(await readValue(input, `Value of ${key}: `)));
}

/** Refuses to lose a value unasked. */
function headerToReplace(
  folder: SecretsFolder,
  key: string,
  format: Format,
  force: boolean,
): SecretHeader | undefined {
  const header = force ? headerUnlessDamaged(folder, key) : folder.has(key) ? folder.header(key) : undefined;
  const held = header?.formats ?? [];
  if (force || (!canGive(held, format) && survivors(held, [format]).length === held.length)) return header;
  throw new UsageError(`${excerpt(key)} exists, and holds ${held.join(', ')}.`, {
    advice: `Add --force to replace its ${format === 'plain' ? 'password and every hash' : `${format} value`}.`,
  });
}

/** What a later release wrote is not damaged, and so is not replaced. */
export function headerUnlessDamaged(folder: SecretsFolder, key: string): SecretHeader | undefined {
  try {
    return folder.has(key) ? folder.header(key) : undefined;
  } catch (error) {
    if (error instanceof PupistryError && !(error.cause instanceof NewerFormatError)) return undefined;
    throw error;
  }
}
