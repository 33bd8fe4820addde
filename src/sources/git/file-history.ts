// What some paths have been, in all the history behind some commits.
import { posix } from 'node:path';
import { groupBy } from '../../basics/group-by.js';
import { childPath } from '../../basics/parents-of.js';
import type { Settings } from '../../settings/schema.js';
import { RecordCache } from '../record-cache.js';
import { CacheDamage } from './cache-damage.js';
import { areBehind } from './control-history.js';
import type { GitRunner } from './run-git.js';

const RAW = ['--raw', '-z', '--no-abbrev'];
/** The line of a commit, or a change: the id of the new content, what happened, the path, and after a rename the new path. */
const ENTRY = /@([0-9a-f ]{40,})|:[:0-9a-f ]+ ([0-9a-f]{40,64}) (?:R\d+\0([^\0]+)|([A-Z]+))\0([^\0]+)\0/g;

export interface HistoryQuery {
  directory: string;
  /** All paths start there, in answers too. Empty for the top. */
  folder: string;
  commits: readonly string[];
  /** Files or folders. */
  paths: readonly string[];
}

export interface Change {
  commit: string;
  parent: string;
  path: string;
  /** Of the new content. */
  id: string;
  /** Git's letter, such as A or D. */
  status: string;
  /** Where git takes it to have been renamed from. */
  from: string | undefined;
}

export class FileHistory {
  private readonly records: RecordCache<{ commits: readonly string[]; output: string }>;

  constructor(
    settings: Settings,
    private readonly git: GitRunner,
  ) {
    this.records = new RecordCache(settings);
  }

  /** The commits just before each change. */
  async commitsBeforeChanges(query: HistoryQuery): Promise<string[]> {
    return [...new Set((await this.log(query, ['--format=%P'])).match(/[0-9a-f]{40,64}/g))];
  }

  /** Each content that a file has had, and each time that one was removed, newest first. */
  async changes(query: HistoryQuery): Promise<{ versions: Change[]; removals: Change[] }> {
    // Of a merge, only what neither side had.
    const all = parseChanges(
      await this.log(query, [...RAW, '--format=@%H %P', '-c', '--root', '--no-renames']),
      query,
    );
    return {
      versions: all.filter(({ id }) => /[^0]/.test(id)),
      removals: all.filter(({ status }) => status === 'D'),
    };
  }

  /** Where these removed files went: as git sees it, or else to new files of the same name. */
  async moves(
    query: HistoryQuery,
    removals: readonly Change[],
  ): Promise<{ from: string; to: string; parent: string }[]> {
    const byCommit = groupBy(removals, ({ commit }) => commit);
    const args = ['--no-walk', ...RAW, '--format=@%H %P', '--find-renames', '-l0', '--diff-filter=AR'];
    const output = await this.run({ ...query, paths: [] }, args, [...byCommit.keys()]);
    const renames = parseChanges(output, query);
    const explained = new Set(renames.map(({ commit, from }) => `${commit} ${from ?? ''}`));
    return renames.flatMap(({ commit, parent, path: to, from }) => {
      const removed = byCommit
        .get(commit)
        ?.find(({ path }) =>
          from === undefined
            ? posix.basename(path) === posix.basename(to) && !explained.has(`${commit} ${path}`)
            : path === from,
        );
      return removed === undefined ? [] : [{ from: removed.path, to, parent }];
    });
  }

  /** While history only grows, only what is new since the last time is read. */
  private async log(query: HistoryQuery, args: string[]): Promise<string> {
    const { directory, folder, commits } = query;
    const paths = [...new Set(query.paths)].sort();
    if (commits.length === 0 || paths.length === 0) return '';
    const key = ['history', directory, folder, paths, args];
    const last = this.records.get(key);
    const known = last && (await areBehind(this.git, directory, last.commits, commits)) ? last : undefined;
    const revisions = [...commits, ...(known?.commits ?? []).map((commit) => `^${commit}`)];
    const output =
      (await this.run({ ...query, paths }, ['--full-history', ...args], revisions)) + (known?.output ?? '');
    this.records.set(key, { commits, output });
    return output;
  }

  private async run(
    { directory, folder, paths }: HistoryQuery,
    args: string[],
    revisions: string[],
  ): Promise<string> {
    const { ok, stdout, complaint } = await this.git.run({
      directory,
      args: [
        '--literal-pathspecs',
        'log',
        ...args,
        '--stdin',
        '--',
        ...paths.map((path) => childPath(folder, path)),
      ],
      input: `${revisions.join('\n')}\n`,
    });
    if (!ok) throw new CacheDamage(directory, complaint);
    return stdout.toString();
  }
}

function parseChanges(output: string, { folder }: HistoryQuery): Change[] {
  const inner = (path: string): string => (folder === '' ? path : posix.relative(`/${folder}`, `/${path}`));
  const changes: Change[] = [];
  let [commit, parent] = ['', ''];
  for (const [, line, id = '', from, status = 'R', path = ''] of output.matchAll(ENTRY)) {
    if (line === undefined)
      changes.push({ commit, parent, path: inner(path), id, status, from: from && inner(from) });
    else [commit = '', parent = ''] = line.split(' ');
  }
  return changes;
}
