// What push needs in order to judge a build: the data that it holds in clear, and whether its repos use HieraCrypt.
import { partFile } from '../../artifact/artifact.js';
import { unlessThrown } from '../../basics/catching.js';
import { sha256 } from '../../basics/digest.js';
import { enrolledFolders } from '../../format/enrolment.js';
import { type EnvironmentLayout, placements } from '../../format/environment-layout.js';
import type { ClearFile } from '../../hieracrypt/exposure.js';
import { type Settings, namesStore } from '../../settings/schema.js';
import { fetchBranchHeads } from '../../sources/branch-heads.js';
import { repairingCache } from '../../sources/cache-turns.js';
import type { Branch } from '../../sources/control-branches.js';
import { findCommit } from '../../sources/git/cached-commits.js';
import { namesOfWanted } from '../../sources/git/complete/wanted.js';
import { type ControlCommit, ControlCommits, filesOf } from '../../sources/git/control-commits.js';
import { FileHistory } from '../../sources/git/file-history.js';
import { GitSources } from '../../sources/git/git-sources.js';
import { UnusableTree } from '../../sources/git/tree-object.js';
import { RecordCache } from '../../sources/record-cache.js';
import type { SourceContext } from '../../sources/resolved-module.js';
import type { DataSurvey } from '../../workstation/last-build.js';
import type { Head } from '../heads.js';
import { partsDirectory } from '../part-cache.js';

export interface SurveyRequest {
  layouts: readonly EnvironmentLayout[];
  /** Every branch, built or not. A build of a working tree has not listed them. */
  branches?: readonly Branch[] | undefined;
}

/** Those that have HieraCrypt's node files. A tree that cannot be listed is for the build to refuse. */
export async function enrolledBranches(settings: Settings, heads: readonly Head[]): Promise<Branch[]> {
  const records = new RecordCache<boolean>(settings);
  const found: Branch[] = [];
  for (const { branch, tree } of heads) {
    const known = records.get(['enrolled', tree.key]);
    const isEnrolled =
      known ?? enrolledFolders((await unlessThrown(filesOf(tree), UnusableTree)) ?? []).length > 0;
    if (known === undefined) records.set(['enrolled', tree.key], isEnrolled);
    if (isEnrolled) found.push(branch);
  }
  return found;
}

/** With HieraCrypt off, only what was built is looked at, and push looks further if the store gives it cause. */
export function surveyBuilt(
  layouts: readonly EnvironmentLayout[],
  branches: readonly Branch[],
  enrolled: readonly Branch[],
): DataSurvey {
  const isBuilt = ({ environment, commit }: Branch): boolean =>
    layouts.some((one) => one.name === environment && one.commit === commit);
  const labels = enrolled.filter(isBuilt).map(({ label }) => `branch ${label}`);
  return { enrolled: labels, everyBranch: branches.every(isBuilt), unread: null, clear: [] };
}

/** For a working tree, or with HieraCrypt on. Then all branches count, since they share their secrets. */
export function surveyData(
  context: SourceContext,
  scratch: string,
  { layouts, branches }: SurveyRequest,
): Promise<DataSurvey> {
  const { settings } = context;
  const isOn = settings.build.hieracrypt;
  const wanted = branches ?? (isOn && namesStore(settings) ? undefined : []);
  return repairingCache(context, async () => {
    const git = new GitSources(context, scratch);
    try {
      const repos = new ControlCommits(settings, git);
      const { heads, unread } = await fetchBranchHeads(context, scratch, git, { branches: wanted });
      for (const { name, source, commit, subdirectory = '', workingTree } of layouts) {
        const cached = workingTree && (await findCommit(settings, source, commit));
        if (cached) heads.push({ ...cached, folder: subdirectory, label: `the working tree of ${name}` });
      }
      return isOn
        ? { enrolled: [], everyBranch: false, unread, clear: await findClear(context, repos, heads, layouts) }
        : { enrolled: await repos.enrolled(heads), everyBranch: false, unread, clear: [] };
    } finally {
      git.close();
    }
  });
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
    const known = await readKnownData(repos, new FileHistory(settings, repos.git), heads);
    const list = partLister(new RecordCache(settings), (part) => partFile(partsDirectory(settings), part));
    return (layout) => findClearData(layout, list, known);
  }
  let find: Awaited<ReturnType<typeof prepare>> | undefined;
  const clear: DataSurvey['clear'] = [];
  for (const layout of layouts.filter(({ packages }) => packages !== undefined)) {
    const key = [
      'data in clear 3',
      headsKey,
      namesOfWanted(settings.build),
      placements(layout).map(({ path, part }) => [path, part.digest]),
    ];
    let files = records.get(key);
    if (files === undefined) {
      files = await (find ??= await prepare())(layout);
      records.set(key, files);
    }
    clear.push({ environment: layout.name, files });
  }
  return clear;
}
