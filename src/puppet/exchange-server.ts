// Answers the Ruby in templates/sharing/. Each connection carries one line of JSON each way.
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

export const LARGEST_QUESTION = 32 * MiB;
/** The BSDs and macOS allow 103 bytes. Node.js cuts a longer path short, and so leaves the private folder. */
const LONGEST_SOCKET_PATH = 100;

/** `asker` tells the compiles of a preview apart. */
type Question = { asker: number | null } & (
  | { question: 'start' }
  | { question: 'lookedUp'; name: string }
  | { question: 'collect'; type: string; filter: CollectorFilter }
  | { question: 'query'; query: unknown }
  | { question: 'clashed'; sender: string; type: string; title: string }
  | { question: 'compiled'; offer: Compiled }
);

export interface Answerer {
  /** For messages: what the questions are about, and what makes one large. */
  subject: string;
  contents: string;
  advice: string;
  answer(asked: unknown): unknown;
}

export function whileServing<T>(
  exchangeOf: (asker: number | null) => Exchange,
  workDirectory: string,
  work: (socketPath: string) => Promise<T>,
): Promise<T> {
  const answerer = {
    ...{ subject: 'shared data', contents: 'facts and exports', advice: 'Export less.' },
    answer: (asked: Question) => answer(exchangeOf(asked.asker), asked),
  };
  return whileAnswering(answerer, workDirectory, work);
}

/** The line that goes back. Whatever is not an error that we can explain is also told to `onBug`. */
export async function replyTo(
  answerer: Answerer,
  question: Promise<string | undefined> | string | undefined,
  onBug: (error: unknown) => void,
): Promise<string> {
  try {
    return factsToJson({ answer: await answerer.answer(parseQuestion(answerer, await question)) });
  } catch (error) {
    const expected = asExpectedError(error);
    if (expected === undefined) onBug(error);
    const { message, advice } = expected ?? new PupistryError('Pupistry met a bug of its own.');
    return factsToJson({ error: advice === undefined ? message : `${message} ${advice}` });
  }
}

/** Serves while `work` runs. A bug in the answerer fails the compile, and is thrown once `work` has ended. */
export async function whileAnswering<T>(
  answerer: Answerer,
  workDirectory: string,
  work: (socketPath: string) => Promise<T>,
): Promise<T> {
  const bugs: unknown[] = [];
  const open = new Set<Socket>();

  const server = createServer((socket) => {
    open.add(socket);
    // Puppet was ended while it asked, and its result says so.
    socket.on('error', () => undefined).on('close', () => open.delete(socket));
    void replyTo(answerer, readQuestion(socket), (bug) => bugs.push(bug)).then((line) =>
      socket.end(`${line}\n`),
    );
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

/** Undefined for one that is too large. */
async function readQuestion(socket: Socket): Promise<string | undefined> {
  const chunks: Buffer[] = [];
  let size = 0;
  await new Promise<void>((resolve) => {
    socket.on('close', resolve).on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size <= LARGEST_QUESTION) chunks.push(chunk);
      if (chunk.includes('\n')) resolve();
    });
  });
  return size > LARGEST_QUESTION ? undefined : Buffer.concat(chunks).toString();
}

function parseQuestion({ subject, contents, advice }: Answerer, line: string | undefined): unknown {
  if (line === undefined)
    throw new PupistryError(`This node's ${contents} are larger than ${formatBytes(LARGEST_QUESTION)}.`, {
      advice,
    });
  try {
    return parseExactJson(line);
  } catch (cause) {
    throw new PupistryError(`Puppet's question about ${subject} cannot be read.`, { cause });
  }
}

async function answer(exchange: Exchange, asked: Question): Promise<unknown> {
  switch (asked.question) {
    case 'start':
      return {
        tags: exchange.tags,
        tagNames: exchange.tagNames,
        classesWithParameters: exchange.classesWithParameters,
      };
    case 'lookedUp':
      exchange.lookedUp?.(asked.name);
      return null;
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
