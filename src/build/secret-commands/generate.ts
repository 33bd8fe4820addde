// "secrets generate" and "secrets reset": the commands that make values.
import { UsageError, withContext } from '../../basics/errors.js';
import { compareBytes, excerpt } from '../../basics/text.js';
import { type Secret, type SecretHeader, secretPath } from '../../format/secret.js';
import { needsRekey } from '../../secrets/file.js';
import { type Format, canGive, isFormat, isHashFormat, isKeyFormat } from '../../secrets/formats/names.js';
import type { Options } from '../../secrets/formats/options.js';
import { type SourceFormat, deadlineOf, describeNewValue, newValue } from '../../secrets/generator.js';
import { placeText } from '../../secrets/needs/data-file.js';
import { recipientsOf } from '../../secrets/stanzas.js';
import { lackingFormat } from '../../secrets/value.js';
import type { SecretsFolder } from './folder.js';
import { type Outcome, type Problem, type Written, problemOf, writtenOf } from './outcome.js';
import { type Revised, revise, withHashes } from './revise.js';
import { MAKING_FLAGS, type Want, optionsToMake, parseRequest, readWants, sourceOf } from './wants.js';

export interface MakeOptions {
  format?: string | undefined;
  /** Each `NAME=VALUE`. */
  option?: readonly string[] | undefined;
  environment?: string | undefined;
}

interface Task {
  key: string;
  header: SecretHeader | undefined;
  wants: readonly Want[];
  given: Options;
}

/** Makes what is missing: of one key, or else of all that the data names. */
export async function generateSecrets(
  folder: SecretsFolder,
  only: string | undefined,
  flags: MakeOptions,
): Promise<Outcome> {
  const { log } = folder.context;
  if (only === undefined && (flags.format ?? flags.option) !== undefined)
    throw new UsageError('--format and --option need a KEY.', {
      advice: "Without one, Hiera's data says what is made.",
    });
  const asked = parseRequest(flags.format ?? 'plain', flags.option, MAKING_FLAGS);
  const [written, problems]: [Written[], Problem[]] = [[], []];
  const access = await folder.change(async (write, operators) => {
    const all = await readWants(folder, flags.environment);
    if (only === undefined && all.size === 0) log.warn('The data of no enrolled node names a secret.');
    for (const key of only === undefined ? [...all.keys()].sort(compareBytes) : [only]) {
      const wants = all.get(key) ?? [];
      const byFlag = only !== undefined && (flags.format !== undefined || wants.length === 0);
      const formats = byFlag ? [asked.format] : wants.map(({ format }) => format);
      try {
        const task = {
          key,
          header: folder.has(key) ? folder.header(key) : undefined,
          wants,
          given: asked.options,
        };
        const revised =
          (await makeMissing(folder, task, formats)) ?? (await addHashes(folder, task, operators));
        if (revised !== undefined) {
          await write(revised.secret, revised.earlier);
          written.push(writtenOf(revised.secret));
        } else if (only !== undefined) log.info(`${key} exists. "pupistry secrets reset" would replace it.`);
        if (isExpired(task.header))
          log.warn(`${key} has expired. "pupistry secrets reset" would replace it.`);
      } catch (error) {
        problems.push(problemOf(log, key, error));
      }
    }
  });
  return { written, problems, ...access };
}

export function isExpired(header: SecretHeader | undefined): boolean {
  return header?.expires !== undefined && Date.parse(header.expires) <= Date.now();
}

async function makeMissing(
  folder: SecretsFolder,
  task: Task,
  formats: readonly Format[],
): Promise<Revised | undefined> {
  const held = task.header?.formats ?? [];
  const missing = formats.filter((format) => !canGive(held, format));
  if (missing.length === 0) return undefined;
  // A new password would drop what was made from the old one.
  const blocked = held.every(isKeyFormat)
    ? undefined
    : missing.find((format) => sourceOf(format) === 'plain');
  if (blocked !== undefined) throw cannotMake(task, 'plain', lackingFormat(held, blocked));
  return make(folder, task, missing.map(sourceOf));
}

async function make(folder: SecretsFolder, task: Task, sources: readonly SourceFormat[]): Promise<Revised> {
  const { key, header, wants, given } = task;
  const values: Secret['values'] = {};
  const deadlines: (string | undefined)[] = [];
  for (const source of new Set(sources)) {
    try {
      const options = optionsToMake(source, wants, given);
      values[source] = await newValue(source, options);
      deadlines.push(deadlineOf(options));
    } catch (error) {
      throw cannotMake(task, source, error);
    }
  }
  const { secret, earlier } = await revise(folder, { key, header, values, expires: deadlines.sort()[0] });
  return { secret: await withHashes(secret, wants), earlier };
}

function cannotMake({ key, wants }: Task, source: SourceFormat, error: unknown): unknown {
  const want = wants.find(({ format }) => sourceOf(format) === source);
  return withContext(`${want === undefined ? '' : `${placeText(want)}: `}Cannot make ${excerpt(key)}`, error);
}

/** Builds can do without, so this is left where it would need another identity, or change who can read the file. */
async function addHashes(
  folder: SecretsFolder,
  { key, header, wants }: Task,
  operators: string[],
): Promise<Revised | undefined> {
  if (header === undefined || needsRekey(header, operators)) return undefined;
  if (wants.every(({ format }) => header.formats.includes(format) || !canGive(header.formats, format)))
    return undefined;
  if (!recipientsOf(await folder.identity()).some((one) => header.recipients.includes(one))) return undefined;
  return {
    secret: await withHashes(await folder.decrypt(key), wants),
    earlier: { header, kept: header.formats },
  };
}

/** Replaces one format's value, or else all that can be made. */
export async function resetSecret(folder: SecretsFolder, key: string, flags: MakeOptions): Promise<Outcome> {
  const { format, options: given } = parseRequest(flags.format ?? 'plain', flags.option, MAKING_FLAGS);
  if (isHashFormat(format))
    throw new UsageError(`A ${format} hash follows from the password, and cannot be reset alone.`, {
      advice: 'Leave out --format.',
    });
  const written: Written[] = [];
  const access = await folder.change(async (write) => {
    folder.require(key);
    const header = folder.header(key);
    const held = header.formats.map((name) => (isFormat(name) ? sourceOf(name) : 'plain'));
    if (flags.format !== undefined && !held.includes(format))
      throw withContext(secretPath(key), lackingFormat(header.formats, format));
    const renewable = held.filter((source) => source !== 'x509');
    const sources = flags.format !== undefined ? [format] : renewable.length > 0 ? renewable : held;
    const wants = (await readWants(folder, flags.environment)).get(key) ?? [];
    const { secret, earlier } = await make(folder, { key, header, wants, given }, sources);
    await write(secret, earlier);
    written.push(writtenOf(secret));
    // The options that the old value was made with are not known, so a weaker one must not go unnoticed.
    for (const source of new Set(sources))
      folder.context.log.info(
        `${key} now has ${describeNewValue(source, optionsToMake(source, wants, given))}.`,
      );
    if (flags.format === undefined && held.includes('x509'))
      folder.context.log.warn(`${key} keeps its x509 value, since certificates are not generated.`);
  });
  return { written, problems: [], ...access };
}
