// What the checkout's data asks of each secret, over all of its nodes.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { PupistryError, UsageError, expectedOrThrow } from '../../basics/errors.js';
import { groupBy } from '../../basics/group-by.js';
import type { Reader } from '../../format/data-package.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import { type Format, checkFormat, isKeyFormat } from '../../secrets/formats/names.js';
import { type Options, checkOptions } from '../../secrets/formats/options.js';
import type { SourceFormat } from '../../secrets/generator.js';
import { needsOfCheckout } from '../../secrets/needs/checkout.js';
import { placeText } from '../../secrets/needs/data-file.js';
import type { Need } from '../../secrets/needs/needs.js';
import { environmentOfCheckout } from '../working-tree.js';
import type { SecretsFolder } from './folder.js';

export interface Want extends Need {
  format: Format;
  reader: Reader;
}

/** By key. */
export type Wants = ReadonlyMap<string, readonly Want[]>;

/** The options that count when a value is made. */
const MAKING: Record<SourceFormat, readonly string[]> = {
  plain: ['length', 'charset', 'profiles', 'random', 'expires'],
  sshkey: ['type', 'bits', 'comment', 'passphrase', 'random', 'expires'],
  wireguard: ['random', 'expires'],
  x509: [],
};

export function sourceOf(format: Format): SourceFormat {
  return isKeyFormat(format) ? format : 'plain';
}

export async function readWants(folder: SecretsFolder, environment: string | undefined): Promise<Wants> {
  const { root, context } = folder;
  if (!existsSync(join(root, HIERARCHY_FILE))) return new Map();
  const readers = await needsOfCheckout(root, {
    environment: await environmentOfCheckout(context, root, environment),
    publicPatterns: context.settings.build.hieracrypt_public,
    isStored: (key) => folder.has(key),
  });
  const wants = readers.flatMap(({ kind, name, needs }) =>
    needs.map((need): Want => ({ ...need, format: checkFormat(need.format), reader: { kind, name } })),
  );
  return groupBy(wants, ({ key }) => key);
}

/** For a command that can do without, so that a fault in the data does not keep an operator from a password. */
export function wantsIfReadable(folder: SecretsFolder, environment: string | undefined): Promise<Wants> {
  return readWants(folder, environment).catch((error: unknown) => {
    folder.context.log.warn(`The options in Hiera's data are not used: ${expectedOrThrow(error).message}`);
    return new Map();
  });
}

/** A node that says nothing of an option leaves it to the others. Two that disagree are refused, unless `given` decides. */
export function agreedOptions(wants: readonly Want[], names: readonly string[], given: Options): Options {
  const agreed: Record<string, unknown> = {};
  for (const name of names.filter((one) => !Object.hasOwn(given, one))) {
    const [first, ...rest] = wants.filter(({ options }) => options[name] !== undefined);
    if (first === undefined) continue;
    const other = rest.find(({ options }) => !isDeepStrictEqual(options[name], first.options[name]));
    if (other !== undefined) {
      const [one, two] = [first, other].map(
        (want) => `${want.reader.kind} ${want.reader.name} (${placeText(want)})`,
      );
      throw new PupistryError(`${one} and ${two} give the option "${name}" different values.`, {
        advice: `Make them agree, or name the key and add --option ${name}=VALUE.`,
      });
    }
    agreed[name] = first.options[name];
  }
  return { ...agreed, ...given };
}

export function optionsToMake(source: SourceFormat, wants: readonly Want[], given: Options): Options {
  return agreedOptions(
    wants.filter(({ format }) => sourceOf(format) === source),
    MAKING[source],
    given,
  );
}

export interface Request {
  format: Format;
  options: Options;
}

/** `--format`, and each `--option NAME=VALUE`, of which only `allowed` would have an effect. */
export function parseRequest(
  format: string,
  flags: readonly string[] = [],
  allowed: readonly string[] = [],
): Request {
  const options: Record<string, unknown> = {};
  try {
    for (const flag of flags) {
      const [, name = '', value = ''] = /^([^=]*)=(.*)$/s.exec(flag) ?? [];
      if (!allowed.includes(name))
        throw new UsageError('--option takes NAME=VALUE.', {
          advice: `Here NAME is one of ${allowed.join(', ')}.`,
        });
      options[name] = name === 'render' ? { [value]: true } : value;
    }
    if (options.render !== undefined && !isKeyFormat(checkFormat(format)))
      throw new UsageError(`${format} has no renders.`, {
        advice: 'Add --format sshkey, wireguard or x509.',
      });
    // The data may supply the username that this encoding needs.
    return { format: checkOptions(format, { username: '-', ...options }), options };
  } catch (error) {
    const { message, advice } = expectedOrThrow(error);
    throw new UsageError(`Cannot use these flags: ${message}`, { advice });
  }
}

/** A passphrase is a value, and so has no place on a command line. */
export const MAKING_FLAGS = ['length', 'charset', 'profiles', 'expires', 'type', 'bits', 'comment'];
