import { createHash } from 'node:crypto';
import { writeFiles } from './scratch.js';

export const LFS_RULE = 'filter=lfs diff=lfs merge=lfs -text';

export const lfsId = (content: string | Buffer) => createHash('sha256').update(content).digest('hex');

export const lfsPointer = (content: string | Buffer, size = Buffer.byteLength(content)) =>
  `version https://git-lfs.github.com/spec/v1\noid sha256:${lfsId(content)}\nsize ${size}\n`;

/** Puts content where git-lfs keeps it in a repo, and returns the pointer to commit. */
export function inLfs(repo: { path: string }, content: string | Buffer, stored = content) {
  const id = lfsId(content);
  writeFiles(repo.path, { [`.git/lfs/objects/${id.slice(0, 2)}/${id.slice(2, 4)}/${id}`]: stored });
  return lfsPointer(content);
}
