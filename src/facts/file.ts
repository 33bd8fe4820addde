// Files of facts. docs/check.md describes them. No error quotes a value, which may be a secret.
import { readNamedFile } from '../basics/bounded-read.js';
import { decodeText } from '../basics/decode.js';
import { UsageError } from '../basics/errors.js';
import { excerpt, lineAt, someOf } from '../basics/text.js';
import { MiB, formatBytes } from '../basics/units.js';
import type { Complain } from '../basics/yaml.js';
import { parseFactsDocument } from './document.js';
import type { Facts } from './facts.js';
import { looksLikeShell, parseFactVariables } from './shell.js';
import { unwrapFacts } from './wrappers.js';

export const LARGEST_FACTS_FILE = 2 * MiB;

type Warn = (message: string) => void;

/** The file may be a pipe, as `<(facter --json)` is. */
export async function readFactsFile(file: string, warn?: Warn): Promise<Facts> {
  const bytes = await readNamedFile(file, LARGEST_FACTS_FILE, `the facts in ${file}`);
  // A command that failed leaves this, and Puppet would then run without its facts.
  if (bytes.length === 0)
    throw new UsageError(`${file} is empty.`, {
      advice: 'Check whatever wrote it. For no facts, write {} in it.',
    });
  return parseFactsFile(bytes, file, warn);
}

/** Names every file that cannot be used, not only the first. */
export async function readFactsFiles(files: readonly string[], warn?: Warn): Promise<Facts[]> {
  const errors: UsageError[] = [];
  const read: Facts[] = [];
  for (const file of files) {
    try {
      read.push(await readFactsFile(file, warn));
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      errors.push(error);
    }
  }
  if (errors.length === 0) return read;
  // Each has its advice under it. That of the last is printed there anyway.
  const last = errors.pop() as UsageError;
  const earlier = errors.map(({ message, advice }) =>
    advice === undefined ? message : `${message}\n  ${advice}`,
  );
  throw new UsageError([...earlier, last.message].join('\n'), { advice: last.advice });
}

/** YAML, JSON or `export FACTER_x='y'` lines. Throws a UsageError that starts with `file` and the line. */
export function parseFactsFile(bytes: Uint8Array, file: string, warn?: Warn): Facts {
  if (bytes.length > LARGEST_FACTS_FILE) {
    throw new UsageError(`${file} is larger than ${formatBytes(LARGEST_FACTS_FILE)}.`, {
      advice: 'Check that it is a file of facts, and leave out those that no manifest reads.',
    });
  }
  const text = decodeText(bytes, { file, Failure: UsageError, exact: true });
  const complain: Complain = (offset, reason, advice) => {
    const line = lineAt(text, offset);
    throw new UsageError(`${file}:${line}: ${reason}.`, { advice, at: { line, reason } });
  };
  if (looksLikeShell(text)) {
    const { facts, others } = parseFactVariables(text, complain);
    const names = someOf(others.map((name) => excerpt(name, 80)));
    if (others.length > 0) warn?.(`${file} also sets ${names}. Only FACTER_ variables reach Puppet.`);
    return facts;
  }
  const unwrap = (document: unknown): Facts | undefined =>
    unwrapFacts(document, (reason, advice) => complain(0, reason, advice, 'shape'));
  const json = /\.json$/i.test(file);
  return parseFactsDocument(text, { json, name: 'the file', holds: 'a map of facts', unwrap }, complain);
}
