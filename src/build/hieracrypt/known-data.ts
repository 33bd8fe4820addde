// What the control repos themselves show to be data: in any branch, and at any time since they have had node files.
import { posix } from 'node:path';
import { chunksOf } from '../../artifact/tree-entry.js';
import { groupBy } from '../../basics/group-by.js';
import { memo } from '../../basics/tasks.js';
import { MOST_DATA_BYTES, inHieracryptDirectory } from '../../format/data-package.js';
import { enrolledFolders } from '../../format/enrolment.js';
import { COMPOSE_DIRECTORY, HIERARCHY_FILE } from '../../format/environment-layout.js';
import { shortId } from '../../format/names.js';
import { CODE_FILE, type DataRules } from '../../hiera/data-rules.js';
import { LARGEST_HIERARCHY } from '../../hiera/hierarchy.js';
import {
  type KnownData,
  type Original,
  type Reason,
  dataElsewhere,
  dataRulesOf,
} from '../../hieracrypt/find-data.js';
import { ID_DIGITS, idsOf, saysNothing } from '../../hieracrypt/part-listing.js';
import type { CommitTree } from '../../sources/git/commit-tree.js';
import { type ControlCommit, type ControlCommits, filesOf } from '../../sources/git/control-commits.js';
import type { FileHistory, HistoryQuery } from '../../sources/git/file-history.js';
import { isFile } from '../../sources/git/tree-object.js';

/** Such as .gitignore and a licence, which modules have too. */
const COMMONPLACE = /^(\.git\w+|\.keep|\.yamllint.*|\.editorconfig|LICEN[SC]E.*)$/;

/** What the levels of one commit's hiera.yaml could read. */
interface Coverage {
  hierarchy: { path: string; id: string; content: string };
  files: string[];
  enrolled: boolean;
  /** Those of the files that are in a submodule or in Git LFS, of whose content the repo's history says nothing. */
  added: { path: string; id: string; inSubmodule?: string | undefined }[];
  /** Those that a level reaches into, whether or not they could be read. */
  submodules: string[];
}

interface Hierarchy {
  rules: DataRules | undefined;
  /** Through a level, an include, or "pupistry compose". */
  couldRead(path: string): boolean;
}

export async function readKnownData(
  repos: ControlCommits,
  past: FileHistory,
  heads: readonly ControlCommit[],
): Promise<KnownData> {
  const reasons = new Map<string, Reason>();
  const byId = new Map<string, Coverage>();
  const originals = new Map<string, Original[]>();
  const hierarchyOf = hierarchyReader();
  const inSubmodules = new Map<string, { root: string; place: string; hierarchy: Hierarchy }>();
  const cover = (commits: readonly ControlCommit[]): Promise<[ControlCommit, Coverage | null][]> =>
    repos.ask('readable data 4', commits, (tree) => coverageOf(tree, hierarchyOf));

  for (const group of groupBy(heads, ({ directory, folder }) => `${directory}\0${folder}`).values()) {
    const { directory, folder } = group[0] as ControlCommit;
    const history = (paths: string[]): HistoryQuery => ({
      directory,
      folder,
      commits: group.map(({ commit }) => commit),
      paths,
    });
    const at = (commit: string): ControlCommit => ({
      directory,
      folder,
      commit,
      label: `commit ${shortId(commit)}`,
    });
    /** Each distinct hiera.yaml, with the first place that has it. Those in use come first. */
    const places = new Map<string, { place: string; early: boolean; hierarchy: Coverage['hierarchy'] }>();
    const [tops, submodules] = [new Set<string>([COMPOSE_DIRECTORY]), new Set<string>()];
    async function note(commits: readonly ControlCommit[], isPast: boolean): Promise<void> {
      for (const [{ label: place }, found] of await cover(commits)) {
        if (found === null) continue;
        const { hierarchy, files } = found;
        const early = isPast && !found.enrolled;
        const key = `${early} ${hierarchy.id}`;
        byId.set(hierarchy.id, found);
        if (!places.has(key)) places.set(key, { place, early, hierarchy });
        for (const top of hierarchyOf(hierarchy.content).rules?.tops ?? []) tops.add(top);
        for (const root of found.submodules) {
          submodules.add(root);
          const where = `${hierarchy.id} ${root}`;
          if (!early && !inSubmodules.has(where))
            inSubmodules.set(where, { root, place, hierarchy: hierarchyOf(hierarchy.content) });
        }
        for (const { id, ...original } of found.added) {
          const same = originals.get(id) ?? [];
          if (!same.some((other) => other.path === original.path && (early || !other.early)))
            originals.set(id, [...same, { ...original, place, early }]);
        }
        for (const path of files) {
          if (!isComposeInput(path)) tops.add(path.split('/')[0] ?? path);
          if (!early && !reasons.has(path)) reasons.set(path, dataElsewhere(place));
        }
      }
    }

    await note(group, false);
    const named = [
      HIERARCHY_FILE,
      ...submodules,
      ...[...places.values()].map(({ hierarchy }) => hierarchy.path),
    ];
    await note((await past.commitsBeforeChanges(history(named))).map(at), true);

    const known = [...places.values()].sort((one, other) => Number(one.early) - Number(other.early));
    const once = memo<Original[]>();
    const asOriginal = (path: string): Original[] =>
      once(path, () => {
        if (COMMONPLACE.test(posix.basename(path)) || known.some(({ hierarchy }) => hierarchy.path === path))
          return [];
        const { place, early = false } =
          known.find(({ hierarchy }) => hierarchyOf(hierarchy.content).couldRead(path)) ?? {};
        return [{ path, place, early }];
      });
    const { versions, removals } = await past.changes(history([...tops]));
    for (const { path, id } of versions) {
      const short = id.slice(0, ID_DIGITS);
      const same = originals.get(short) ?? [];
      if (!same.some((other) => other.path === path)) originals.set(short, [...same, ...asOriginal(path)]);
    }

    // A data file stays data when it is moved, however often, and whatever is done to it on the way.
    const moved = new Map<string, string>();
    const isData = (path: string): boolean =>
      asOriginal(path).some(({ place, early }) => place !== undefined && !early);
    let leaving = removals.filter(({ path }) => isData(path));
    while (leaving.length > 0) {
      const arrived: string[] = [];
      const moves = (await past.moves(history([]), leaving)).filter(
        ({ to }) => !isData(to) && !CODE_FILE.test(to),
      );
      const parents = await cover(moves.map(({ parent }) => at(parent)));
      for (const [position, { from, to, parent }] of moves.entries()) {
        if (moved.has(to)) continue;
        const before = parents[position]?.[1];
        const original =
          moved.get(from) ?? (before?.enrolled && before.files.includes(from) ? from : undefined);
        if (original === undefined) continue;
        // To git, any two empty documents are one file.
        const [blank] = await repos.ask(`blank ${from}`, [at(parent)], (tree) => isBlank(tree, from));
        if (blank?.[1] === true) continue;
        moved.set(to, original);
        arrived.push(to);
        reasons.set(to, { why: `was ${original}, which is data in ${at(parent).label}`, original });
      }
      leaving = (await past.changes(history(arrived))).removals;
    }
  }
  // Another branch's submodule may not be in the cache, so its paths are judged by that branch's levels alone.
  function whyInSubmodule(path: string): Reason | undefined {
    const found = [...inSubmodules.values()].find(
      ({ root, hierarchy }) => path.startsWith(`${root}/`) && hierarchy.couldRead(path),
    );
    return found && dataElsewhere(found.place);
  }
  return {
    whyData: (path) => reasons.get(path) ?? whyInSubmodule(path),
    rulesOf(id) {
      const found = byId.get(id);
      return found && hierarchyOf(found.hierarchy.content).rules;
    },
    originalsOf: (id) => originals.get(id) ?? [],
  };
}

