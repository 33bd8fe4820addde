// From the paths on the command line to the templates' text.
import { readdir, realpath, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { readNamedFile } from '../basics/bounded-read.js';
import { decodeText } from '../basics/decode.js';
import { UsageError } from '../basics/errors.js';
import { unlessAbsent } from '../basics/files.js';
import { requireTrusted, sudoUser } from '../basics/paths/trusted.js';
import { compareBytes } from '../basics/text.js';
import { MiB, formatBytes } from '../basics/units.js';
import { settingUse } from '../settings/path-use.js';
import type { Settings } from '../settings/schema.js';

export const TEMPLATE_ENDING = /(?<=[^/])\.(erb|epp)$/;
const MOST_TEMPLATES = 10_000;
const MOST_BYTES = 16 * MiB;

export interface Template {
  /** Its path, starting as it was typed. */
  name: string;
  /** Its path from the folder that was named, or else its own name. */
  inner: string;
  source: string;
}

export async function readTemplates(
  settings: Settings,
  paths: readonly string[],
  recurse: boolean,
): Promise<Template[]> {
  const templates = new Map<string, Template>();
  const use = { ...settingUse(settings, 'a template'), users: sudoUser() };
  let bytesLeft = MOST_BYTES;
  for (const path of paths) {
    for (const { name, inner } of await findTemplates(path, recurse)) {
      // A template is code.
      requireTrusted(name, use);
      if ((await unlessAbsent(stat(name)))?.isFile() !== true) throw new UsageError(`${name} is not a file.`);
      const key = `${await realpath(name)}\0${inner}`;
      if (templates.has(key)) continue;
      const content = await readNamedFile(name, bytesLeft);
      if ((bytesLeft -= content.length) < 0 || templates.size >= MOST_TEMPLATES) {
        throw new UsageError(
          `With ${name}, there are more than ${MOST_TEMPLATES} templates, or more than ${formatBytes(MOST_BYTES)} of them.`,
        );
      }
      templates.set(key, { name, inner, source: decodeText(content, { file: name, exact: true }) });
    }
  }
  return [...templates.values()];
}

async function findTemplates(path: string, recurse: boolean): Promise<Omit<Template, 'source'>[]> {
  const status = await unlessAbsent(stat(path));
  if (status === undefined) throw new UsageError(`There is no file or folder ${path}.`);
  if (!status.isDirectory()) {
    if (TEMPLATE_ENDING.test(path)) return [{ name: path, inner: basename(path) }];
    throw new UsageError(`${path} is not a template.`, { advice: 'Its name must end in .erb or .epp.' });
  }
  if (!recurse)
    throw new UsageError(`${path} is a folder.`, { advice: 'Add --recurse to render all in it.' });
  const found = await templatesBelow(path, '');
  if (found.length === 0) throw new UsageError(`${path} has no .erb or .epp file.`);
  return found.sort(compareBytes).map((inner) => ({ name: join(path, inner), inner }));
}

/** As Ruby's glob does, it passes over hidden names and links to folders. */
async function templatesBelow(top: string, folder: string): Promise<string[]> {
  const found: string[][] = [];
  for (const entry of await readdir(join(top, folder), { withFileTypes: true })) {
    const inner = join(folder, entry.name);
    if (entry.name.startsWith('.')) continue;
    if (entry.isDirectory()) found.push(await templatesBelow(top, inner));
    else if (TEMPLATE_ENDING.test(inner)) found.push([inner]);
  }
  return found.flat();
}
