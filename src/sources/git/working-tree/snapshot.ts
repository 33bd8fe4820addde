// A working tree as the commit that "git add --all; git commit" would make of it, so that the rest is an ordinary build.
import { readFileSync, readlinkSync } from 'node:fs';
import { join, posix } from 'node:path';
import { PupistryError } from '../../../basics/errors.js';
import { childPath, parentsOf } from '../../../basics/parents-of.js';
import type { Context } from '../../../settings/context.js';
import { CommitTree } from '../commit-tree.js';
import type { Repo } from '../complete/completer.js';
import type { GitSources } from '../git-sources.js';
import { lastChangeArguments } from '../last-change.js';
import { keepSnapshot, prepareSnapshots, snapshotsDirectory } from '../repository.js';
import { refuseIfOversized } from '../size-limit.js';
import { isFile } from '../tree-object.js';
import type { Clone } from './clone.js';
import { DiskObjects } from './disk-objects.js';
import type { WorkingFile } from './list-files.js';

const MODES = { file: '100644', executable: '100755', symlink: '120000', submodule: '160000' } as const;
const AUTHOR = 'Pupistry <> 946684800 +0000';
const CONVERTING_ATTRIBUTE = /\b(text|eol|crlf|ident|working-tree-encoding|filter)\b/;

export interface WorkingTree {
  /** Undefined when the files are in no repository. */
  clone: Clone | undefined;
  root: string;
  /** From `root` to the environment; empty when they are the same. */
  folder: string;
  /** Those in the folder, and git's own files above it. */
  files: readonly WorkingFile[];
  /** Those that are checked out, by their paths from `root`. */
  submodules: ReadonlyMap<string, WorkingTree>;
}

export interface Snapshot extends Repo {
  url: string;
  /** The filters that git has run on the files. */
  filters: string[];
  /** HEAD when the files are its files, and otherwise a commit that depends on the files alone. */
  commit: string;
  /** The last commit that changed the folder. */
  signature: string;
}

/** With `keep`, the cache holds it afterwards under its `commit`, for those who read a release's control commit. */
export async function takeSnapshot(
  working: WorkingTree,
  context: Context & { git: GitSources },
  keep: boolean,
  /** For a submodule: the repo that it is in. */
  outer?: { idLength: number },
): Promise<Snapshot> {
  const { settings, log, git } = context;
  const { clone, root, folder, files } = working;
  refuseIfOversized(files);
  const idLength = (outer ?? clone)?.idLength ?? 40;
  const inner = new Map<string, Snapshot>();
  for (const [path, submodule] of working.submodules)
    inner.set(path, await takeSnapshot(submodule, context, keep, { idLength }));
  const objects = new DiskObjects(idLength);
  const ids = new Map(
    files.map((file) => [file, inner.get(file.path)?.commit ?? addBlob(objects, root, file)]),
  );
  const attributes = attributesText(working);
  const filters = activeFilters(attributes, clone);
  for (const filter of filters.filter((name) => name !== 'lfs' || !settings.build.lfs)) {
    const hint = filter === 'lfs' ? ' For a branch to give the same, set build.lfs to true.' : '';
    log.warn(
      `Files with the git filter ${filter} are taken as they are on disk, not as they are committed.${hint}`,
    );
  }

  const directory = snapshotsDirectory(settings, idLength);
  const converts =
    clone !== undefined &&
    (CONVERTING_ATTRIBUTE.test(attributes) || clone.configuration.isOn('core.autocrlf'));
  if (keep || converts) prepareSnapshots(directory, idLength);
  if (converts) await convertAsOnCommit(ids, clone, directory, git);
  const text = `tree ${addTrees(objects, ids)}\nauthor ${AUTHOR}\ncommitter ${AUTHOR}\n\nWorking tree\n`;
  const own = { commit: objects.add('commit', Buffer.from(text)), directory };
  if (keep || converts) await objects.storeIn(directory);

  const whole = await (converts ? git.treesOf([own])(own) : CommitTree.open(own, objects));
  const tree = (await whole.within(folder)) ?? whole;
  // A submodule goes by its own id, which tells later readers that it is among the snapshots.
  const committed = outer === undefined ? await asCommitted(working, tree) : undefined;
  const { commit, signature } = committed ?? { ...own, signature: own.commit };
  if (keep || converts) keepSnapshot(directory, commit, own.commit);
  return {
    tree,
    commit,
    signature,
    url: remoteOf(working),
    checkedOut: new Map(
      [...inner].map(([path, snapshot]) => [path.slice(childPath(folder, '').length), snapshot]),
    ),
    filters: [filters, ...[...inner.values()].map((snapshot) => snapshot.filters)].flat(),
  };
}

