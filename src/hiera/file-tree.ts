import { posix } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { compareBytes } from '../basics/text.js';
import { LIMITS } from '../format/limits.js';
import { expandBraces, globTokens, matches, withPlainDots } from './pattern.js';

const SYMLINKS_FOLLOWED = 40;
const MOST_GLOB_STEPS = 1_000_000;

/** The names that globs have looked at. Those of one node share it. */
export interface GlobWork {
  steps: number;
}

export type Item =
  { type: 'file' | 'directory'; path: string } | { type: 'symlink'; path: string; target: string };

/** The names in a checkout, with a file system's rules for finding them. The root's path is empty. */
export class FileTree {
  private readonly byPath = new Map<string, Item>([['', { type: 'directory', path: '' }]]);
  private readonly names = new Map<string, string[]>();
  private readonly globbed = new Map<string, string[]>();

  constructor(readonly items: readonly Item[]) {
    for (const item of items) {
      this.byPath.set(item.path, item);
      const cut = item.path.lastIndexOf('/');
      const parent = item.path.slice(0, Math.max(cut, 0));
      const siblings = this.names.get(parent) ?? [];
      siblings.push(item.path.slice(cut + 1));
      this.names.set(parent, siblings);
    }
    for (const names of this.names.values()) names.sort(compareBytes);
  }

  typeOf(path: string | undefined): Item['type'] | undefined {
    return path === undefined ? undefined : this.byPath.get(path)?.type;
  }

  /** Where a path leads, whether or not anything is there. Undefined when it leaves the tree, or loops. */
  realPath(path: string): string | undefined {
    const ahead = path.split('/').reverse();
    const behind: string[] = [];
    let followed = 0;
    for (let name = ahead.pop(); name !== undefined; name = ahead.pop()) {
      if (name === '' || name === '.') continue;
      if (name === '..') {
        if (behind.pop() === undefined) return undefined;
        continue;
      }
      // No file lies so deep, and a chain of long links would take quadratic time.
      const item =
        behind.length > LIMITS.pathDepth ? undefined : this.byPath.get([...behind, name].join('/'));
      if (item?.type !== 'symlink') behind.push(name);
      else if (item.target.startsWith('/') || (followed += 1) > SYMLINKS_FOLLOWED) return undefined;
      else ahead.push(...item.target.split('/').reverse());
    }
    return behind.join('/');
  }

  /** The real path of the file that opening this path would give. */
  findFile(path: string): string | undefined {
    const real = path.endsWith('/') ? undefined : this.realPath(path);
    return this.typeOf(real) === 'file' ? real : undefined;
  }

  /** The files that Ruby's `Dir.glob` finds. */
  glob(pattern: string, work: GlobWork = { steps: 0 }): string[] {
    const known = this.globbed.get(pattern);
    if (known !== undefined) return known;
    const found = expandBraces(pattern)
      .map(withPlainDots)
      .filter((plain) => !plain.endsWith('/.'))
      .flatMap((plain) => this.walk(posix.normalize(plain).split('/'), work));
    this.globbed.set(pattern, found);
    return found;
  }

  private walk(segments: readonly string[], work: GlobWork): string[] {
    const tokens = segments.map(globTokens);
    const isRecursive = (n: number): boolean => segments[n] === '**' && n < segments.length - 1;
    const found: string[] = [];
    // `active` holds each segment that the names in this directory may answer to.
    const visit = (directory: string, active: Set<number>): void => {
      for (const n of active) if (isRecursive(n)) active.add(n + 1);
      const real = this.realPath(directory);
      for (const name of (real === undefined ? undefined : this.names.get(real)) ?? []) {
        if ((work.steps += 1) > MOST_GLOB_STEPS)
          throw new PupistryError(`its globs look at more than ${MOST_GLOB_STEPS} names.`);
        const next = new Set<number>();
        for (const n of active) {
          if (name.startsWith('.') && !/^\\?\./.test(segments[n] ?? '')) continue;
          if (!isRecursive(n)) {
            if (matches(tokens[n] ?? [], name)) next.add(n + 1);
          } else if (this.typeOf(posix.join(real ?? '', name)) === 'directory') next.add(n);
        }
        const path = directory + name;
        if (next.delete(segments.length) && this.findFile(path) !== undefined) found.push(path);
        if (next.size > 0) visit(`${path}/`, next);
      }
    };
    const fixed = segments.findIndex((segment, n) => /[*?[\\]/.test(segment) || n === segments.length - 1);
    visit(
      segments
        .slice(0, fixed)
        .map((name) => `${name}/`)
        .join(''),
      new Set([fixed]),
    );
    return found;
  }
}
