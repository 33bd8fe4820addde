// A signed report is the signed text with its first line, "{", replaced by one that also holds the signature.
// So a reader that knows nothing of signatures reads the very bytes that were signed.

const FIRST_LINE = /^\{"signature":("(?:[A-Za-z0-9+/= -]|\\n)*"),\n/;
const LONGEST_FIRST_LINE = 1024;

export interface ReportSignature {
  text: Buffer;
  signature: string;
}

export function encodeReport(report: object, sign?: (text: string) => string): Buffer {
  const json = JSON.stringify(report);
  if (sign === undefined) return Buffer.from(json);
  const rest = `\n${json.slice(1)}\n`;
  return Buffer.from(`{"signature":${JSON.stringify(sign(`{${rest}`))},${rest}`);
}

/** Undefined unless the first line holds the signature and nothing else. */
export function signatureOf(stored: Buffer): ReportSignature | undefined {
  const [line, quoted] = FIRST_LINE.exec(stored.toString('latin1', 0, LONGEST_FIRST_LINE)) ?? [];
  if (line === undefined || quoted === undefined) return undefined;
  const text = Buffer.concat([Buffer.from('{\n'), stored.subarray(line.length)]);
  return { text, signature: JSON.parse(quoted) as string };
}
