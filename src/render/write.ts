// A file or folder starts private, gets its owner and mode, and only then its content.
import { constants, existsSync } from 'node:fs';
import { type FileHandle, access, mkdir, open } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { writeFileAtomic } from '../basics/files.js';
import { parentsOf } from '../basics/parents-of.js';
import { holdFolder } from '../basics/paths/hold-folder.js';
import { type Output, PRIVATE_MODE, outputUse } from './outputs.js';

const FOLDER_MODE = 0o755;

/** So that a read-only file system, or a folder that is closed to this user, stops the first write and not a later one. */
export async function requireWritable({ kind, path, state }: Output): Promise<void> {
  if (kind === 'folder' && state !== 'new') return;
  await access(parentsOf(path).findLast((parent) => existsSync(parent)) ?? '/', constants.W_OK);
}

export function writeOutput(output: Output): Promise<void> {
  const { kind, path, content, state } = output;
  const { uid = -1, gid = -1, mode = kind === 'file' ? PRIVATE_MODE : FOLDER_MODE } = output;
  async function prepare(handle: FileHandle): Promise<void> {
    if (uid !== -1 || gid !== -1) await handle.chown(uid, gid);
    await handle.chmod(mode);
  }
  return holdFolder(dirname(path), outputUse(), async (folder) => {
    const name = join(folder, basename(path));
    if (kind === 'file') return writeFileAtomic(name, content, { mode: PRIVATE_MODE, prepare });
    if (state === 'new') await mkdir(name, 0o700);
    const handle = await open(name, constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW);
    await prepare(handle).finally(() => handle.close());
  });
}
