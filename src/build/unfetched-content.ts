import type { TreeEntry } from '../artifact/tree-entry.js';
import { credentialsIn } from '../basics/address.js';
import { groupBy } from '../basics/group-by.js';
import { excerpt, someOf } from '../basics/text.js';
import type { Settings } from '../settings/schema.js';
import { LARGEST_LFS_POINTER, LFS_POINTER_START } from '../sources/git/complete/lfs-pointer.js';
import type { ReadingHints } from '../sources/resolved-module.js';

const LFS_POINTER = Buffer.from(LFS_POINTER_START);
const GIT_CRYPT = Buffer.from('\0GITCRYPT\0');
const NAMES_REMOTES = /(^|\/)\.(gitmodules|lfsconfig)$/;
const PATHS_NAMED = 3;

/** Paths that stand for content which is kept elsewhere, and so will not reach nodes. */
export interface UnfetchedContent {
  submodules: string[];
  lfsPointers: string[];
  gitCrypted?: string[];
  /** By .gitattributes, with any filter but Git LFS. */
  filtered?: [path: string, filter: string][];
  /** The files that say where it is kept, if they do so with a password. */
  withCredentials?: string[];
  /** The reverse: named as sops's files are, and in clear. */
  leftInClear?: string[];
}

export function unfetchedHints(notes: UnfetchedContent): ReadingHints {
  return {
    onSubmodule: (path) => notes.submodules.push(path),
    onFilter: (path, filter) => filter !== 'lfs' && (notes.filtered ??= []).push([path, filter]),
  };
}

export function noteUnfetched(entry: TreeEntry, notes: UnfetchedContent): void {
  if (entry.type !== 'file' || !Buffer.isBuffer(entry.content)) return;
  const { path, size, content } = entry;
  const startsWith = (mark: Buffer): boolean => content.subarray(0, mark.length).equals(mark);
  if (size <= LARGEST_LFS_POINTER && startsWith(LFS_POINTER)) notes.lfsPointers.push(path);
  if (startsWith(GIT_CRYPT)) (notes.gitCrypted ??= []).push(path);
  if (NAMES_REMOTES.test(path) && credentialsIn(content.toString()).length > 0)
    (notes.withCredentials ??= []).push(path);
}

/** A bare .sops.yaml is sops's own settings. */
export function isLeftInClear(entry: TreeEntry): boolean {
  if (entry.type !== 'file' || entry.size === 0 || !Buffer.isBuffer(entry.content)) return false;
  return /[^/]\.sops\.(ya?ml|json)$/.test(entry.path) && !entry.content.includes('ENC[AES256_GCM,');
}

/** `applied` are the filters that git has run on a working tree. */
export function unfetchedWarnings(
  {
    submodules,
    lfsPointers,
    gitCrypted = [],
    filtered = [],
    withCredentials = [],
    leftInClear = [],
  }: UnfetchedContent,
  { build }: Settings,
  applied: readonly string[] = [],
): string[] {
  const about = (paths: readonly string[], warning: (named: string) => string): string[] =>
    paths.length === 0 ? [] : [warning(someOf(paths, PATHS_NAMED))];
  const known = new Set(gitCrypted);
  const others = filtered.filter(([path, filter]) => !known.has(path) && !applied.includes(filter));
  return [
    ...about(submodules, (named) =>
      build.submodules
        ? `.gitmodules says "update = none", so nodes get an empty directory for ${named}.`
        : `git submodules are not fetched, so nodes get an empty directory for ${named}. Set build.submodules to true to fetch them.`,
    ),
    ...about(
      lfsPointers,
      (named) =>
        `Git LFS content is not fetched, so nodes get a pointer file for ${named}. ${
          build.lfs
            ? 'build.lfs needs a git repo, "filter=lfs" in its .gitattributes, and a well-formed pointer.'
            : 'Set build.lfs to true to fetch it.'
        }`,
    ),
    ...about(
      gitCrypted,
      (named) =>
        `git-crypt's files are not decrypted, so nodes get ciphertext for ${named}. docs/secrets.md says how to convert them.`,
    ),
    ...[...groupBy(others, ([, filter]) => filter)].flatMap(([filter, files]) =>
      about(
        files.map(([path]) => path),
        (named) =>
          `the git filter ${excerpt(filter)} is not run, so nodes get ${named} as committed. If that is ciphertext, docs/secrets.md says what to use instead.`,
      ),
    ),
    ...about(
      withCredentials,
      (named) =>
        `a URL in ${named} holds a password or token, and every node gets it. Change it, and keep the new one in a git credential helper.`,
    ),
    ...about(
      leftInClear,
      (named) =>
        `sops has not encrypted ${named}, so whoever reads the repo has the values. Change them, and run "sops encrypt --in-place".`,
    ),
  ];
}
