// What push needs in order to judge a build: the data that it holds in clear, and whether its repos use HieraCrypt.
import { partFile } from '../../artifact/artifact.js';
import { sha256 } from '../../basics/digest.js';
import { PupistryError } from '../../basics/errors.js';
import { groupBy } from '../../basics/group-by.js';
import { type EnvironmentLayout, placements } from '../../format/environment-layout.js';
import { enrolledFolders } from '../../hieracrypt/enrolment.js';
import type { ClearFile } from '../../hieracrypt/exposure.js';
import { namesStore } from '../../settings/schema.js';
import { findCommit } from '../../sources/git/cached-commits.js';
import { GitSources } from '../../sources/git/git-sources.js';
import { holds } from '../../sources/git/repository.js';
import { RecordCache } from '../../sources/record-cache.js';
import type { SourceContext } from '../../sources/resolved-module.js';
import type { DataSurvey } from '../../workstation/last-build.js';
import { type Branch, configuredRepos, listBranches } from '../branches.js';
import { partsDirectory } from '../part-cache.js';
import { repairingCache } from '../resolve.js';
import { type ControlCommit, ControlCommits, filesOf } from './control-commits.js';

export interface SurveyRequest {
  layouts: readonly EnvironmentLayout[];
  /** Every branch, built or not. A build of a working tree has not listed them. */
  branches?: readonly Branch[] | undefined;
}

/** Branches share their secrets, so all of them count, whichever were built. */
export function surveyData(
  context: SourceContext,
  scratch: string,
  request: SurveyRequest,
): Promise<DataSurvey> {
  return repairingCache(context, async () => {
    const git = new GitSources(context, scratch);
    try {
      const repos = new ControlCommits(context.settings, git);
      const { heads, unread } = await findHeads(context, scratch, git, request);
      const answers = await repos.ask('enrolled', heads, async (tree) =>
        enrolledFolders(await filesOf(tree)),
      );
      return {
        enrolled: answers.filter(([, folders]) => folders?.length).map(([{ label }]) => label),
        unread,
        clear: await findClear(context, repos, heads, request.layouts),
      };
    } finally {
      git.close();
    }
  });
}

async function findHeads(
  context: SourceContext,
  scratch: string,
  git: GitSources,
  { layouts, branches }: SurveyRequest,
): Promise<{ heads: ControlCommit[]; unread: string | null }> {
  const { settings, log } = context;
  const heads: ControlCommit[] = [];
  let unread: string | null = null;
  // An urgent fix must not wait for the git server. Push decides whether it can do without.
  async function tolerate(work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!(error instanceof PupistryError)) throw error;
      unread ??= log.redact(error.message);
      log.debug(`Cannot look at the other branches for HieraCrypt: ${unread}`);
    }
  }
  async function add(all: readonly Branch[]): Promise<void> {
    // One that is left out may be huge, and is not fetched. The default branch speaks for the repo all the same.
    const wanted = all.filter(({ excluded, isDefault }) => !excluded || isDefault);
    for (const [url, own] of groupBy(wanted, (branch) => branch.url)) {
      const remote = git.remote(url);
      await tolerate(() =>
        remote.fetch(
          own.map(({ commit }) => commit),
          'history',
        ),
      );
      const directory = remote.directory('history');
      for (const { commit, subdirectory, label } of own.filter(({ commit }) => holds(directory, commit)))
        heads.push({ directory, commit, folder: subdirectory ?? '', label: `branch ${label}` });
    }
  }

  if (branches !== undefined) await add(branches);
  else if (configuredRepos(settings).length > 0 && namesStore(settings)) {
    await tolerate(async () => add(await listBranches(settings, git)));
    // What the last build saw is better than nothing.
    if (heads.length === 0)
      await tolerate(async () =>
        add(await listBranches(settings, new GitSources({ ...context, offline: true }, scratch))),
      );
  }
  for (const { name, source, commit, subdirectory = '' } of layouts.filter(
    ({ workingTree }) => workingTree,
  )) {
    const cached = await findCommit(settings, source, commit);
    if (cached !== undefined)
      heads.push({ ...cached, folder: subdirectory, label: `the working tree of ${name}` });
  }
  return { heads, unread };
}

async function findClear(
  { settings }: SourceContext,
  repos: ControlCommits,
  heads: readonly ControlCommit[],
  layouts: readonly EnvironmentLayout[],
): Promise<DataSurvey['clear']> {
  const records = new RecordCache<ClearFile[]>(settings);
  const headsKey = sha256(JSON.stringify(heads.map(({ commit, folder, label }) => [commit, folder, label])));
  // An unchanged build reads no history, and loads no reader of YAML.
  async function prepare(): Promise<(layout: EnvironmentLayout) => Promise<ClearFile[]>> {
    const [{ readKnownData }, { findClearData }, { partLister }] = await Promise.all([
      import('./known-data.js'),
      import('../../hieracrypt/find-data.js'),
      import('../../hieracrypt/part-listing.js'),
    ]);
    const known = await readKnownData(repos, heads);
    const list = partLister(new RecordCache(settings), (part) => partFile(partsDirectory(settings), part));
    return (layout) => findClearData(layout, list, known);
  }
  let find: Awaited<ReturnType<typeof prepare>> | undefined;
  const clear: DataSurvey['clear'] = [];
  for (const layout of layouts.filter(({ packages }) => packages !== undefined)) {
    const key = ['clear data', headsKey, placements(layout).map(({ path, part }) => [path, part.digest])];
    let files = records.get(key);
    if (files === undefined) {
      files = await (find ??= await prepare())(layout);
      records.set(key, files);
    }
    clear.push({ environment: layout.name, files });
  }
  return clear;
}
