import { posix } from 'node:path';
import { PupistryError } from '../../basics/errors.js';
import { MiB, formatBytes } from '../../basics/units.js';
import { LIMITS } from '../../format/limits.js';
import { type GitObject, type ObjectReader, wholeContent } from './object-reader.js';
import type { CachedCommit } from './pin-modules.js';
import { type TreeItem, parseTree, refusal } from './tree-object.js';

const LARGEST_TREE_OBJECT = 64 * MiB;
const SYMLINKS_FOLLOWED = 40;

/** The files of one commit, read from git's objects. */
export class CommitTree {
  private readonly directories = new Map<string, TreeItem[]>();

  private constructor(
    readonly id: string,
    readonly reader: ObjectReader,
    private readonly holder: string,
  ) {}

  static async open({ commit, directory }: CachedCommit, reader: ObjectReader): Promise<CommitTree> {
    let id: string | undefined;
    for await (const object of reader.read([commit], directory)) {
      if (object.type !== 'commit') throw new PupistryError(`${commit} is a ${object.type}, not a commit.`);
      id = /^tree ([0-9a-f]+)\n/.exec(
        (await contentWithin(object, commit, LARGEST_TREE_OBJECT)).toString('latin1', 0, 80),
      )?.[1];
    }
    if (id?.length !== commit.length) throw new PupistryError(`Commit ${commit} is malformed.`);
    return new CommitTree(id, reader, directory);
  }

  objects(items: readonly TreeItem[]): AsyncGenerator<GitObject, void> {
    return this.reader.read(
      items.map((item) => item.id),
      this.holder,
    );
  }

  async content(item: TreeItem, limit: number): Promise<Buffer> {
    let content: Buffer = Buffer.alloc(0);
    for await (const object of this.objects([item])) content = await contentWithin(object, item.path, limit);
    return content;
  }

  /** The item at a path, or the first on the way to it that is not a directory. */
  async walkTo(path: string): Promise<TreeItem | undefined> {
    let item: TreeItem | undefined = this.root;
    for (const name of path.split('/')) {
      if (item?.kind !== 'directory') break;
      const wanted: string = item.path === '' ? name : `${item.path}/${name}`;
      const children: TreeItem[] =
        this.directories.get(item.path) ??
        parseTree(await this.content(item, LARGEST_TREE_OBJECT), item.path, this.id.length);
      this.directories.set(item.path, children);
      item = children.find((child) => child.path === wanted);
    }
    return item;
  }

  /** The file that opening this path in a checkout would give, following symlinks inside the commit. */
  async findFile(path: string): Promise<TreeItem | undefined> {
    let current = path;
    for (let followed = 0; followed < SYMLINKS_FOLLOWED; followed += 1) {
      const item = await this.walkTo(current);
      if (item === undefined && followed === 0) return undefined;
      if (item?.path === current && (item.kind === 'file' || item.kind === 'executable')) return item;
      if (item?.kind !== 'symlink') break;
      const target = (await this.content(item, LIMITS.pathBytes)).toString();
      if (target.startsWith('/')) break;
      current = posix.join(posix.dirname(item.path), target, current.slice(item.path.length));
    }
    throw refusal(path, 'is neither a file nor a symlink to a file of the same commit');
  }

  /** Every item in git's order, a directory before its content. One request is made for each level. */
  async list(omit: ReadonlySet<string>): Promise<TreeItem[]> {
    const childrenOf = new Map<TreeItem, TreeItem[]>();
    const root = this.root;
    const wanted = ({ kind, path }: TreeItem): boolean =>
      !(omit.has(path) && (kind === 'directory' || kind === 'submodule'));
    let count = 0;
    for (let level = [root], depth = 0; level.length > 0; depth += 1) {
      let position = 0;
      for await (const object of this.objects(level)) {
        const directory = level[position++] ?? root;
        if (object.type !== 'tree') throw refusal(directory.path, 'is a malformed git tree');
        if (depth > LIMITS.pathDepth)
          throw refusal(directory.path, `is more than ${LIMITS.pathDepth} levels deep`);
        const content = await contentWithin(object, directory.path, LARGEST_TREE_OBJECT);
        const children = parseTree(content, directory.path, this.id.length).filter(wanted);
        count += children.length;
        if (count > LIMITS.entriesPerPart)
          throw refusal(directory.path, `brings the count of files above ${LIMITS.entriesPerPart}`);
        childrenOf.set(directory, children);
      }
      level = level.flatMap((item) => childrenOf.get(item) ?? []).filter((item) => item.kind === 'directory');
    }
    const items: TreeItem[] = [];
    const visit = (directory: TreeItem): void => {
      for (const child of childrenOf.get(directory) ?? []) {
        // A checkout makes no directory for a tree that holds no file.
        const length = items.push(child);
        visit(child);
        if (child.kind === 'directory' && items.length === length && !leadsToAny(child.path, omit))
          items.pop();
      }
    };
    visit(root);
    return items;
  }

  /** When git fails on these files, damage to the cache is the better explanation, if there is any. */
  async explainFailure(items: readonly TreeItem[], failure: Error): Promise<Error> {
    const objects = this.objects(items);
    while ((await objects.next()).done !== true);
    return failure;
  }

  private get root(): TreeItem {
    return { kind: 'directory', path: '', id: this.id };
  }
}

function leadsToAny(directory: string, paths: ReadonlySet<string>): boolean {
  return [...paths].some((path) => path.startsWith(`${directory}/`));
}

export function contentWithin(object: GitObject, path: string, limit: number): Promise<Buffer> {
  if (object.size > limit) throw refusal(path, `is larger than ${formatBytes(limit)}`);
  return wholeContent(object);
}
