import { PupistryError } from '../basics/errors.js';
import type { ObjectInfo, ReadResult, Store } from './store.js';

/** A passphrase may be asked for, or git fetched from, between a question and its use. */
const FRESH_MS = 10_000;

/**
 * A store that can be asked early for what a command will want, so that the requests travel together. Such an answer
 * serves every call that is just the same, until it is old or anything is written. All other calls go to the store.
 */
export class ReadAhead implements Store {
  readonly location: string;
  private readonly answers = new Map<string, { answer: Promise<unknown>; asked: number }>();

  private hasChanged = false;
  private hasEnded = false;

  constructor(private readonly inner: Store) {
    this.location = inner.location;
  }

  /** Stops what is still being read ahead, so that it cannot keep the command waiting. */
  end(): void {
    this.hasEnded = true;
  }

  private get store(): Store {
    if (this.hasEnded) throw new PupistryError(`${this.location} is no longer being read.`);
    return this.inner;
  }

  expectRead(key: string, maxBytes: number): void {
    void this.expect(`read ${maxBytes} ${key}`, () => this.store.read(key, { maxBytes }));
  }

  expectHead(key: string): void {
    void this.expect(`head ${key}`, () => this.store.head(key));
  }

  /** Gives nothing for a listing that fails, or is longer than `most`. */
  async expectList(keyPrefix: string, most: number): Promise<ObjectInfo[]> {
    const listed = this.expect(`list ${keyPrefix}`, async () => {
      const objects: ObjectInfo[] = [];
      for await (const object of this.store.list(keyPrefix))
        if (objects.push(object) > most) return undefined;
      return objects;
    });
    return (await listed) ?? [];
  }

  read(key: string, options: Parameters<Store['read']>[1]): Promise<ReadResult> {
    const question = `read ${options.maxBytes} ${key}`;
    const known = options.ifNoneMatch === undefined ? this.known<ReadResult>(question) : undefined;
    return known ?? this.store.read(key, options);
  }

  head(key: string): Promise<ObjectInfo | undefined> {
    return this.known<ObjectInfo | undefined>(`head ${key}`) ?? this.store.head(key);
  }

  async *list(keyPrefix: string): AsyncIterable<ObjectInfo> {
    yield* (await this.known<ObjectInfo[] | undefined>(`list ${keyPrefix}`)) ?? this.store.list(keyPrefix);
  }

  stream(...args: Parameters<Store['stream']>): AsyncIterable<Buffer> {
    return this.store.stream(...args);
  }

  write(...args: Parameters<Store['write']>): Promise<{ etag: string }> {
    return this.forChange().write(...args);
  }

  upload(...args: Parameters<Store['upload']>): Promise<void> {
    return this.forChange().upload(...args);
  }

  remove(key: string): Promise<void> {
    return this.forChange().remove(key);
  }

  close(): void {
    this.inner.close();
  }

  /** A failure is for the call that wants the answer, if one comes. */
  private expect<T>(question: string, ask: () => Promise<T>): Promise<T | undefined> {
    if (this.hasChanged || this.hasEnded) return Promise.resolve(undefined);
    const answer = this.known<T>(question) ?? ask();
    if (this.known(question) === undefined) this.answers.set(question, { answer, asked: Date.now() });
    return answer.catch(() => undefined);
  }

  private known<T>(question: string): Promise<T> | undefined {
    const entry = this.answers.get(question);
    return entry && !this.hasChanged && Math.abs(Date.now() - entry.asked) < FRESH_MS
      ? (entry.answer as Promise<T>)
      : undefined;
  }

  private forChange(): Store {
    this.hasChanged = true;
    return this.store;
  }
}
