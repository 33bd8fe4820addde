/** Takes exact amounts from a stream of chunks, holding one chunk at a time. */
export class ByteReader {
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #endedEarly: () => Error | Promise<Error>;
  #held: Buffer = Buffer.alloc(0);
  /** How much of `#held` has been taken. */
  #used = 0;
  #position = 0;

  constructor(chunks: AsyncIterable<Buffer>, endedEarly: () => Error | Promise<Error>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
    this.#endedEarly = endedEarly;
  }

  /** How many bytes have been taken. */
  get position(): number {
    return this.#position;
  }

  /** How many bytes can be taken without waiting. */
  get #ready(): number {
    return this.#held.length - this.#used;
  }

  async atEnd(): Promise<boolean> {
    while (this.#ready === 0) {
      const next = await this.#chunks.next();
      if (next.done === true) return true;
      this.#held = next.value;
      this.#used = 0;
    }
    return false;
  }

  /** At least one byte, and at most `most`. */
  async readSome(most: number): Promise<Buffer> {
    if (await this.atEnd()) throw await this.#endedEarly();
    return this.#take(most);
  }

  async read(length: number): Promise<Buffer> {
    if (length <= this.#ready) return this.#take(length);
    const pieces: Buffer[] = [];
    for await (const piece of this.stream(length)) pieces.push(piece);
    return Buffer.concat(pieces);
  }

  /** Through the next line feed. */
  async readLine(): Promise<string> {
    let line = '';
    while (!line.endsWith('\n')) {
      const end = this.#held.indexOf('\n', this.#used);
      line += (await this.readSome(end < 0 ? 1 : end + 1 - this.#used)).toString('latin1');
    }
    return line;
  }

  /** The next `length` bytes, counted from this call. */
  stream(length: number): AsyncIterable<Buffer> {
    return this.#streamBetween(this.#position, this.#position + length);
  }

  async skipTo(position: number): Promise<void> {
    while (this.#position < position) await this.readSome(position - this.#position);
  }

  async close(): Promise<void> {
    await this.#chunks.return?.();
  }

  async *#streamBetween(start: number, end: number): AsyncIterable<Buffer> {
    for (let next = start; next < end;) {
      if (this.#position !== next) throw new Error('Content was used after the reader had moved on');
      const piece = await this.readSome(end - next);
      next += piece.length;
      yield piece;
    }
  }

  #take(most: number): Buffer {
    const taken = this.#held.subarray(this.#used, this.#used + most);
    this.#used += taken.length;
    this.#position += taken.length;
    return taken;
  }
}
