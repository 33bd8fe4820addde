// What a tree only points to: its submodules, and its Git LFS files.
import { wholeFile } from '../../../artifact/tree-entry.js';
import { credentialsOf } from '../../../basics/address.js';
import { decodeText } from '../../../basics/decode.js';
import { childPath } from '../../../basics/parents-of.js';
import { MiB } from '../../../basics/units.js';
import type { Settings } from '../../../settings/schema.js';
import { RecordCache } from '../../record-cache.js';
import { filtersOf } from '../attributes.js';
import type { CommitTree } from '../commit-tree.js';
import { GitConfiguration } from '../configuration.js';
import type { GitRunner } from '../run-git.js';
import { UnusableTree, isFile } from '../tree-object.js';
import { LARGEST_LFS_POINTER, type LfsPointer, parseLfsPointer } from './lfs-pointer.js';
import type { Wanted } from './wanted.js';

const LARGEST_CONFIGURATION = MiB;

export interface Gitlink {
  path: string;
  commit: string;
  /** As .gitmodules has it. */
  url?: string | undefined;
  /** By `update = none`. */
  isSkipped?: boolean;
}

export interface LfsFile extends LfsPointer {
  path: string;
}

export interface Survey {
  gitlinks: Gitlink[];
  lfs: LfsFile[];
  /** From .lfsconfig. */
  lfsUrl?: string | undefined;
}

export async function surveyTree(
  tree: CommitTree,
  wanted: Wanted,
  { settings, git }: { settings: Settings; git: GitRunner },
): Promise<Survey> {
  const records = new RecordCache<Survey>(settings);
  const key = [
    'pointed to',
    tree.key,
    tree.placement.top,
    tree.placement.folder,
    wanted.submodules,
    wanted.lfs,
  ];
  const known = records.get(key);
  if (known !== undefined) return known;

  const items = await tree.list(new Set());
  let gitlinks: Gitlink[] = items.flatMap(({ kind, path, id }) =>
    kind === 'submodule' ? { path, commit: id } : [],
  );
  if (wanted.submodules && gitlinks.length > 0)
    gitlinks = withUrls(gitlinks, tree.placement.folder, await readConfiguration(tree, '.gitmodules', git));

  const filters = wanted.lfs ? await filtersOf(tree, items) : undefined;
  const tracked = items.filter(({ path }) => filters?.get(path) === 'lfs');
  const lfs: LfsFile[] = [];
  let position = 0;
  for await (const object of tree.objects(tracked)) {
    const path = tracked[position++]?.path ?? '';
    const pointer = object.size <= LARGEST_LFS_POINTER && parseLfsPointer(await wholeFile(object));
    if (pointer) lfs.push({ path, ...pointer });
  }
  const own = lfs.length > 0 ? await readConfiguration(tree, '.lfsconfig', git) : undefined;
  const survey = {
    gitlinks,
    lfs,
    lfsUrl: own?.get('lfs.url') || own?.get('remote.origin.lfsurl') || undefined,
  };
  const urls = [survey.lfsUrl, ...gitlinks.map(({ url }) => url)];
  if (urls.every((url) => credentialsOf(url ?? '').length === 0)) records.set(key, survey);
  return survey;
}

function withUrls(gitlinks: readonly Gitlink[], folder: string, modules: GitConfiguration): Gitlink[] {
  const sections = new Map(
    modules.subsections('submodule').map((name) => [modules.get(`${name}.path`)?.replace(/\/$/, ''), name]),
  );
  return gitlinks.map((link) => {
    const name = sections.get(childPath(folder, link.path));
    if (name === undefined) return link;
    return { ...link, url: modules.get(`${name}.url`), isSkipped: modules.get(`${name}.update`) === 'none' };
  });
}

/** A file at the top of the commit, in git's format. It cannot include another. */
async function readConfiguration(tree: CommitTree, file: string, git: GitRunner): Promise<GitConfiguration> {
  const { whole } = tree;
  const item = await whole.walkTo(file);
  if (item === undefined || !isFile(item)) return new GitConfiguration('');
  const { ok, stdout, complaint } = await git.run({
    args: ['config', '--no-includes', '--file', '-', '--list', '-z'],
    input: decodeText(await whole.content(item, LARGEST_CONFIGURATION), { file }),
  });
  if (ok) return new GitConfiguration(stdout.toString());
  throw new UnusableTree(`Cannot read ${file}: ${complaint.replace(' in standard input', '')}.`, {
    advice: 'Correct it, and commit.',
  });
}
