import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createGzip } from 'node:zlib';
import { type Digested, Digester } from '../basics/digest.js';
import { PupistryError } from '../basics/errors.js';
import { KiB, formatBytes } from '../basics/units.js';
import { LIMITS } from '../format/limits.js';

const BATCH_BYTES = 256 * KiB;

/** A build writes thousands of batches, and the collector is slow to free buffers. */
const spareBatches: Buffer[] = [];

/** Compresses into an open file, a batch at a time, and measures both sides. The caller calls `close`. */
export class GzipFile {
  private readonly inner = new Digester();
  private readonly outer = new Digester();
  private readonly batch = spareBatches.pop() ?? Buffer.allocUnsafe(BATCH_BYTES);
  private filled = 0;
  private readonly output: Buffer[] = [];
  private readonly gzip = createGzip({ chunkSize: 64 * KiB }).on('data', (chunk: Buffer) =>
    this.output.push(chunk),
  );

  constructor(private readonly descriptor: number) {}

  async write(bytes: Buffer): Promise<void> {
    for (let start = 0; start < bytes.length;) {
      if (this.filled === BATCH_BYTES) await this.flush();
      const count = bytes.copy(this.batch, this.filled, start);
      this.filled += count;
      start += count;
    }
  }

  async finish(): Promise<{ inner: Digested; outer: Digested }> {
    await this.flush();
    await once(this.gzip.end(), 'end');
    this.drain();
    return { inner: this.inner.result(), outer: this.outer.result() };
  }

  close(): void {
    this.gzip.destroy();
    spareBatches.push(this.batch);
  }

  private async flush(): Promise<void> {
    const bytes = measured(this.inner, this.batch.subarray(0, this.filled), LIMITS.inflatedBytes);
    this.filled = 0;
    await new Promise<void>((resolve, reject) =>
      this.gzip.write(bytes, (error) => (error ? reject(error) : resolve())),
    );
    this.drain();
  }

  private drain(): void {
    for (const chunk of this.output.splice(0))
      writeFileSync(this.descriptor, measured(this.outer, chunk, LIMITS.tarballBytes));
  }
}

function measured(digester: Digester, bytes: Buffer, limit: number): Buffer {
  if (digester.length + bytes.length <= limit) return digester.add(bytes);
  throw new PupistryError(`The content is larger than ${formatBytes(limit)}.`);
}
