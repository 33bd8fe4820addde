// A node that one branch has removed keeps its data and its voice in every branch that has not. Git's history tells, so no cache is needed.
import { expectedOrThrow } from '../../basics/errors.js';
import { groupBy } from '../../basics/group-by.js';
import { someOf } from '../../basics/text.js';
import { readRoster } from '../../channel/roster.js';
import { ENROLMENT_DIRECTORIES, READER_DIRECTORIES, readerLabel } from '../../format/data-package.js';
import { type EnvironmentLayout, placedPackages } from '../../format/environment-layout.js';
import { readerAt } from '../../hieracrypt/readers.js';
import type { Context } from '../../settings/context.js';
import type { Settings } from '../../settings/schema.js';
import type { Branch } from '../../sources/control-branches.js';
import { notBehind } from '../../sources/git/control-history.js';
import { FileHistory } from '../../sources/git/file-history.js';
import { holds, repositoryDirectory } from '../../sources/git/repository.js';
import { GitRunner } from '../../sources/git/run-git.js';
import { RecordCache } from '../../sources/record-cache.js';
import { partsDirectory } from '../part-cache.js';

const NAMED = 10;

interface Environment {
  layout: EnvironmentLayout;
  /** In lower case. */
  enrolled: ReadonlySet<string>;
  /** The cached repository, if it has this commit's history. */
  directory: string | undefined;
  isDefault: boolean;
}

interface LeftBehind {
  label: string;
  removedFrom: string[];
  stillIn: string[];
}

/** `layouts` are all of the release, built or carried over, with their parts in the cache. */
export async function warnOfNodesLeftBehind(
  { settings, log }: Context,
  layouts: readonly EnvironmentLayout[],
  branches: readonly Branch[],
): Promise<void> {
  const places = layouts.map((layout) => {
    const directory = repositoryDirectory(settings, layout.source, 'history');
    const isDefault = branches.some(
      (branch) => branch.environment === layout.name && branch.isDefault === true,
    );
    return { layout, isDefault, directory: holds(directory, layout.commit) ? directory : undefined };
  });
  const records = new RecordCache<LeftBehind[]>(settings);
  const key = [
    'left behind',
    places.map(({ layout, ...place }) => [
      layout.name,
      layout.commit,
      layout.subdirectory,
      layout.packaging,
      place,
    ]),
  ];
  let found = records.get(key);
  try {
    if (found === undefined) {
      const environments: Environment[] = [];
      for (const place of places)
        environments.push({ ...place, enrolled: await enrolledIn(settings, place.layout) });
      records.set(key, (found = await findLeftBehind(settings, environments)));
    }
  } catch (error) {
    return log.warn(
      `Cannot tell whether a removed node is still enrolled in another branch. ${expectedOrThrow(error).message}`,
    );
  }
  for (const alike of groupBy(found, ({ removedFrom, stillIn }) =>
    JSON.stringify([removedFrom, stillIn]),
  ).values()) {
    const { removedFrom, stillIn } = alike[0] as LeftBehind;
    const labels = alike.map(({ label }) => label);
    const [was, is] = labels.length === 1 ? ['was', 'is'] : ['were', 'are'];
    log.warn(
      `${someOf(labels, NAMED)} ${was} removed from ${someOf(removedFrom, NAMED)}, but ${is} still enrolled in ${someOf(stillIn, NAMED)}. Merge the removal there, or run "pupistry nodes remove" there, or delete the branch.`,
    );
  }
}

async function enrolledIn(settings: Settings, layout: EnvironmentLayout): Promise<Set<string>> {
  const records = new RecordCache<string[]>(settings);
  const key = ['members', layout.roster?.digest];
  let labels =
    layout.roster === undefined
      ? [...placedPackages(layout).map(readerLabel), ...(layout.denied ?? [])]
      : records.get(key);
  if (labels === undefined) {
    labels = (await readRoster(layout, partsDirectory(settings)))?.members.map(readerLabel) ?? [];
    records.set(key, labels);
  }
  return new Set(labels.map((label) => label.toLowerCase()));
}

async function findLeftBehind(
  settings: Settings,
  environments: readonly Environment[],
): Promise<LeftBehind[]> {
  const uneven = new Set(environments.flatMap(({ enrolled }) => [...enrolled]));
  for (const label of uneven)
    if (environments.every(({ enrolled }) => enrolled.has(label))) uneven.delete(label);
  if (uneven.size === 0) return [];
  const git = new GitRunner();
  const found: LeftBehind[] = [];
  const withHistory = environments.filter(({ directory }) => directory !== undefined);
  for (const repo of groupBy(
    withHistory,
    ({ directory, layout }) => `${directory}\0${layout.subdirectory}`,
  ).values()) {
    const { directory = '', layout } = repo[0] as Environment;
    const { removals } = await new FileHistory(settings, git).changes({
      directory,
      folder: layout.subdirectory ?? '',
      commits: repo.map((one) => one.layout.commit),
      paths: [...READER_DIRECTORIES, ...ENROLMENT_DIRECTORIES],
    });
    const suspects = removals.flatMap(({ commit, path }) => {
      const reader = readerAt(path);
      const label = reader === undefined ? '' : readerLabel(reader).toLowerCase();
      return uneven.has(label) ? [{ commit, label }] : [];
    });
    if (suspects.length === 0) continue;
    const commits = [...new Set(suspects.map(({ commit }) => commit))];
    const lacking = new Map<Environment, Set<string> | undefined>();
    for (const one of environments)
      lacking.set(one, await notBehind(git, directory, commits, one.layout.commit));
    const has = (one: Environment, commit: string): boolean => lacking.get(one)?.has(commit) === false;

    for (const [label, own] of groupBy(suspects, (suspect) => suspect.label)) {
      const [removedFrom, stillIn] = [new Set<string>(), new Set<string>()];
      for (const { commit } of own) {
        // One that has both the removal and the node has enrolled it again, or only moved its file.
        const holders = environments.filter((one) => one.enrolled.has(label) && !has(one, commit));
        // A side branch that drops every node file only has no use for them.
        const removers = repo.filter(
          (one) => !one.enrolled.has(label) && has(one, commit) && (one.isDefault || one.enrolled.size > 0),
        );
        if (holders.length === 0 || removers.length === 0) continue;
        for (const one of removers) removedFrom.add(one.layout.name);
        for (const one of holders) stillIn.add(one.layout.name);
      }
      if (stillIn.size > 0)
        found.push({ label, removedFrom: [...removedFrom].sort(), stillIn: [...stillIn].sort() });
    }
  }
  return found;
}
