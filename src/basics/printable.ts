// Control characters, the marks that reorder text or break lines unseen, and half of a surrogate pair.
const UNSAFE = /[\p{Cc}\p{Cs}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

function escaped(character: string): string {
  const code = character.charCodeAt(0);
  return code < 0x100
    ? `\\x${code.toString(16).padStart(2, '0')}`
    : `\\u${code.toString(16).padStart(4, '0')}`;
}

/** Text for one line or table cell: it cannot move the cursor, set colours or start a new line. */
export function printable(text: string): string {
  return text.replace(UNSAFE, escaped);
}

/** The same, keeping line feeds and tabs. */
export function printableLines(text: string): string {
  return text.replace(UNSAFE, (found) => (found === '\n' || found === '\t' ? found : escaped(found)));
}

/** JSON that is as safe on a terminal: JSON.stringify escapes only the first 32 control characters. */
export function printableJson(value: unknown, indent = 2): string {
  return printableJsonText(JSON.stringify(value, null, indent));
}

/** The same, for JSON that is already written. */
export function printableJsonText(json: string): string {
  return json.replace(UNSAFE, (found) =>
    found === '\n' ? found : `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
