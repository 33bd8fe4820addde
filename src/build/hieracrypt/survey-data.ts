// What push needs in order to judge a build: the data that it holds in clear, and whether its repos use HieraCrypt.
import { partFile } from '../../artifact/artifact.js';
import { sha256 } from '../../basics/digest.js';
import { type EnvironmentLayout, placements } from '../../format/environment-layout.js';
import type { ClearFile } from '../../hieracrypt/exposure.js';
import { namesStore } from '../../settings/schema.js';
import { fetchBranchHeads } from '../../sources/branch-heads.js';
import { repairingCache } from '../../sources/cache-turns.js';
import type { Branch } from '../../sources/control-branches.js';
import { findCommit } from '../../sources/git/cached-commits.js';
import { namesOfWanted } from '../../sources/git/complete/wanted.js';
import { type ControlCommit, ControlCommits } from '../../sources/git/control-commits.js';
import { FileHistory } from '../../sources/git/file-history.js';
import { GitSources } from '../../sources/git/git-sources.js';
import { RecordCache } from '../../sources/record-cache.js';
import type { SourceContext } from '../../sources/resolved-module.js';
import type { DataSurvey } from '../../workstation/last-build.js';
import { partsDirectory } from '../part-cache.js';

export interface SurveyRequest {
  layouts: readonly EnvironmentLayout[];
  /** Every branch, built or not. A build of a working tree has not listed them. */
  branches?: readonly Branch[] | undefined;
}

/**
 * With HieraCrypt on, all branches count, since they share their secrets. With it off, only what was built is looked at,
 * and push looks further if the store gives it cause.
 */
export function surveyData(
  context: SourceContext,
  scratch: string,
  { layouts, branches }: SurveyRequest,
): Promise<DataSurvey> {
  const { settings } = context;
  const isOn = settings.build.hieracrypt;
  const built = branches?.filter((branch) =>
    layouts.some((one) => one.name === branch.environment && one.commit === branch.commit),
  );
  const wanted = isOn ? (branches ?? (namesStore(settings) ? undefined : [])) : (built ?? []);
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
        : {
            enrolled: await repos.enrolled(heads),
            everyBranch: built !== undefined && built.length === branches?.length,
            unread,
            clear: [],
          };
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
