import { posix } from 'node:path';
import { childPath, parentsOf } from '../../basics/parents-of.js';
import { LIMITS } from '../../format/limits.js';
import { type GitObject, ObjectReader, type ObjectSource } from './object-reader.js';
import type { CachedCommit } from './pin-modules.js';
import { LARGEST_TREE_OBJECT, listTree } from './tree-listing.js';
import { type TreeItem, UnusableTree, contentWithin, isFile, parseTree, refusal } from './tree-object.js';

const SYMLINKS_FOLLOWED = 40;

/** Where a tree is in its commit. */
interface Placement {
  top: string;
  /** Empty for the top itself. */
  folder: string;
  /** The .gitattributes files above it. */
  inherited: readonly TreeItem[];
}

/** The files of one commit, or of one folder in it, read from git's objects. */
export class CommitTree {
  private readonly directories = new Map<string, TreeItem[]>();

  private constructor(
    readonly id: string,
    private readonly reader: ObjectSource,
    private readonly holder: string,
    readonly placement: Placement = { top: id, folder: '', inherited: [] },
  ) {}

  static async open({ commit, directory }: CachedCommit, reader: ObjectSource): Promise<CommitTree> {
    let id: string | undefined;
    for await (const object of reader.read([commit], directory)) {
      if (object.type !== 'commit') throw new UnusableTree(`${commit} is a ${object.type}, not a commit.`);
      id = /^tree ([0-9a-f]+)\n/.exec(
        (await contentWithin(object, commit, LARGEST_TREE_OBJECT)).toString('latin1', 0, 80),
      )?.[1];
    }
    if (id?.length !== commit.length) throw new UnusableTree(`Commit ${commit} is malformed.`);
    return new CommitTree(id, reader, directory);
  }

  /** The repository in which git can apply .gitattributes. Without one, the files are taken as they are. */
  get repository(): ObjectReader | undefined {
    return this.reader instanceof ObjectReader ? this.reader : undefined;
  }

  /** Equal for trees that give the same checkout. */
  get key(): string {
    if (this.repository === undefined) return `${this.id} as it is`;
    const { folder, inherited } = this.placement;
    const rules = inherited.map(({ path, id }) => [path, id]);
    return rules.length === 0 ? this.id : JSON.stringify([this.id, folder, rules]);
  }

  /** A folder of the whole commit, as a tree of its own. Undefined when nothing is at that path. */
  async within(folder: string): Promise<CommitTree | undefined> {
    if (folder === '') return this;
    const item = await this.walkTo(folder);
    if (item === undefined) return undefined;
    if (item.kind !== 'directory') {
      const kind = item.kind === 'executable' ? 'file' : item.kind;
      throw new UnusableTree(`${item.path} is a ${kind}, where the subdirectory ${folder} should be.`, {
        advice: 'Set build.subdirectory to the folder that really holds the files.',
      });
    }
    const inherited: TreeItem[] = [];
    for (const parent of ['', ...parentsOf(folder)]) {
      const file = await this.walkTo(childPath(parent, '.gitattributes'));
      if (file !== undefined && isFile(file)) inherited.push(file);
    }
    return new CommitTree(item.id, this.reader, this.holder, { top: this.id, folder, inherited });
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
      item = (await this.childrenOf(item)).find((child) => child.name === name);
    }
    return item;
  }

  async childrenOf(directory: TreeItem): Promise<readonly TreeItem[]> {
    const children =
      this.directories.get(directory.path) ??
      parseTree(await this.content(directory, LARGEST_TREE_OBJECT), directory.path, this.id.length);
    this.directories.set(directory.path, children);
    return children;
  }

  /** The file that opening this path in a checkout would give, following symlinks inside the commit. */
  async findFile(path: string, { allowBrokenLink = false } = {}): Promise<TreeItem | undefined> {
    const found = await this.follow(path);
    if (typeof found === 'object' && isFile(found)) return found;
    if (allowBrokenLink || (await this.walkTo(path)) === undefined) return undefined;
    throw refusal(path, 'is neither a file nor a symlink to a file of the same commit');
  }

  /** What a path leads to, following symlinks. */
  async follow(path: string): Promise<TreeItem | 'missing' | 'outside'> {
    let current = path;
    for (let followed = 0; followed < SYMLINKS_FOLLOWED; followed += 1) {
      if (current === '' || current === '.') return this.root;
      const item = await this.walkTo(current);
      if (item?.kind !== 'symlink') return item?.path === current ? item : 'missing';
      const target = (await this.content(item, LIMITS.pathBytes)).toString();
      current = posix.join(posix.dirname(item.path), target, current.slice(item.path.length), '.');
      if (target.startsWith('/') || /^\.\.(\/|$)/.test(current)) return 'outside';
    }
    return 'missing';
  }

  list(omit: ReadonlySet<string>): Promise<TreeItem[]> {
    return listTree(this.root, omit, (items) => this.objects(items));
  }

  /** When git fails on these files, damage to the cache is the better explanation, if there is any. */
  async explainFailure(items: readonly TreeItem[], failure: Error): Promise<Error> {
    const objects = this.objects(items);
    while ((await objects.next()).done !== true);
    return failure;
  }

  private get root(): TreeItem {
    return { kind: 'directory', name: '', path: '', id: this.id };
  }
}
