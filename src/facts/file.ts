// Files of facts. docs/facts-files.md describes them. No error quotes a value, which may be a secret.
import { isUtf8 } from 'node:buffer';
import { readNamedFile } from '../basics/bounded-read.js';
import { UsageError } from '../basics/errors.js';
import { RETYPE, decodeText, describeOddCharacter, lineAt } from '../basics/text.js';
import { MiB, formatBytes } from '../basics/units.js';
import type { Complain } from '../basics/yaml.js';
import { parseFactsDocument } from './document.js';
import { type Facts, isFactMap } from './facts.js';
import { looksLikeShell, parseFactVariables } from './shell.js';

export const LARGEST_FACTS_FILE = 2 * MiB;

/** The file may be a pipe, as `<(facter --json)` is. */
export async function readFactsFile(file: string): Promise<Facts> {
  const bytes = await readNamedFile(file, LARGEST_FACTS_FILE, `the facts in ${file}`);
  // A command that failed leaves this, and Puppet would then run without its facts.
  if (bytes.length === 0)
    throw new UsageError(`${file} is empty.`, {
      advice: 'Check whatever wrote it. For no facts, write {} in it.',
    });
  return parseFactsFile(bytes, file);
}

/** Names every file that cannot be used, not only the first. */
export async function readFactsFiles(files: readonly string[]): Promise<Facts[]> {
  const errors: UsageError[] = [];
  const read: Facts[] = [];
  for (const file of files) {
    try {
      read.push(await readFactsFile(file));
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      errors.push(error);
    }
  }
  if (errors.length === 0) return read;
  throw new UsageError(errors.map(({ message }) => message).join('\n'), { advice: errors[0]?.advice });
}

/** YAML, JSON or `export FACTER_x='y'` lines. Throws a UsageError that starts with `file` and the line. */
export function parseFactsFile(bytes: Uint8Array, file: string): Facts {
  if (bytes.length > LARGEST_FACTS_FILE) {
    throw new UsageError(`${file} is larger than ${formatBytes(LARGEST_FACTS_FILE)}.`, {
      advice: 'Check that it is a file of facts, and leave out those that no manifest reads.',
    });
  }
  const text = decodeText(bytes);
  const complain: Complain = (offset, reason, advice) => {
    const line = lineAt(text, offset);
    const odd = advice === RETYPE ? undefined : describeOddCharacter(text.split('\n')[line - 1] ?? '');
    throw new UsageError(`${file}:${line}: ${reason}.`, {
      advice: odd === undefined ? advice : `${advice} That line has ${odd}.`,
    });
  };
  const unreadable = text.search(isUtf8(bytes) ? /\0/ : /[\0\uFFFD]/);
  if (unreadable !== -1) complain(unreadable, 'this is not UTF-8 or UTF-16 text', 'Save the file as UTF-8.');
  if (looksLikeShell(text)) return parseFactVariables(text, complain);
  return unwrapped(parseFactsDocument(text, /\.json$/i.test(file), complain));
}

/** `puppet facts find` puts the facts beside the node's name. A fact with no value is no fact to Facter. */
function unwrapped(document: Facts): Facts {
  const { name, values } = document;
  const wrapped =
    typeof name === 'string' &&
    isFactMap(values) &&
    Object.keys(document).every((key) => ['name', 'values', 'timestamp', 'expiration'].includes(key));
  const facts = wrapped ? { clientcert: name, ...values } : document;
  return Object.fromEntries(Object.entries(facts).filter(([, value]) => value !== null));
}
