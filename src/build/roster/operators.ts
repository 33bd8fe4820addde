import { decodeText } from '../../basics/decode.js';
import { PupistryError } from '../../basics/errors.js';
import { lookalikeHint } from '../../basics/text.js';
import { OPERATORS_FILE, ROSTER_LIMITS } from '../../format/roster.js';
import { parsePublicKey } from '../../hieracrypt/public-key.js';

const ADVICE =
  'Give one public key a line: an age1... recipient, or the line of an id_ed25519.pub. A comment starts with #.';
const SECOND_KEY = /\s(ssh-ed25519\s+AAAA|age1\w{58})/;

/** Their age recipients, sorted. No message quotes a line, since it may be a secret pasted by mistake. */
export function parseOperators(content: Uint8Array): string[] {
  const text = decodeText(content, { file: OPERATORS_FILE });
  const recipients = new Set<string>();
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
      recipients.add(parsePublicKey(line).recipient);
    } catch (error) {
      throw error instanceof PupistryError ? refusal(error.message.replace(/\.$/, '')) : error;
    }
    if (!/^(age1|ssh-ed25519\s)/.test(line)) throw refusal('the line does not start with its key');
    if (SECOND_KEY.test(line)) throw refusal('it holds more than one key');
  }
  return [...recipients].sort();
}