function isComposeInput(path: string): boolean {
  return path.startsWith(`${COMPOSE_DIRECTORY}/`) && path.endsWith('.yaml');
}

/** Most commits share their hiera.yaml and their paths, so each pair is judged once. The content is in base64. */
function hierarchyReader(): (content: string) => Hierarchy {
  const hierarchies = memo<Hierarchy>();
  return (content) =>
    hierarchies(content, () => {
      const rules = dataRulesOf(Buffer.from(content, 'base64'));
      const once = memo<boolean>();
      const isData = (path: string): boolean =>
        rules !== undefined && (rules.couldRead(path) || rules.couldInclude(path) || isComposeInput(path));
      return { rules, couldRead: (path) => once(path, () => isData(path)) };
    });
}

async function coverageOf(
  tree: CommitTree,
  hierarchyOf: (content: string) => Hierarchy,
): Promise<Coverage | null> {
  const item = await tree.findFile(HIERARCHY_FILE);
  if (item === undefined) return null;
  const content = (await tree.content(item, LARGEST_HIERARCHY)).toString('base64');
  const hierarchy = hierarchyOf(content);
  const { rules } = hierarchy;
  if (rules === undefined) return null;
  const items = await tree.list(new Set());
  const files = await filesOf(tree);
  const shares = tree.sharesOf(items);
  const roots = [
    ...shares.slice(1).map(({ root }) => root),
    ...items.flatMap(({ kind, path }) => (kind === 'submodule' ? path : [])),
  ];
  const added: Coverage['added'] = [];
  const elsewhere = items.filter(
    (one) => one.origin && isFile(one) && one.path !== item.path && hierarchy.couldRead(one.path),
  );
  for await (const object of tree.objects(elsewhere)) {
    const path = elsewhere[added.length]?.path ?? '';
    const [id = ''] = await idsOf(object.size, chunksOf(object));
    const root = roots.findLast((one) => path.startsWith(`${one}/`));
    added.push({ path, id, inSubmodule: root && path.slice(root.length + 1) });
  }
  return {
    hierarchy: { path: item.path, id: item.id.slice(0, ID_DIGITS), content },
    files: files.filter(
      (path) => path !== item.path && !inHieracryptDirectory(path) && hierarchy.couldRead(path),
    ),
    enrolled: enrolledFolders(files, 'any').includes(''),
    added,
    submodules: roots.filter((root) => rules.reachesInto(root)),
  };
}

async function isBlank(tree: CommitTree, path: string): Promise<boolean> {
  const item = await tree.findFile(path);
  return item !== undefined && saysNothing((await tree.content(item, MOST_DATA_BYTES)).toString());
}
