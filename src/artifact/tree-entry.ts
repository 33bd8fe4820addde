import { buffer } from 'node:stream/consumers';
import { MiB } from '../basics/units.js';

/**
 * One thing in a module or environment. `path` is relative to its root, and never the root itself.
 * In a sequence of entries a directory comes before its content, and a file's `content` must be used
 * before the next entry is asked for.
 */
export type TreeEntry = {
  /** Decrypted data: only its owner may read it. */
  private?: boolean;
} & (
  | { type: 'directory'; path: string }
  | { type: 'symlink'; path: string; target: string }
  | {
      type: 'file';
      path: string;
      executable: boolean;
      size: number;
      content: Buffer | AsyncIterable<Buffer>;
    }
);

export type TreeEntries = AsyncIterable<TreeEntry>;

type WithContent = Pick<TreeEntry & { type: 'file' }, 'content'>;

export function chunksOf({ content }: WithContent): Buffer[] | AsyncIterable<Buffer> {
  return Buffer.isBuffer(content) ? [content] : content;
}

export async function wholeFile({ content }: WithContent): Promise<Buffer> {
  return Buffer.isBuffer(content) ? content : buffer(content);
}

/** Reads an entry's content to its end, which is what checks it, and keeps none. */
export async function discard(entry: TreeEntry): Promise<void> {
  if (entry.type === 'file') for await (const chunk of chunksOf(entry)) void chunk;
}

/** Undefined for what is not a file, or is too large for a configuration file. */
export async function smallContent(entry: TreeEntry): Promise<Buffer | undefined> {
  if (entry.type !== 'file' || entry.size > 4 * MiB) return undefined;
  return Buffer.isBuffer(entry.content) ? Buffer.from(entry.content) : buffer(entry.content);
}
