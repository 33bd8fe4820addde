import { decodeText } from '../../basics/decode.js';
import { PupistryError } from '../../basics/errors.js';
import { lookalikeHint } from '../../basics/text.js';
import { OPERATORS_FILE } from '../../format/data-package.js';
import { ROSTER_LIMITS } from '../../format/roster.js';
import { type PublicKey, parsePublicKey } from '../../hieracrypt/public-key.js';

const ADVICE =
  'Give one public key a line: an age1... recipient, or the line of an id_ed25519.pub. A comment starts with #.';
const SECOND_KEY = /\s(ssh-ed25519\s+AAAA|age1\w{58})/;

export interface Operator extends PublicKey {
  /** What follows the key on its line. Whoever edits the file chooses it. */
  comment: string;
}

/** Their age recipients, sorted. */
export function parseOperators(content: Uint8Array): string[] {
  return [...new Set(parseOperatorKeys(content).map(({ recipient }) => recipient))].sort();
}

/** Secrets are encrypted to each `text`. No message quotes a line, since it may be a secret pasted by mistake. */
export function parseOperatorKeys(content: Uint8Array): Operator[] {
  const text = decodeText(content, { file: OPERATORS_FILE });
  const operators = new Map<string, Operator>();
  let count = 0;
  for (const [position, whole] of text.split('\n').entries()) {
    const line = whole.replace(/(^|\s)#.*/s, '').trim();
    if (line === '') continue;
    const refusal = (reason: string, advice = ADVICE): PupistryError =>
      new PupistryError(`${OPERATORS_FILE}:${position + 1}: ${reason}${lookalikeHint(text, position + 1)}.`, {
        advice,
      });
    if (++count > ROSTER_LIMITS.operators)
      throw refusal(`there are more than ${ROSTER_LIMITS.operators} operators`, 'Let jobs share a key.');
    try {
      const key = parsePublicKey(line);
      const comment = whole.replace(/^\s*(ssh-ed25519\s+)?\S+[\s#]*/, '').trim();
      operators.set(key.text, { ...key, comment });
    } catch (error) {
      throw error instanceof PupistryError ? refusal(error.message.replace(/\.$/, '')) : error;
    }
    if (!/^(age1|ssh-ed25519\s)/.test(line)) throw refusal('the line does not start with its key');
    if (SECOND_KEY.test(line)) throw refusal('it holds more than one key');
  }
  return [...operators.values()];
}
