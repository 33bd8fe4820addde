import { PupistryError } from '../../basics/errors.js';
import { GiB, formatBytes } from '../../basics/units.js';
import { LIMITS } from '../../format/limits.js';

/** For one module. Far above real use. */
export const ARCHIVE_LIMITS = { downloadBytes: 2 * GiB, contentBytes: 2 * GiB, entries: 100_000 } as const;

const NAME_BYTES = 255;
const SHOWN_CHARACTERS = 200;

/** `offset` is where the file's content starts among that of all files. */
export type Member =
  | { type: 'directory' }
  | { type: 'symlink'; target: string }
  | { type: 'file'; executable: boolean; size: number; offset: number };

/** The fields of a tar header that matter here. */
export interface MemberHeader {
  path: string;
  type: string;
  size: number;
  mode?: number | undefined;
  linkpath?: string | undefined;
}

const SPECIAL_FILES: Readonly<Record<string, string>> = {
  CharacterDevice: 'a device',
  BlockDevice: 'a device',
  FIFO: 'a named pipe',
  SparseFile: 'a sparse file',
};

/** The tree that an untrusted archive describes. It takes only entries that stay inside it. */
export class MemberTree {
  readonly members = new Map<string, Member>();
  #headers = 0;
  #contentBytes = 0;

  /** Throws for an entry that is refused. */
  add(header: MemberHeader, offset: number): void {
    const path = innerPath(header.path);
    const member = this.#memberFor(header, offset);
    if (path === '' && member.type !== 'directory') refuse(header.path, 'has no name');
    if (path !== '') this.#place(path, member);

    this.#headers += 1;
    if (Math.max(this.#headers, this.members.size) > ARCHIVE_LIMITS.entries) {
      refuse(path, `is past the limit of ${ARCHIVE_LIMITS.entries} entries`);
    }
    // Hard links count too, since each becomes a copy.
    this.#contentBytes += member.type === 'file' ? member.size : header.size;
    if (!(this.#contentBytes <= ARCHIVE_LIMITS.contentBytes)) {
      refuse(path, `takes the content past the limit of ${formatBytes(ARCHIVE_LIMITS.contentBytes)}`);
    }
  }

  #memberFor({ path, type, size, mode = 0, linkpath = '' }: MemberHeader, offset: number): Member {
    switch (type) {
      case 'File':
      case 'OldFile':
      case 'ContiguousFile':
        // The PAX form of a sparse file looks like a plain one, under a made-up directory.
        if (/(^|\/)GNUSparseFile\.\d+\//.test(path)) refuse(path, 'is a sparse file');
        return { type: 'file', executable: (mode & 0o100) !== 0, size, offset };
      case 'Directory':
        return { type: 'directory' };
      case 'SymbolicLink':
        if (Buffer.byteLength(linkpath) > LIMITS.pathBytes || /[\0\ufffd]/.test(linkpath)) {
          refuse(path, 'is a link whose target is too long, or not UTF-8');
        }
        return { type: 'symlink', target: linkpath };
      case 'Link':
        return this.#linkedMember(path, linkpath);
      default:
        return refuse(path, `is ${SPECIAL_FILES[type] ?? 'neither a file, a directory nor a link'}`);
    }
  }

  #linkedMember(path: string, target: string): Member {
    const member = target.startsWith('/') ? undefined : this.members.get(segmentsOf(target).join('/'));
    if (member !== undefined && member.type !== 'directory') return member;
    return refuse(path, `is a hard link to ${quoted(target)}, which is not an earlier file of the archive`);
  }

  #place(path: string, member: Member): void {
    for (let end = path.lastIndexOf('/'); end > 0; end = path.lastIndexOf('/', end - 1)) {
      const parentPath = path.slice(0, end);
      const parent = this.members.get(parentPath);
      if (parent?.type === 'directory') break;
      if (parent !== undefined) {
        const kind = parent.type === 'symlink' ? 'link' : 'file';
        refuse(path, `would be written through the ${kind} ${quoted(parentPath)}`);
      }
      this.members.set(parentPath, { type: 'directory' });
    }
    // As with tar, a later entry replaces an earlier one of its own kind.
    const earlier = this.members.get(path);
    if (earlier !== undefined && earlier.type !== member.type) {
      refuse(path, `is both a ${earlier.type} and a ${member.type}`);
    }
    this.members.set(path, member);
  }
}

function segmentsOf(path: string): string[] {
  return path.split('/').filter((segment) => segment !== '' && segment !== '.');
}

function innerPath(written: string): string {
  const segments = segmentsOf(written);
  const path = segments.join('/');
  if (written.startsWith('/')) refuse(written, 'is an absolute path');
  if (segments.includes('..')) refuse(written, 'has a ".." that could lead out of the module');
  if (/[\0\ufffd]/.test(path)) refuse(written, 'has a name that is not UTF-8');
  if (segments.length > LIMITS.pathDepth) refuse(written, `is nested more than ${LIMITS.pathDepth} deep`);
  if (Buffer.byteLength(path) > LIMITS.pathBytes) refuse(written, `is longer than ${LIMITS.pathBytes} bytes`);
  if (segments.some((segment) => Buffer.byteLength(segment) > NAME_BYTES)) {
    refuse(written, `has a name longer than ${NAME_BYTES} bytes`);
  }
  return path;
}

export function quoted(path: string): string {
  return JSON.stringify(path.length > SHOWN_CHARACTERS ? `${path.slice(0, SHOWN_CHARACTERS)}…` : path);
}

function refuse(path: string, fault: string): never {
  throw new PupistryError(`its entry ${quoted(path)} ${fault}.`, {
    advice: 'Use another release of the module, or have its publisher repair this one.',
  });
}
