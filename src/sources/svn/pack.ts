import { createReadStream } from 'node:fs';
import { lstat, readdir, readlink } from 'node:fs/promises';
import { join } from 'node:path';
import type { HeaderData } from 'tar';
import { compareBytes } from '../../basics/text.js';

const BLOCK = 512;

/** A plain tar archive whose bytes depend on names, content and executable bits alone, not on umask or clock. */
export async function* packDirectory(root: string): AsyncGenerator<Buffer> {
  yield* packChildren(root, '.');
  yield Buffer.alloc(2 * BLOCK);
}

async function* packChildren(root: string, directory: string): AsyncGenerator<Buffer> {
  for (const name of (await readdir(join(root, directory))).sort(compareBytes)) {
    const path = `${directory}/${name}`;
    const file = join(root, path);
    const status = await lstat(file);
    if (status.isDirectory()) {
      yield await header({ path, type: 'Directory', mode: 0o755, size: 0 });
      yield* packChildren(root, path);
    } else if (status.isSymbolicLink()) {
      yield await header({
        path,
        type: 'SymbolicLink',
        mode: 0o777,
        size: 0,
        linkpath: await readlink(file),
      });
    } else {
      yield await header({
        path,
        type: 'File',
        mode: status.mode & 0o100 ? 0o755 : 0o644,
        size: status.size,
      });
      yield* createReadStream(file);
      yield Buffer.alloc((BLOCK - (status.size % BLOCK)) % BLOCK);
    }
  }
}

async function header(data: HeaderData): Promise<Buffer> {
  const [{ Header }, { Pax }] = await Promise.all([import('tar/header'), import('tar/pax')]);
  const block = Buffer.alloc(BLOCK);
  const needsPax = new Header(data).encode(block);
  return needsPax
    ? Buffer.concat([new Pax({ path: data.path, linkpath: data.linkpath }).encode(), block])
    : block;
}
