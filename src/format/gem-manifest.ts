import * as z from 'zod';
import { RefusedError } from '../basics/errors.js';
import { parseYaml } from '../basics/yaml.js';
import { anyVersionSchema } from './names.js';
import type { Statement } from './statement.js';

const MOST_TOKENS = 1000;
const UNSIGNED = 'unsigned';

const manifestSchema = z.object({ version: anyVersionSchema, gpgsig: z.string().optional() });

export interface GemManifest {
  version: string;
  /** Base64, on one line. */
  gpgsig: string | null;
}

export function parseGemManifest(content: Uint8Array, name: string): GemManifest {
  try {
    // The gem wrote the builder's name in whatever encoding it had.
    const text = Buffer.from(content)
      .toString()
      .replace(/[^\t-~]/g, '?');
    const options = { schema: 'failsafe', mostTokens: MOST_TOKENS };
    const document: unknown = parseYaml(text, options, (_, reason) => {
      throw new Error(reason);
    }).toJS();
    const { version, gpgsig = '' } = manifestSchema.parse(document);
    const signature = gpgsig.replace(/\s+/g, '');
    return { version, gpgsig: signature === '' || signature === UNSIGNED ? null : signature };
  } catch (cause) {
    throw new RefusedError(`Cannot read ${name}: it is not a manifest with a version.`, { cause });
  }
}

/** The stable release as the gem would describe it. Values are quoted, or Ruby could take a version for a number. */
export function encodeGemManifest({ stable, published, publisher }: Statement): Buffer {
  const signature = stable.gpgsig?.match(/.{1,60}/g)?.map((line) => `  ${line}`);
  const lines = [
    '---',
    `version: '${stable.version}'`,
    `date: '${published.replace('T', ' ').replace('Z', ' +0000')}'`,
    `builduser: '${publisher.replace(/@.*/s, '').replace(/[^\w.-]/g, '_')}'`,
    ...(signature ? ['gpgsig: |', ...signature] : [`gpgsig: ${UNSIGNED}`]),
  ];
  return Buffer.from(`${lines.join('\n')}\n`);
}
