import { PupistryError, messageOf } from '../basics/errors.js';
import { RETYPE, decodeText, describeOddCharacter, lineAt } from '../basics/text.js';
import { MiB } from '../basics/units.js';
import { type Facts, isMapping } from '../hiera/variables.js';
import { type PublicKey, parsePublicKey } from './public-key.js';

/** The gem's --generate printed every fact for a Hiera 5 site. */
export const LARGEST_NODE_FILE = 1 * MiB;
const DEEPEST_FACT = 32;
const ADVICE =
  'A node file is a public key and then a JSON object, as "pupistry hieracrypt --generate" prints.';
const JSON_ADVICE =
  'JSON has double quotes around names and text, true and false for yes and no, and no comma after the last item.';

export interface NodeFile {
  key: PublicKey;
  facts: Facts;
}

/** A public key, then a JSON object of facts. A key alone is a node with no facts. */
export function parseNodeFile(content: Uint8Array): NodeFile {
  const text = decodeText(content);
  const start = text.search(/^[ \t]*[{[]/m);
  const head = start === -1 ? text : text.slice(0, start);
  refuseOddCharacters(head.replace(/#.*|(?<=ssh-ed25519[ \t]{1,20}[\w+/]{68}[ \t]).*/g, ''), 0);
  const key = parsePublicKey(head);
  const stray = head
    .replace(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g, (pem) => pem.replace(/.+/g, ''))
    .split('\n')
    .findIndex((line) => !/^(#|$|age1\S*$|ssh-ed25519\s[^{]*$)/.test(line.trim()));
  if (stray !== -1)
    throw malformed(`line ${stray + 1} is neither a key, a comment nor the start of the facts`);
  return { key, facts: start === -1 ? {} : parseFacts(text.slice(start), lineAt(text, start) - 1) };
}

export function formatNodeFile({ key, facts }: NodeFile): string {
  return `${key.text}\n${JSON.stringify(facts, null, 2)}\n`;
}

/** `text` is without its comments and strings, where any character may stand. */
function refuseOddCharacters(text: string, linesBefore: number): void {
  const lines = text.split('\n');
  const position = lines.findIndex((line) => describeOddCharacter(line) !== undefined);
  const odd = describeOddCharacter(lines[position] ?? '');
  if (odd !== undefined)
    throw new PupistryError(`line ${linesBefore + position + 1} has ${odd}.`, { advice: RETYPE });
}

function parseFacts(json: string, linesBefore: number): Facts {
  let facts: unknown;
  try {
    facts = JSON.parse(json);
  } catch (error) {
    refuseOddCharacters(json.replace(/"[^"\n]*"/g, ''), linesBefore);
    // The parser's own message may quote a value, and does not always give a position.
    const offset = /JSON at position (\d+)/.exec(messageOf(error))?.[1];
    const where = offset === undefined ? '' : `, on line ${linesBefore + lineAt(json, Number(offset))}`;
    throw malformed(`its facts are not valid JSON${where}`, JSON_ADVICE);
  }
  refuseOddCharacters(json.replace(/[^\n\ufffd]+/g, ''), linesBefore);
  if (!isMapping(facts)) throw malformed('its facts are not a JSON object');
  checkDepth(facts, 0);
  for (const name of ['clientcert', 'environment'])
    if (typeof (facts[name] ?? '') !== 'string') throw malformed(`its "${name}" is not text`);
  return facts;
}

function checkDepth(value: unknown, depth: number): void {
  if (typeof value !== 'object' || value === null) return;
  if (depth > DEEPEST_FACT) throw malformed(`its facts are nested more than ${DEEPEST_FACT} deep`);
  for (const inner of Object.values(value)) checkDepth(inner, depth + 1);
}

function malformed(reason: string, advice = ADVICE): PupistryError {
  return new PupistryError(`${reason}.`, { advice });
}
