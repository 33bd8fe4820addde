import type { ChildProcess } from 'node:child_process';
import { type Hash, createHash } from 'node:crypto';
import { ByteReader } from '../../artifact/byte-reader.js';
import { PupistryError } from '../../basics/errors.js';
import { MiB } from '../../basics/units.js';
import { CacheDamage } from './cache-damage.js';
import { type GitRunner, collectComplaint, startFailure } from './run-git.js';

/** Anything larger is streamed. */
export const LARGEST_BUFFERED = 1 * MiB;

export interface GitObject {
  type: string;
  size: number;
  content: Buffer | AsyncIterable<Buffer>;
}

export interface ObjectSource {
  /** Streamed content must be used before the next object. `holder` is the cached repository to blame for damage. */
  read(ids: readonly string[], holder: string): AsyncGenerator<GitObject, void>;
  /** Without reading them. */
  sizes(ids: readonly string[]): Promise<number[]> | number[];
}

/** Reads objects through one `git cat-file --batch`, and checks each against its id. Callers take turns. */
export class ObjectReader implements ObjectSource {
  private batch: Batch | undefined;
  private turn: Promise<void> = Promise.resolve();

  constructor(
    readonly git: GitRunner,
    /** A repository whose alternates are the cached ones. */
    readonly directory: string,
  ) {}

  /** All are asked for at once, and arrive in order as fast as they are taken. */
  async *read(ids: readonly string[], holder: string): AsyncGenerator<GitObject, void> {
    if (ids.length === 0) return;
    const endTurn = await this.takeTurn();
    let batch: Batch | undefined;
    try {
      batch = this.batch ??= new Batch(this.git, this.directory);
      batch.ask(ids, holder);
      for (const id of ids) yield await batch.next(id);
      await batch.skipRest();
    } finally {
      if (batch?.idle === false) this.close();
      endTurn();
    }
  }

  /** A missing object counts as empty. Reading it tells of the damage. */
  async sizes(ids: readonly string[]): Promise<number[]> {
    const args = ['cat-file', '--batch-check=%(objectsize)', '--buffer'];
    const { stdout } = await this.git.run({ directory: this.directory, args, input: `${ids.join('\n')}\n` });
    const lines = stdout.toString().split('\n');
    return ids.map((_, position) => Number(lines[position]) || 0);
  }

  close(): void {
    if (this.batch !== undefined) this.git.stop(this.batch.child);
    this.batch = undefined;
  }

  private async takeTurn(): Promise<() => void> {
    const previous = this.turn;
    let endTurn = (): void => undefined;
    this.turn = new Promise((resolve) => (endTurn = resolve));
    await previous;
    return endTurn;
  }
}

/** An answer is `ID TYPE SIZE`, a line feed, the content and another line feed. */
class Batch {
  readonly child: ChildProcess;
  private readonly answers: ByteReader;
  private streaming: AsyncIterator<Buffer> | undefined;
  private unanswered = 0;
  private holder = '';

  constructor(git: GitRunner, directory: string) {
    const child = (this.child = git.start({ directory, args: ['cat-file', '--batch'] }));
    const started = new Promise((resolve) => child.on('error', resolve).on('spawn', resolve));
    const complaint = child.stderr && collectComplaint(child.stderr);
    this.answers = new ByteReader(outputOf(child), async () => {
      const error = await started;
      if (error) return startFailure(error);
      return new CacheDamage(this.holder, complaint?.() || 'git could not read it');
    });
  }

  get idle(): boolean {
    return this.unanswered === 0;
  }

  ask(ids: readonly string[], holder: string): void {
    this.holder = holder;
    this.unanswered = ids.length;
    this.child.stdin?.write(`${ids.join('\n')}\n`);
  }

  async next(id: string): Promise<GitObject> {
    if (this.streaming !== undefined) await this.skipRest();
    const [, type = '', digits] = (await this.answers.readLine()).split(' ');
    if (digits === undefined) throw new CacheDamage(this.holder, `object ${id} is missing`);
    const size = Number(digits);
    const hash = createHash(id.length === 64 ? 'sha256' : 'sha1').update(`${type} ${size}\0`);
    if (size > LARGEST_BUFFERED) {
      const streaming = (this.streaming = this.stream(id, size, hash));
      // With no `return`, a reader that stops early leaves the rest to be skipped.
      return { type, size, content: { [Symbol.asyncIterator]: () => ({ next: () => streaming.next() }) } };
    }
    const content = await this.answers.read(size);
    await this.finish(id, hash.update(content));
    return { type, size, content };
  }

  async skipRest(): Promise<void> {
    while (this.streaming !== undefined && (await this.streaming.next()).done !== true);
    this.streaming = undefined;
  }

  private async *stream(id: string, size: number, hash: Hash): AsyncGenerator<Buffer> {
    for await (const chunk of this.answers.stream(size)) {
      hash.update(chunk);
      yield chunk;
    }
    await this.finish(id, hash);
  }

  private async finish(id: string, hash: Hash): Promise<void> {
    if (hash.digest('hex') !== id) throw new CacheDamage(this.holder, `object ${id} has the wrong content`);
    await this.answers.read(1);
    this.unanswered -= 1;
  }
}

/** A signal closes the pipe, which says nothing about the cache. */
async function* outputOf({ stdout }: ChildProcess): AsyncGenerator<Buffer> {
  try {
    yield* stdout ?? [];
  } catch (cause) {
    throw new PupistryError('git was stopped.', { cause });
  }
}