/** Where git would look for LFS content, and for submodules with relative URLs. */
function remoteOf({ clone, root }: WorkingTree): string {
  return clone?.configuration.get('remote.origin.url') ?? root;
}

function addBlob(objects: DiskObjects, root: string, file: WorkingFile): string {
  const path = join(root, file.path);
  if (file.kind === 'submodule') return file.stagedId ?? '';
  if (file.kind !== 'symlink' || file.isPlainLink) return objects.addFile(path, file.size);
  return objects.add('blob', readlinkSync(path, 'buffer'));
}

function attributesText({ root, files }: WorkingTree): string {
  return files
    .filter((file) => isFile(file) && posix.basename(file.path) === '.gitattributes')
    .map(({ path }) => readFileSync(join(root, path), 'latin1'))
    .join('\n');
}

function activeFilters(attributes: string, clone: Clone | undefined): string[] {
  const names = new Set([...attributes.matchAll(/^[^#\n].*\sfilter=(\S+)/gm)].map(([, name = '']) => name));
  return [...names].filter((name) =>
    ['smudge', 'process'].some((key) => clone?.configuration.isOn(`filter.${name}.${key}`)),
  );
}

/** Has git undo what a checkout did to line ends and encodings. It runs in our repository, which has no filters. */
async function convertAsOnCommit(
  ids: Map<WorkingFile, string>,
  clone: Clone,
  directory: string,
  { git }: GitSources,
): Promise<void> {
  const changed = [...ids.keys()].filter((file) => isFile(file) && ids.get(file) !== file.stagedId);
  if (changed.length === 0) return;
  const lineEnds = `core.autocrlf=${clone.configuration.isOn('core.autocrlf') ? 'input' : 'false'}`;
  const { ok, stdout, complaint } = await git.run({
    directory,
    args: [`--work-tree=${clone.root}`, '-c', lineEnds, '-c', 'core.safecrlf=false'].concat([
      'hash-object',
      '-w',
      '--stdin-paths',
    ]),
    cwd: clone.root,
    input: changed.map(({ path }) => `${quotedForGit(path)}\n`).join(''),
  });
  if (!ok) throw new PupistryError(`Cannot apply .gitattributes: ${complaint}.`);
  const converted = stdout.toString().split('\n');
  changed.forEach((file, position) => ids.set(file, converted[position] ?? ''));
}

function quotedForGit(path: string): string {
  return `"${path.replace(/["\\\n\r]/g, (character) => JSON.stringify(character).slice(1, -1))}"`;
}

/** Returns the top one. */
function addTrees(objects: DiskObjects, ids: ReadonlyMap<WorkingFile, string>): string {
  const directories = new Map<string, { order: Buffer; bytes: Buffer }[]>();
  function add(path: string, mode: string, id: string, ending = ''): void {
    const name = posix.basename(path);
    const bytes = Buffer.concat([Buffer.from(`${mode} ${name}\0`), Buffer.from(id, 'hex')]);
    directories.get(posix.dirname(path))?.push({ order: Buffer.from(name + ending), bytes });
  }
  function finish(path: string): string {
    const items = directories.get(path)?.sort((one, other) => one.order.compare(other.order)) ?? [];
    return objects.add('tree', Buffer.concat(items.map(({ bytes }) => bytes)));
  }
  for (const [{ path, kind }, id] of ids) {
    for (const parent of ['.', ...parentsOf(path)]) if (!directories.has(parent)) directories.set(parent, []);
    add(path, MODES[kind], id);
  }
  // Each was noted after its parent. Git sorts a directory as if its name ended in a slash.
  for (const path of [...directories.keys()].slice(1).reverse()) add(path, '40000', finish(path), '/');
  return finish('.');
}

async function asCommitted(
  { clone, folder }: WorkingTree,
  tree: CommitTree,
): Promise<Pick<Snapshot, 'commit' | 'signature'> | undefined> {
  const commit = await clone?.answer(['rev-parse', '-q', '--verify', 'HEAD']);
  if (clone === undefined || commit === undefined) return undefined;
  if ((await clone.answer(['rev-parse', '-q', '--verify', `${commit}:${folder}`])) !== tree.id)
    return undefined;
  const changed = folder === '' ? undefined : await clone.answer(lastChangeArguments(commit, folder));
  return { commit, signature: changed ?? commit };
}
