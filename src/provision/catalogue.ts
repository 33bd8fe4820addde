// Templates by name: the user's own, then Pupistry's, then the names that the gem had.
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { readUpTo } from '../basics/bounded-read.js';
import { decodeText } from '../basics/decode.js';
import { UsageError, messageOf } from '../basics/errors.js';
import { unlessMissing } from '../basics/files.js';
import type { Logger } from '../basics/log.js';
import { packageFile } from '../basics/package-files.js';
import { didYouMean } from '../basics/suggest.js';
import { formatTable } from '../basics/table.js';
import { KiB, formatBytes } from '../basics/units.js';

const LARGEST_FILE = 256 * KiB;

export interface TemplateKind {
  /** The folder in the package, and in bootstrap.template_dir. */
  folder: 'bootstrap' | 'packer';
  extension: string;
  gemNames: ReadonlyMap<string, string>;
}

export interface BootstrapTemplate {
  name: string;
  /** Its first line of comment. */
  description: string;
  file: string;
  builtIn: boolean;
}

/** Sorted by name. */
export async function listTemplates(
  { folder, extension }: TemplateKind,
  ownDirectory: string | null,
): Promise<BootstrapTemplate[]> {
  if (ownDirectory !== null && (await unlessMissing(readdir(ownDirectory))) === undefined) {
    throw new UsageError(`bootstrap.template_dir names ${ownDirectory}, which does not exist.`);
  }
  const templates = new Map<string, BootstrapTemplate>();
  for (const root of [packageFile(''), ...(ownDirectory === null ? [] : [ownDirectory])]) {
    for (const entry of (await unlessMissing(readdir(join(root, folder)))) ?? []) {
      if (!entry.endsWith(extension) || entry.startsWith('.')) continue;
      const [name, file] = [entry.slice(0, -extension.length), join(root, folder, entry)];
      const description = /^# (?!shellcheck)(.*)/m.exec(await readText(file))?.[1] ?? '';
      templates.set(name, { name, description, file, builtIn: root !== ownDirectory });
    }
  }
  return [...templates.values()].sort((one, other) => (one.name < other.name ? -1 : 1));
}

export async function findTemplate(
  kind: TemplateKind,
  name: string,
  ownDirectory: string | null,
  log: Logger,
): Promise<BootstrapTemplate> {
  const templates = await listTemplates(kind, ownDirectory);
  const called = (wanted: string | undefined): BootstrapTemplate | undefined =>
    templates.find((template) => template.name === wanted);
  const found = called(name) ?? called(kind.gemNames.get(name));
  if (found === undefined) {
    const names = templates.map((template) => template.name);
    throw new UsageError(`There is no ${kind.folder} template "${name}".`, {
      advice: didYouMean(name, names) ?? `There are: ${names.join(', ')}.`,
    });
  }
  if (found.name !== name) log.info(`The gem's template ${name} is now ${found.name}: ${found.description}.`);
  return found;
}

export function describeTemplates({ templates }: { templates: readonly BootstrapTemplate[] }): string {
  return formatTable(templates.map(({ name, description }) => [name, description]));
}

/** A small text file of the user's, however their editor saved it. It may be a pipe. */
export async function readText(file: string): Promise<string> {
  const refuse = (reason: string, cause?: unknown): UsageError =>
    new UsageError(`Cannot use ${file}: ${reason}.`, { cause });
  const bytes = await readUpTo(file, LARGEST_FILE).catch((cause: unknown) => {
    throw refuse(messageOf(cause), cause);
  });
  if (bytes.length > LARGEST_FILE) throw refuse(`it is larger than ${formatBytes(LARGEST_FILE)}`);
  return decodeText(bytes, { file, Failure: UsageError, exact: true });
}
