import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { open, readdir, statfs } from 'node:fs/promises';
import { release } from 'node:os';
import { syncDirectory } from '../basics/files.js';
import { settleAll } from '../basics/tasks.js';

/** File systems merge the syncs that wait together. */
const PARALLEL_SYNCS = 16;
/** Up to this many are synced one by one, which does not wait for what other programs have written. */
const FEW_ENTRIES = 200;
/** The types, from statfs, of ext4, XFS, Btrfs and tmpfs. On FUSE, for one, syncfs does less than fsync. */
const SYNCED_WHOLE = [0xef53, 0x58465342, 0x9123683e, 0x01021994];

interface Item {
  path: string;
  isDirectory: boolean;
}

/** Puts a tree on the disk. Without this, a power cut could leave a link pointing at files that are empty. */
export async function syncTree(root: string, syncWhole = syncFileSystem): Promise<void> {
  if ((await hasManyEntries(root)) && (await syncWhole(root))) return;
  const items = walk(root);
  async function work(): Promise<void> {
    for await (const { path, isDirectory } of items) await (isDirectory ? syncDirectory : syncFile)(path);
  }
  await settleAll(Array.from({ length: PARALLEL_SYNCS }, work));
}

async function* walk(root: string): AsyncGenerator<Item> {
  const directories = [root];
  for (let directory; (directory = directories.pop()) !== undefined;) {
    yield { path: directory, isDirectory: true };
    for (const entry of await readdir(directory, { withFileTypes: true })) {
      const path = `${directory}/${entry.name}`;
      if (entry.isDirectory()) directories.push(path);
      else if (entry.isFile()) yield { path, isDirectory: false };
    }
  }
}

async function hasManyEntries(root: string): Promise<boolean> {
  const items = walk(root);
  for (let count = 0; count <= FEW_ENTRIES; count += 1) if ((await items.next()).done === true) return false;
  return true;
}

async function canSyncWhole(root: string): Promise<boolean> {
  if (process.platform !== 'linux') return false;
  const [major = 0, minor = 0] = release()
    .split('.')
    .map((number) => parseInt(number, 10));
  // Before Linux 5.8, syncfs did not report a failed write.
  if (major < 5 || (major === 5 && minor < 8)) return false;
  return SYNCED_WHOLE.includes((await statfs(root)).type);
}

/** Node has no syncfs call. A failure may concern any file, so the caller then asks about its own. */
async function syncFileSystem(root: string): Promise<boolean> {
  if (!(await canSyncWhole(root))) return false;
  const child = spawn('sync', ['-f', '.'], { cwd: root, stdio: 'ignore', env: { PATH: '/usr/bin:/bin' } });
  await once(child, 'exit').catch(() => undefined);
  return child.exitCode === 0;
}

async function syncFile(file: string): Promise<void> {
  const handle = await open(file, 'r');
  await handle.sync().finally(() => handle.close());
}
