import { posix } from 'node:path';
import { sha256 } from '../../basics/digest.js';
import { childPath, parentsOf } from '../../basics/parents-of.js';
import { LIMITS } from '../../format/limits.js';
import { type GitObject, ObjectReader, type ObjectSource } from './object-reader.js';
import type { CachedCommit } from './pin-modules.js';
import { LARGEST_TREE_OBJECT, checkSize, listTree } from './tree-listing.js';
import {
  type ObjectOrigin,
  type TreeItem,
  UnusableTree,
  contentWithin,
  isFile,
  parseTree,
  refusal,
} from './tree-object.js';

const SYMLINKS_FOLLOWED = 40;

/** Where a tree is in its commit. */
interface Placement {
  top: string;
  /** Empty for the top itself. */
  folder: string;
  /** The .gitattributes files above it. */
  inherited: readonly TreeItem[];
}

/** Content that a commit only points to, by path. */
export interface Additions {
  submodules: ReadonlyMap<string, CommitTree>;
  /** The id of each file's content. */
  lfs: ReadonlyMap<string, string>;
  lfsOrigin: ObjectOrigin;
}

/** Those items of a tree that one repo holds, with their paths in that repo. */
export interface Share {
  tree: CommitTree;
  /** Where that repo is. Empty for the tree's own. */
  root: string;
  items: TreeItem[];
}

/** The files of one commit, or of one folder in it, read from git's objects. An added submodule reads as a directory. */
export class CommitTree {
  private readonly directories = new Map<string, TreeItem[]>();
  private readonly origin: ObjectOrigin;
  /** Stands for what was added. Undefined when nothing was. */
  readonly additionsKey: string | undefined;

  private constructor(
    readonly id: string,
    private readonly reader: ObjectSource,
    private readonly holder: string,
    readonly placement: Placement = { top: id, folder: '', inherited: [] },
    private readonly additions?: Additions,
  ) {
    this.origin = { source: reader, holder };
    const keys = [...(additions?.submodules ?? [])].map(([path, { key }]) => [path, key]);
    this.additionsKey = additions && sha256(JSON.stringify([keys, [...additions.lfs]]));
  }

  static async open(
    { commit, directory }: CachedCommit,
    reader: ObjectSource,
    knownId?: string,
  ): Promise<CommitTree> {
    if (knownId !== undefined) return new CommitTree(knownId, reader, directory);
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
    const added = this.additionsKey === undefined ? '' : ` with ${this.additionsKey}`;
    if (this.repository === undefined) return `${this.id} as it is${added}`;
    const { folder, inherited } = this.placement;
    const rules = inherited.map(({ path, id }) => [path, id]);
    return (rules.length === 0 ? this.id : JSON.stringify([this.id, folder, rules])) + added;
  }

  /** The commit that a folder is in, as it is committed. */
  get whole(): CommitTree {
    return new CommitTree(this.placement.top, this.reader, this.holder);
  }

  adding(additions: Additions): CommitTree {
    if (additions.submodules.size + additions.lfs.size === 0) return this;
    return new CommitTree(this.id, this.reader, this.holder, this.placement, additions);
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

  async *objects(items: readonly TreeItem[]): AsyncGenerator<GitObject, void> {
    for (const [{ source, holder }, ids] of this.runsOf(items)) yield* source.read(ids, holder);
  }

  /** Without reading them. */
  async sizes(items: readonly TreeItem[]): Promise<{ path: string; size: number }[]> {
    const bySource = new Map<ObjectSource, TreeItem[]>();
    for (const item of items) {
      const { source } = item.origin ?? this.origin;
      if (!bySource.has(source)) bySource.set(source, []);
      bySource.get(source)?.push(item);
    }
    const found = [];
    for (const [source, own] of bySource) {
      const sizes = await source.sizes(own.map(({ id }) => id));
      found.push(own.map(({ path }, position) => ({ path, size: sizes[position] ?? 0 })));
    }
    return found.flat();
  }

  /** Each repo has .gitattributes of its own, which reach no other. */
  sharesOf(items: readonly TreeItem[]): Share[] {
    if (!this.additions?.submodules.size) return [{ tree: this, root: '', items: [...items] }];
    const own: Share = { tree: this, root: '', items: [] };
    const inner = new Map<string, Share>();
    for (const item of items) {
      const [root, tree] = this.submoduleAround(item.path) ?? [];
      if (root === undefined || tree === undefined) own.items.push(item);
      else {
        if (!inner.has(root)) inner.set(root, { tree, root, items: [] });
        const origin = item.origin === tree.origin ? undefined : item.origin;
        inner.get(root)?.items.push({ ...item, path: item.path.slice(root.length + 1), origin });
      }
    }
    const below = [...inner.values()].flatMap(({ tree, root, items }) =>
      tree.sharesOf(items).map((share) => ({ ...share, root: posix.join(root, share.root) })),
    );
    return [own, ...below];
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
      parseTree(await this.content(directory, LARGEST_TREE_OBJECT), directory.path, this.id.length).map(
        (item) => this.completed({ ...item, origin: directory.origin }),
      );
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

  async list(omit: ReadonlySet<string>): Promise<TreeItem[]> {
    const own = await listTree(this.root, omit, (items) => this.objects(items));
    if (this.additions === undefined) return own;
    const items: TreeItem[] = [];
    for (const item of own) {
      items.push(this.completed(item));
      const submodule = this.additions.submodules.get(item.path);
      if (submodule === undefined) continue;
      const start = `${item.path}/`;
      const below = [...omit].flatMap((path) => (path.startsWith(start) ? path.slice(start.length) : []));
      for (const inner of await submodule.list(new Set(below)))
        items.push({ ...inner, path: start + inner.path, origin: inner.origin ?? submodule.origin });
      checkSize(item.path, 0, items.length);
    }
    return items;
  }

  /** When git fails on these files, damage to the cache is the better explanation, if there is any. */
  async explainFailure(items: readonly TreeItem[], failure: Error): Promise<Error> {
    const objects = this.objects(items);
    while ((await objects.next()).done !== true);
    return failure;
  }

  private completed(item: TreeItem): TreeItem {
    if (this.additions === undefined) return item;
    const { submodules, lfs, lfsOrigin } = this.additions;
    const [root, around] = this.submoduleAround(item.path) ?? [];
    if (root !== undefined && around !== undefined)
      return { ...around.completed({ ...item, path: item.path.slice(root.length + 1) }), path: item.path };
    const [submodule, id] = [submodules.get(item.path), lfs.get(item.path)];
    if (submodule !== undefined)
      return { ...item, kind: 'directory', id: submodule.id, origin: submodule.origin };
    return id === undefined ? item : { ...item, id, origin: lfsOrigin };
  }

  private submoduleAround(path: string): [root: string, tree: CommitTree] | undefined {
    for (const root of this.additions?.submodules.size ? parentsOf(path) : []) {
      const tree = this.additions?.submodules.get(root);
      if (tree !== undefined) return [root, tree];
    }
    return undefined;
  }

  /** Neighbours that are in one place are asked for together. */
  private runsOf(items: readonly TreeItem[]): [ObjectOrigin, string[]][] {
    const runs: [ObjectOrigin, string[]][] = [];
    for (const { id, origin = this.origin } of items) {
      const last = runs.at(-1);
      if (last?.[0] === origin) last[1].push(id);
      else runs.push([origin, [id]]);
    }
    return runs;
  }

  private get root(): TreeItem {
    return { kind: 'directory', name: '', path: '', id: this.id };
  }
}
