// "secrets get": one value, as nodes get it.
import { inContext } from '../../basics/errors.js';
import { excerpt } from '../../basics/text.js';
import { isHashFormat } from '../../secrets/formats/names.js';
import type { Options } from '../../secrets/formats/options.js';
import { valueOf } from '../../secrets/value.js';
import type { SecretsFolder } from './folder.js';
import type { MakeOptions } from './generate.js';
import { type Request, agreedOptions, parseRequest, wantsIfReadable } from './wants.js';

const HASH_OPTIONS = ['cost', 'salt', 'encode', 'username'];

export interface Got {
  key: string;
  format: string;
  value: string;
}

export async function getSecret(folder: SecretsFolder, key: string, flags: MakeOptions): Promise<Got> {
  const request = parseRequest(flags.format ?? 'plain', flags.option, [...HASH_OPTIONS, 'render']);
  folder.require(key);
  const secret = await folder.decrypt(key);
  const options = await inContext(
    `Cannot get ${excerpt(key)}`,
    optionsOf(folder, key, request, flags.environment),
  );
  return { key, format: request.format, value: await valueOf(secret, request.format, options) };
}

async function optionsOf(
  folder: SecretsFolder,
  key: string,
  { format, options }: Request,
  environment: string | undefined,
): Promise<Options> {
  if (!isHashFormat(format)) return options;
  const wants = (await wantsIfReadable(folder, environment)).get(key) ?? [];
  return agreedOptions(
    wants.filter((want) => want.format === format),
    HASH_OPTIONS,
    options,
  );
}
