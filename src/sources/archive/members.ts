import { quoted, refuseEntry } from '../../artifact/refusal.js';
import type { TarEntry } from '../../artifact/tar-reader.js';
import { findPathFault, isUsableTarget } from '../../artifact/tree-shape.js';
import { GiB, MiB, formatBytes } from '../../basics/units.js';

/** For one module. Far above real use. */
export const ARCHIVE_LIMITS = { downloadBytes: 2 * GiB, contentBytes: 2 * GiB, entries: 100_000 } as const;

/** All paths and link targets are kept in memory, and long ones compress to almost nothing. */
const MOST_NAME_CHARACTERS = 32 * MiB;

/** `offset` is where the file's content starts among that of all files. */
export type Member =
  | { type: 'directory' }
  | { type: 'symlink'; target: string }
  | { type: 'file'; executable: boolean; size: number; offset: number };

/**
 * The tree that an untrusted archive describes. It takes only entries that stay inside it, but allows what
 * ordinary tar files have and our own do not: any order, `./`, repeated names and hard links.
 */
export class MemberTree {
  readonly members = new Map<string, Member>();
  #entries = 0;
  #contentBytes = 0;
  #nameCharacters = 0;

  /** Throws for an entry that is refused. */
  add(entry: TarEntry, offset: number): void {
    const path = innerPath(entry.path);
    const member = this.#memberFor(entry, offset);
    if (path === '' && member.type !== 'directory') throw refuseEntry(entry.path, 'has no name');
    if (path !== '') this.#place(path, member);

    this.#entries += 1;
    if (Math.max(this.#entries, this.members.size) > ARCHIVE_LIMITS.entries) {
      throw refuseEntry(path, `is past the limit of ${ARCHIVE_LIMITS.entries} entries`);
    }
    this.#nameCharacters += path.length + (member.type === 'symlink' ? member.target.length : 0);
    if (this.#nameCharacters > MOST_NAME_CHARACTERS) {
      throw refuseEntry(path, `takes the names past the limit of ${formatBytes(MOST_NAME_CHARACTERS)}`);
    }
    // Hard links count too, since each becomes a copy.
    this.#contentBytes += member.type === 'file' ? member.size : 0;
    if (this.#contentBytes > ARCHIVE_LIMITS.contentBytes) {
      throw refuseEntry(
        path,
        `takes the content past the limit of ${formatBytes(ARCHIVE_LIMITS.contentBytes)}`,
      );
    }
  }

  #memberFor(entry: TarEntry, offset: number): Member {
    switch (entry.type) {
      case 'file':
        // Old tar programs mark a directory by its closing slash alone.
        if (entry.path.endsWith('/') && entry.size === 0) return { type: 'directory' };
        return { type: 'file', executable: entry.executable, size: entry.size, offset };
      case 'directory':
        return { type: 'directory' };
      case 'symlink':
        if (!isUsableTarget(entry.target)) {
          throw refuseEntry(entry.path, 'is a symlink whose target is empty, too long or holds a NUL');
        }
        return { type: 'symlink', target: entry.target };
      case 'hardlink':
        return this.#linkedMember(entry);
    }
  }

  #linkedMember({ path, target }: { path: string; target: string }): Member {
    const member = target.startsWith('/') ? undefined : this.members.get(segmentsOf(target).join('/'));
    if (member !== undefined && member.type !== 'directory') return member;
    throw refuseEntry(path, `is a hard link to ${quoted(target)}, which is no earlier file in it`);
  }

  #place(path: string, member: Member): void {
    for (let end = path.lastIndexOf('/'); end > 0; end = path.lastIndexOf('/', end - 1)) {
      const parentPath = path.slice(0, end);
      const parent = this.members.get(parentPath);
      if (parent?.type === 'directory') break;
      if (parent)
        throw refuseEntry(path, `would be written through the ${parent.type} ${quoted(parentPath)}`);
      this.members.set(parentPath, { type: 'directory' });
    }
    // As with tar, a later entry replaces an earlier one of its own kind.
    const earlier = this.members.get(path);
    if (earlier !== undefined && earlier.type !== member.type) {
      throw refuseEntry(path, `is both a ${earlier.type} and a ${member.type}`);
    }
    this.members.set(path, member);
  }
}

export function segmentsOf(path: string): string[] {
  return path.split('/').filter((segment) => segment !== '' && segment !== '.');
}

function innerPath(written: string): string {
  const segments = segmentsOf(written);
  const path = segments.join('/');
  const fault = [
    written.startsWith('/') && 'is an absolute path',
    segments.includes('..') && 'has ".." in its path',
    path.includes('\0') && 'has a NUL in its path',
    findPathFault(path),
  ].find((reason) => reason !== false);
  if (fault !== undefined) throw refuseEntry(written, fault);
  return path;
}
