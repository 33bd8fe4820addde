// What the control repos themselves show to be data: in any branch, and at any time since they have had node files.
import { posix } from 'node:path';
import { groupBy } from '../../basics/group-by.js';
import { childPath } from '../../basics/parents-of.js';
import { memo } from '../../basics/tasks.js';
import { inHieracryptDirectory } from '../../format/data-package.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import { shortId } from '../../format/names.js';
import type { DataRules } from '../../hiera/data-rules.js';
import { LARGEST_HIERARCHY } from '../../hiera/hierarchy.js';
import { enrolledFolders } from '../../hieracrypt/enrolment.js';
import { type KnownData, dataRulesOf } from '../../hieracrypt/find-data.js';
import { ID_DIGITS } from '../../hieracrypt/part-listing.js';
import type { CommitTree } from '../../sources/git/commit-tree.js';
import { commitsBeforeChanges, fileVersions } from '../../sources/git/file-history.js';
import { type ControlCommit, type ControlCommits, filesOf } from './control-commits.js';

/** Such as .gitignore and a licence, which modules have too. */
const COMMONPLACE = /^(\.git\w+|\.keep|\.yamllint.*|\.editorconfig|LICEN[SC]E.*)$/;

/** What one commit's hiera.yaml makes data. */
interface Coverage {
  hierarchy: { path: string; id: string; content: string };
  files: string[];
  enrolled: boolean;
}

const rulesOf = ({ hierarchy }: Coverage): DataRules | undefined =>
  dataRulesOf(Buffer.from(hierarchy.content, 'base64'));

export async function readKnownData(
  repos: ControlCommits,
  heads: readonly ControlCommit[],
): Promise<KnownData> {
  const reasons = new Map<string, string>();
  const byHierarchy = new Map<string, Coverage>();
  const [originals, earlyOriginals] = [new Map<string, string>(), new Map<string, string>()];

  for (const group of groupBy(heads, ({ directory, folder }) => `${directory}\0${folder}`).values()) {
    const { directory, folder } = group[0] as ControlCommit;
    const history = (paths: string[]): Parameters<typeof fileVersions>[1] => ({
      directory,
      commits: group.map(({ commit }) => commit),
      paths: [...new Set(paths)].map((path) => childPath(folder, path)),
    });
    const [inUse, early]: [Coverage[], Coverage[]] = [[], []];
    async function note(
      commits: readonly ControlCommit[],
      counts: (found: Coverage) => boolean,
    ): Promise<void> {
      for (const [{ label }, found] of await repos.ask('coverage', commits, coverageOf)) {
        if (found === null) continue;
        byHierarchy.set(found.hierarchy.id, found);
        (counts(found) ? inUse : early).push(found);
        for (const path of counts(found) ? found.files : [])
          if (!reasons.has(path))
            reasons.set(path, `is data in ${label}, and hiera.yaml no longer covers it`);
      }
    }

    await note(group, () => true);
    const hierarchies = [HIERARCHY_FILE, ...inUse.map(({ hierarchy }) => hierarchy.path)];
    const before = await commitsBeforeChanges(repos.git, history(hierarchies));
    await note(
      before.map((commit) => ({ directory, folder, commit, label: `commit ${shortId(commit)}` })),
      ({ enrolled }) => enrolled,
    );

    const [isData, wasData] = [coveredByAny(inUse), coveredByAny(early)];
    const tops = [...inUse, ...early].flatMap(({ files }) => files.map((path) => path.split('/')[0] ?? path));
    for (const version of await fileVersions(repos.git, history(tops))) {
      const path = version.path.slice(folder === '' ? 0 : folder.length + 1);
      if (COMMONPLACE.test(posix.basename(path))) continue;
      const found = isData(path) ? originals : wasData(path) ? earlyOriginals : undefined;
      const id = version.id.slice(0, ID_DIGITS);
      if (found?.has(id) === false) found.set(id, path);
    }
  }
  return {
    whyData: (path) => reasons.get(path),
    rulesOf(id) {
      const found = byHierarchy.get(id);
      return found && rulesOf(found);
    },
    // What was data only before HieraCrypt may have become code since. In a module, it is an old copy of the repo.
    originalOf: (id, inModule) => originals.get(id) ?? (inModule ? earlyOriginals.get(id) : undefined),
  };
}

function coveredByAny(coverages: readonly Coverage[]): (path: string) => boolean {
  const distinct = new Map(coverages.map((coverage) => [coverage.hierarchy.content, coverage]));
  const rules = [...distinct.values()].flatMap((coverage) => rulesOf(coverage) ?? []);
  const own = new Set(coverages.map(({ hierarchy }) => hierarchy.path));
  const once = memo<boolean>();
  return (path) => once(path, () => !own.has(path) && rules.some((one) => one.levelOf(path) !== undefined));
}

async function coverageOf(tree: CommitTree): Promise<Coverage | null> {
  const item = await tree.findFile(HIERARCHY_FILE);
  if (item === undefined) return null;
  const content = await tree.content(item, LARGEST_HIERARCHY);
  const rules = dataRulesOf(content);
  if (rules === undefined) return null;
  const files = await filesOf(tree);
  return {
    hierarchy: { path: item.path, id: item.id.slice(0, ID_DIGITS), content: content.toString('base64') },
    files: files.filter(
      (path) => path !== item.path && !inHieracryptDirectory(path) && rules.levelOf(path) !== undefined,
    ),
    enrolled: enrolledFolders(files).includes(''),
  };
}
