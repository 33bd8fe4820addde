import { NOT_TEXT, SAVE_AS_UTF8, decodeText } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { JSON_ADVICE, jsonErrorOffset } from '../basics/json.js';
import { lineAt, lookalikeHint } from '../basics/text.js';
import { MiB } from '../basics/units.js';
import { DEEPEST_FACT, type Facts, isFactMap } from '../facts/facts.js';
import { withTrusted } from '../facts/trusted.js';
import { type PublicKey, parsePublicKey } from './public-key.js';

/** The gem's --generate printed every fact for a Hiera 5 site. */
export const LARGEST_NODE_FILE = 1 * MiB;
const ADVICE =
  'A node file is a public key and then a JSON object, as "pupistry hieracrypt --generate" prints.';

export interface NodeFile {
  key: PublicKey;
  facts: Facts;
}

/** A public key, then a JSON object of facts. A key alone is a node with no facts. */
export function parseNodeFile(content: Uint8Array): NodeFile {
  const text = decodeText(content);
  const start = text.search(/^[ \t]*[{[]/m);
  const head = start === -1 ? text : text.slice(0, start);
  const key = parseKey(head);
  const stray = head
    .replace(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g, (pem) => pem.replace(/.+/g, ''))
    .split('\n')
    .findIndex((line) => !/^(#|$|age1\S*$|ssh-ed25519\s[^{]*$)/.test(line.trim()));
  if (stray !== -1)
    throw malformed(
      `line ${stray + 1} is neither a key, a comment nor the start of the facts${lookalikeHint(text, stray + 1)}`,
    );
  return { key, facts: start === -1 ? {} : parseFacts(text, start) };
}

export function formatNodeFile({ key, facts }: NodeFile): string {
  return `${key.text}\n${JSON.stringify(facts, null, 2)}\n`;
}

function parseKey(head: string): PublicKey {
  try {
    return parsePublicKey(head);
  } catch (error) {
    if (error instanceof PupistryError)
      error.message = error.message.replace(/\.$/, `${lookalikeHint(head)}.`);
    throw error;
  }
}

function parseFacts(text: string, start: number): Facts {
  const json = text.slice(start);
  const lost = json.indexOf('\ufffd');
  if (lost !== -1) throw malformed(`line ${lineAt(text, start + lost)}: ${NOT_TEXT}`, SAVE_AS_UTF8);
  let facts: unknown;
  try {
    facts = JSON.parse(json);
  } catch {
    const line = lineAt(text, start + jsonErrorOffset(json));
    throw malformed(`its facts are not valid JSON, on line ${line}${lookalikeHint(text, line)}`, JSON_ADVICE);
  }
  if (!isFactMap(facts)) throw malformed('its facts are not a JSON object');
  checkDepth(facts, 0);
  for (const name of ['clientcert', 'environment'])
    if (typeof (facts[name] ?? '') !== 'string') throw malformed(`its "${name}" is not text`);
  // Puppet's shape stays as it is written, since a null in it says that an empty value is meant.
  return isFactMap(facts.trusted) && 'extensions' in facts.trusted ? facts : withTrusted(facts, facts);
}

function checkDepth(value: unknown, depth: number): void {
  if (typeof value !== 'object' || value === null) return;
  if (depth > DEEPEST_FACT) throw malformed(`its facts are nested more than ${DEEPEST_FACT} deep`);
  for (const inner of Object.values(value)) checkDepth(inner, depth + 1);
}

function malformed(reason: string, advice = ADVICE): PupistryError {
  return new PupistryError(`${reason}.`, { advice });
}
