// What a command that writes secrets prints. These keys of `--json` are promised.
import { expectedOrThrow } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import { printable } from '../../basics/printable.js';
import { shellWord } from '../../basics/quoting.js';
import { excerpt, plural } from '../../basics/text.js';
import { type Secret, secretPath } from '../../format/secret.js';
import type { AccessChange } from './access.js';

export interface Written {
  key: string;
  /** From the root of the control repo. */
  file: string;
  formats: string[];
}

export interface Problem {
  key: string;
  error: string;
  advice: string | null;
}

export interface Outcome extends AccessChange {
  written: Written[];
  /** The secrets that were left as they were. Any makes the command fail. */
  problems: Problem[];
}

export function writtenOf({ key, values }: Secret): Written {
  return { key, file: secretPath(key), formats: Object.keys(values).sort() };
}

/** One secret's fault does not stop the others. A system's, such as a full disk, does. */
export function problemOf(log: Logger, key: string, failure: unknown): Problem {
  const { message, advice: general, cause } = expectedOrThrow(failure);
  if (cause === failure) throw failure;
  const advice = general?.replace(/\bKEY\b/g, () => shellWord(excerpt(key))) ?? null;
  log.error(message);
  if (advice !== null) log.info(`  ${advice}`);
  return { key, error: message, advice };
}

export function describeOutcome({ written, problems }: Outcome): string {
  const lines = written.map(({ file, formats }) => `Wrote ${printable(file)} (${formats.join(', ')})`);
  if (problems.length > 0) lines.push(`${plural(problems.length, 'secret')} could not be written.`);
  else lines.push(written.length === 0 ? 'Nothing needed to be written.' : 'Commit, then build and push.');
  return lines.join('\n');
}
