import { createReadStream } from 'node:fs';
import { lstat, readdir, readlink } from 'node:fs/promises';
import { join } from 'node:path';
import { encodeHeader, endMarker, paddingAfter } from '../../artifact/tar-writer.js';
import { compareBytes } from '../../basics/text.js';

/** A plain tar archive whose bytes depend on names, content and executable bits alone, not on umask or clock. */
export async function* packDirectory(root: string): AsyncGenerator<Buffer> {
  yield* packChildren(root, '.');
  yield endMarker();
}

async function* packChildren(root: string, directory: string): AsyncGenerator<Buffer> {
  for (const name of (await readdir(join(root, directory))).sort(compareBytes)) {
    const path = `${directory}/${name}`;
    const file = join(root, path);
    const status = await lstat(file);
    if (status.isDirectory()) {
      yield encodeHeader({ type: 'directory', path });
      yield* packChildren(root, path);
    } else if (status.isSymbolicLink()) {
      yield encodeHeader({ type: 'symlink', path, target: await readlink(file) });
    } else {
      yield encodeHeader({ type: 'file', path, executable: (status.mode & 0o100) !== 0, size: status.size });
      yield* createReadStream(file);
      yield paddingAfter(status.size);
    }
  }
}
