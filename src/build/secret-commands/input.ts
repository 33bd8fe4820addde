// Reading a value from stdin.
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { PupistryError } from '../../basics/errors.js';
import { SECRET_LIMITS } from '../../format/secret.js';

export type Input = NodeJS.ReadableStream & { isTTY?: boolean };

/** Stops once it is past `limit`, which is enough for the caller to refuse it. */
export async function readStream(input: Input, limit: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of input) {
    chunks.push(Buffer.from(chunk));
    if ((size += chunk.length) > limit) break;
  }
  return Buffer.concat(chunks);
}

/** Without the one line ending that `echo` adds. */
export async function readValue(input: Input, prompt: string): Promise<Buffer> {
  if (input.isTTY === true) return Buffer.from(await askTwice(input, prompt));
  const bytes = await readStream(input, SECRET_LIMITS.valueBytes + 2);
  const [ending = ''] = /\r?\n$/.exec(bytes.subarray(-2).toString('latin1')) ?? [];
  return bytes.subarray(0, bytes.length - ending.length);
}

/** What is typed cannot be seen, so a slip would go unnoticed. */
async function askTwice(input: Input, prompt: string): Promise<string> {
  const output = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input, output, terminal: true, historySize: 0 });
  const lines = terminal[Symbol.asyncIterator]();
  async function ask(question: string): Promise<string> {
    process.stderr.write(question);
    const line = await lines.next();
    process.stderr.write('\n');
    if (line.done === true) throw new PupistryError('no value was given.');
    return line.value;
  }
  try {
    const first = await ask(prompt);
    if (first === '' || first === (await ask('Again: '))) return first;
    throw new PupistryError('the two lines differ.', {
      advice: 'Try again. Pipe in a value of several lines.',
    });
  } finally {
    terminal.close();
  }
}
