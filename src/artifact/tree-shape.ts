import { LIMITS } from '../format/limits.js';
import { isInnerPath } from '../format/names.js';
import { quoted, refuseArchive, refuseEntry } from './refusal.js';
import type { TreeEntry } from './tree-entry.js';

/** `implied` is a directory that so far only the paths below it have named. */
type Kind = TreeEntry['type'] | 'implied';

/** Linux takes no longer target. */
const LONGEST_TARGET = 4095;

export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')));
}

/** An archive's name for an entry, made relative to `root`; empty for the root itself. */
export function pathBelow(root: string, name: string): string {
  if (name.startsWith('/')) throw refuseEntry(name, 'is an absolute path');
  if (!isInnerPath(name)) {
    throw refuseEntry(name, name.split('/').includes('..') ? 'has ".." in its path' : 'is not a plain path');
  }
  if (name !== root && !name.startsWith(`${root}/`)) throw refuseEntry(name, `lies outside ${quoted(root)}`);
  const path = name.slice(root.length + 1);
  const fault = findPathFault(path);
  if (fault !== undefined) throw refuseEntry(name, fault);
  return path;
}

/** Which of our limits a path is past, as the rest of a sentence. */
export function findPathFault(path: string): string | undefined {
  const { pathBytes, nameBytes, pathDepth } = LIMITS;
  const bytes = Buffer.byteLength(path);
  // As nearly all are: too short to be past any.
  if (bytes < Math.min(nameBytes, pathDepth)) return undefined;
  const names = path.split('/');
  if (bytes > pathBytes) return `has a path of more than ${pathBytes} bytes`;
  if (names.some((name) => Buffer.byteLength(name) > nameBytes))
    return `has a name of more than ${nameBytes} bytes`;
  return names.length > pathDepth ? `is more than ${pathDepth} directories deep` : undefined;
}

/** Checks that entries make one tree: each path once, and nothing below a file or a symlink. */
export class TreeShape {
  readonly #kinds = new Map<string, Kind>([['', 'directory']]);
  readonly #root: string;
  readonly #mostEntries: number;

  /** `root` is for messages. */
  constructor(root: string, mostEntries: number = LIMITS.entriesPerPart) {
    this.#root = root;
    this.#mostEntries = mostEntries;
  }

  kindOf(path: string): Kind | undefined {
    return this.#kinds.get(path);
  }

  /** The entries to pass on for this one: any parents that the archive left out, then itself. */
  admit(entry: TreeEntry): TreeEntry[] {
    const { path } = entry;
    if (entry.type === 'symlink' && !isUsableTarget(entry.target, LONGEST_TARGET)) {
      throw this.#refuse(path, 'is a symlink whose target is empty, too long or holds a NUL');
    }
    const known = this.#kinds.get(path);
    if (known !== undefined && (known !== 'implied' || entry.type !== 'directory')) {
      throw this.#refuse(path, 'appears twice');
    }
    const admitted = known === undefined ? this.#implyParents(path) : [];
    if (known === undefined) admitted.push(entry);
    this.#kinds.set(path, entry.type);
    if (this.#kinds.size - 1 > this.#mostEntries) {
      throw refuseArchive(`${quoted(this.#root)} has more than ${this.#mostEntries} entries`);
    }
    return admitted;
  }

  #implyParents(path: string): TreeEntry[] {
    const implied: TreeEntry[] = [];
    for (let parent = parentOf(path); ; parent = parentOf(parent)) {
      const kind = this.#kinds.get(parent);
      if (kind === 'directory' || kind === 'implied') return implied;
      if (kind !== undefined)
        throw this.#refuse(path, `would be written through the ${kind} ${quoted(parent)}`);
      this.#kinds.set(parent, 'implied');
      implied.unshift({ type: 'directory', path: parent });
    }
  }

  #refuse(path: string, fault: string): Error {
    return refuseEntry(path === '' ? this.#root : `${this.#root}/${path}`, fault);
  }
}

export function isUsableTarget(target: string, longest: number = LIMITS.pathBytes): boolean {
  return target !== '' && !target.includes('\0') && Buffer.byteLength(target) <= longest;
}
