// Which texts count as secrets: the values in HieraCrypt's files, and whatever was wrapped in Sensitive.
import { lstat, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Document, isScalar, parseAllDocuments, visit } from 'yaml';
import { decodeLeniently } from '../basics/decode.js';
import { unlessAbsent } from '../basics/files.js';
import { type CatalogValue, isRich } from './catalog.js';
import { unescapings } from './mask-escapes.js';
import { spellingsOf } from './mask-scalars.js';
import { Secrets } from './masker.js';
import type { UnpackedEnvironment } from './workspace.js';

type WithData = Pick<UnpackedEnvironment, 'directory' | 'withheld'>;

/** Puppet's own words. They tell nothing, and masking them would make every catalog unreadable. */
const VOCABULARY =
  /^(true|false|yes|no|null|undef|ensure|present|absent|installed|latest|purged|running|stopped|file|directory|link|root|name|path|owner|group|mode|content|source)$/i;
/** A whole file is often Sensitive, and its short lines are in many others. */
const SHORTEST_SENSITIVE_LINE = 20;

const alreadyRead = new WeakMap<WithData, Promise<Secrets>>();

/** The values of the data that HieraCrypt withholds from this environment. */
export function readDataSecrets(environment: WithData): Promise<Secrets> {
  const secrets = alreadyRead.get(environment) ?? readFiles(environment);
  alreadyRead.set(environment, secrets);
  return secrets;
}

async function readFiles({ directory, withheld }: WithData): Promise<Secrets> {
  const found: string[][] = [];
  for (const path of withheld) {
    // A link leads to another withheld file.
    if ((await unlessAbsent(lstat(join(directory, path))))?.isFile() !== true) continue;
    const content = await readFile(join(directory, path));
    const literals = path.endsWith('.config')
      ? (await import('../connect/literals.js')).literalsIn(content)
      : undefined;
    found.push(literals ? inPieces(literals) : dataSecrets(decodeLeniently(content), path));
  }
  return new Secrets(found.flat());
}

/** Each value, and each key below the top level, in the pieces that reach a catalog unchanged. */
export function dataSecrets(text: string, path: string): string[] {
  // Ruby may read what this parser finds fault with, and hiera.yaml may call a file of any name YAML.
  const documents = parseAllDocuments(text, { version: '1.1', uniqueKeys: false, logLevel: 'silent' });
  const parsed = /\.(e?ya?ml|json)$/i.test(path) && documents.every(({ errors }) => errors.length === 0);
  return inPieces([...documents.flatMap(scalarsOf), ...(parsed ? [] : guessValues(text))]);
}

/** Connect may have made these of withheld values, in ways that no search for those would find. */
export function derivedSecrets(value: CatalogValue): string[] {
  if (typeof value !== 'object') return inPieces([String(value)]);
  if (value === null) return [];
  return (Array.isArray(value) ? value : Object.entries(value).flat()).flatMap(derivedSecrets);
}

function inPieces(values: readonly string[]): string[] {
  return values
    .map((value) => value.replace(/%\{literal\((['"])(.*?)\1\)\}/g, '$2'))
    .flatMap((value) => value.split(/%\{[^}]*\}|[\n\r]/))
    .filter((piece) => !VOCABULARY.test(piece.trim()));
}

function scalarsOf(document: Document): string[] {
  const found: string[] = [];
  visit(document, {
    Pair: (_, { key }, { length }) =>
      length <= 2 && isScalar(key) && key.value === 'lookup_options' ? visit.SKIP : undefined,
    // A password that starts with * and has no quotes.
    Alias: (_, { source }) => void found.push(source),
    Scalar(role, scalar, ancestors) {
      // The document, its mapping and the pair are all that is above a key that Hiera looks up.
      if (role === 'key' && ancestors.length <= 3) return;
      for (const spelling of spellingsOf(scalar)) found.push(spelling);
    },
  });
  return found;
}

/** For HOCON, files of other kinds and broken YAML, whose error may quote it. */
function guessValues(text: string): string[] {
  const inLines = text.split('\n').flatMap((line) => {
    const assigned = /(?:=|:\s|^\s*-\s)(.*)$/.exec(line)?.[1] ?? '';
    const uncommented = assigned.replace(/\s(#|\/\/).*/, '');
    return [line, assigned, uncommented, ...assigned.split(/[,[\]{}]/), ...quotedIn(line)];
  });
  // Ruby lets a quoted value run on in lines that are not indented.
  return [
    ...inLines,
    ...quotedIn(text).map((value) =>
      value
        .split('\n')
        .map((line) => line.trim())
        .join(' '),
    ),
  ];
}

/** As written, and with its escapes undone. */
function quotedIn(text: string): string[] {
  return [...text.matchAll(/"([^"\\]*(?:\\.[^"\\]*)*)"|(?<!\w)'([^']*(?:''[^']*)*)'/gs)]
    .map(([, double, single = '']) => double ?? single.replaceAll("''", "'"))
    .flatMap((value) => [value, ...unescapings(value).map((plain) => plain.text)]);
}

/** A parser quotes what it could not read, in pieces that no masking is sure to catch. Only the place is kept. */
export function withoutQuotedData(message: string): string {
  return message.replace(/Unable to parse (\([^()\n]*\))?.*/s, (whole, file: string | undefined) => {
    const line = / at line (\d+) column \d+$/.exec(whole)?.[1];
    return `Unable to parse ${file?.slice(1, -1) ?? 'a data file'}${line === undefined ? '' : ` at line ${line}`}.`;
  });
}

/** The texts inside values that were wrapped in Sensitive. */
export function sensitiveSecrets(value: CatalogValue): string[] {
  if (typeof value === 'number') return [String(value)];
  if (typeof value === 'string') {
    const lines = value.split('\n').filter((line) => line.trim().length >= SHORTEST_SENSITIVE_LINE);
    return VOCABULARY.test(value) ? [] : [value, ...lines];
  }
  if (typeof value !== 'object' || value === null) return [];
  if (isRich(value))
    return ['Sensitive', 'Binary'].includes(value.__ptype) ? sensitiveSecrets(value.__pvalue) : [];
  return Object.values(value).flatMap(sensitiveSecrets);
}
