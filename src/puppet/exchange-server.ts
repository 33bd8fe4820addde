// Answers templates/sharing/pupistry/sharing.rb. Each connection carries one line of JSON each way.
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { type Socket, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PupistryError, asExpectedError } from '../basics/errors.js';
import { MiB, formatBytes } from '../basics/units.js';
import { parseExactJson } from '../facts/exact-json.js';
import { factsToJson } from '../facts/facts.js';
import type { CollectorFilter, Compiled, Exchange } from './exchange.js';

const LARGEST_QUESTION = 32 * MiB;
/** The BSDs and macOS allow 103 bytes. Node.js cuts a longer path short, and so leaves the private folder. */
const LONGEST_SOCKET_PATH = 100;

/** `asker` tells the compiles of a preview apart. */
type Question = { asker: number | null } & (
  | { question: 'start' }
  | { question: 'collect'; type: string; filter: CollectorFilter }
  | { question: 'query'; query: unknown }
  | { question: 'clashed'; sender: string; type: string; title: string }
  | { question: 'compiled'; offer: Compiled }
);

/** Serves while `work` runs. A bug in the exchange fails the compile, and is thrown once `work` has ended. */
export async function whileServing<T>(
  exchangeOf: (asker: number | null) => Exchange,
  workDirectory: string,
  work: (socketPath: string) => Promise<T>,
): Promise<T> {
  const bugs: unknown[] = [];
  const open = new Set<Socket>();

  async function reply(socket: Socket): Promise<string> {
    try {
      const asked = await readQuestion(socket);
      return factsToJson({ answer: await answer(exchangeOf(asked.asker), asked) });
    } catch (error) {
      const expected = asExpectedError(error);
      if (expected === undefined) bugs.push(error);
      const { message, advice } = expected ?? new PupistryError('Pupistry met a bug of its own.');
      return factsToJson({ error: advice === undefined ? message : `${message} ${advice}` });
    }
  }

  const server = createServer((socket) => {
    open.add(socket);
    // Puppet was ended while it asked, and its result says so.
    socket.on('error', () => undefined).on('close', () => open.delete(socket));
    void reply(socket).then((line) => socket.end(`${line}\n`));
  });
  const directory = await socketDirectory(workDirectory);
  try {
    await once(server.listen(join(directory, 's')), 'listening');
    const result = await work(join(directory, 's'));
    if (bugs.length > 0) throw bugs[0];
    return result;
  } finally {
    server.close();
    for (const socket of open) socket.destroy();
    await rm(directory, { recursive: true, force: true });
  }
}

/** The work directory is best, since it is cleared even after a kill. */
function socketDirectory(workDirectory: string): Promise<string> {
  const fits = (parent: string): boolean =>
    Buffer.byteLength(join(parent, 'pupistry-XXXXXX/s')) <= LONGEST_SOCKET_PATH;
  return mkdtemp(join([workDirectory, tmpdir()].find(fits) ?? '/tmp', 'pupistry-'));
}

async function readQuestion(socket: Socket): Promise<Question> {
  const chunks: Buffer[] = [];
  let size = 0;
  await new Promise<void>((resolve) => {
    socket.on('close', resolve).on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size <= LARGEST_QUESTION) chunks.push(chunk);
      if (chunk.includes('\n')) resolve();
    });
  });
  if (size > LARGEST_QUESTION) {
    throw new PupistryError(
      `This node's facts and exports are larger than ${formatBytes(LARGEST_QUESTION)}.`,
      {
        advice: 'Export less.',
      },
    );
  }
  try {
    return parseExactJson(Buffer.concat(chunks).toString()) as Question;
  } catch (cause) {
    throw new PupistryError("Puppet's question about shared data cannot be read.", { cause });
  }
}

async function answer(exchange: Exchange, asked: Question): Promise<unknown> {
  switch (asked.question) {
    case 'start':
      return { tags: exchange.tags, classesWithParameters: exchange.classesWithParameters };
    case 'collect':
      return exchange.collect(asked.type, asked.filter);
    case 'query':
      return exchange.query(asked.query);
    case 'clashed':
      exchange.clashed({ sender: asked.sender, type: asked.type, title: asked.title });
      return null;
    case 'compiled':
      exchange.compiled(asked.offer);
      return null;
  }
}
