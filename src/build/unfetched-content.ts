import type { TreeEntry } from '../artifact/tree-entry.js';
import { someOf } from '../basics/text.js';

const LFS_POINTER = Buffer.from('version https://git-lfs.github.com/spec/');
const LARGEST_LFS_POINTER = 1024;
const GIT_CRYPT = Buffer.from('\0GITCRYPT\0');
const PATHS_NAMED = 3;

/** Paths that stand for content which is kept elsewhere, and so will not reach nodes. */
export interface UnfetchedContent {
  submodules: string[];
  lfsPointers: string[];
  gitCrypted?: string[];
  /** The reverse: named as sops's files are, and in clear. */
  leftInClear?: string[];
}

export function isLfsPointer(entry: TreeEntry): boolean {
  if (entry.type !== 'file' || entry.size > LARGEST_LFS_POINTER || !Buffer.isBuffer(entry.content))
    return false;
  return entry.content.subarray(0, LFS_POINTER.length).equals(LFS_POINTER);
}

export function isGitCrypted(entry: TreeEntry): boolean {
  if (entry.type !== 'file' || !Buffer.isBuffer(entry.content)) return false;
  return entry.content.subarray(0, GIT_CRYPT.length).equals(GIT_CRYPT);
}

/** A bare .sops.yaml is sops's own settings. */
export function isLeftInClear(entry: TreeEntry): boolean {
  if (entry.type !== 'file' || entry.size === 0 || !Buffer.isBuffer(entry.content)) return false;
  return /[^/]\.sops\.(ya?ml|json)$/.test(entry.path) && !entry.content.includes('ENC[AES256_GCM,');
}

export function unfetchedWarnings({
  submodules,
  lfsPointers,
  gitCrypted = [],
  leftInClear = [],
}: UnfetchedContent): string[] {
  return [
    ...(submodules.length > 0
      ? [
          `git submodules are not fetched, so nodes get an empty directory for ${someOf(submodules, PATHS_NAMED)}.`,
        ]
      : []),
    ...(lfsPointers.length > 0
      ? [
          `Git LFS content is not fetched, so nodes get a pointer file for ${someOf(lfsPointers, PATHS_NAMED)}.`,
        ]
      : []),
    ...(gitCrypted.length > 0
      ? [
          `git-crypt's files are not decrypted, so nodes get ciphertext for ${someOf(gitCrypted, PATHS_NAMED)}. docs/encrypted-files.md says how to convert them.`,
        ]
      : []),
    ...(leftInClear.length > 0
      ? [
          `sops has not encrypted ${someOf(leftInClear, PATHS_NAMED)}, so whoever reads the repo has the values. Change them, and run "sops encrypt --in-place".`,
        ]
      : []),
  ];
}
