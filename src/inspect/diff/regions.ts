import { parentOf } from '../../artifact/tree-shape.js';
import { sha256 } from '../../basics/digest.js';
import { compareBytes } from '../../basics/text.js';
import { type FilePair, type Files, pairFiles } from './file-changes.js';
import type { PlacedTree } from './side.js';

/** What differs in one module's directory, or (with an empty path) in the rest of an environment. */
export interface RegionChange {
  path: string;
  /** Equal for equal changes, in whichever environment. */
  id: string;
  pairs: FilePair[];
  hasFilesBefore: boolean;
  hasFilesAfter: boolean;
}

/** A region's files on one side: whole module trees, and files of the root tree by their path in the environment. */
interface Holding {
  trees: PlacedTree[];
  loose: Files;
}

/** Compares environments region by region. What many environments share is compared once. */
export class RegionComparer {
  readonly #trees: ReadonlyMap<string, Files>;
  readonly #known = new Map<string, RegionChange>();

  constructor(trees: ReadonlyMap<string, Files>) {
    this.#trees = trees;
  }

  compare(before: PlacedTree[], after: PlacedTree[], modulePaths: ReadonlySet<string>): RegionChange[] {
    const [old, fresh] = [this.#divide(before, modulePaths), this.#divide(after, modulePaths)];
    return [...new Set([...old.keys(), ...fresh.keys()])]
      .sort(compareBytes)
      .map((path) => this.#compareRegion(path, old.get(path), fresh.get(path)))
      .filter(({ pairs }) => pairs.length > 0);
  }

  #divide(trees: PlacedTree[], modulePaths: ReadonlySet<string>): Map<string, Holding> {
    const regions = new Map<string, Holding>();
    const holdingFor = (path: string): Holding => {
      const region = outermostModule(path, modulePaths);
      const holding: Holding = regions.get(region) ?? { trees: [], loose: new Map() };
      regions.set(region, holding);
      return holding;
    };
    for (const tree of trees) {
      if (tree.path !== '') holdingFor(tree.path).trees.push(tree);
      else
        for (const [path, version] of this.#filesOf(tree))
          holdingFor(parentOf(path)).loose.set(path, version);
    }
    return regions;
  }

  #compareRegion(path: string, before: Holding | undefined, after: Holding | undefined): RegionChange {
    const key = sha256(
      JSON.stringify([path, ...[before, after].map((side) => side && [side.trees, [...side.loose]])]),
    );
    const known = this.#known.get(key);
    if (known !== undefined) return known;
    const pairs = pairFiles(this.#flatten(before), this.#flatten(after));
    const id = sha256(JSON.stringify([path, pairs]));
    const change = {
      path,
      id,
      pairs,
      hasFilesBefore: before !== undefined,
      hasFilesAfter: after !== undefined,
    };
    this.#known.set(key, change);
    return change;
  }

  #flatten(holding: Holding | undefined): Files {
    const files: Files = new Map(holding?.loose);
    for (const tree of holding?.trees ?? []) {
      for (const [path, version] of this.#filesOf(tree)) files.set(`${tree.path}/${path}`, version);
    }
    return files;
  }

  #filesOf({ id }: PlacedTree): Files {
    const files = this.#trees.get(id);
    if (files === undefined) throw new RangeError(`The tree ${id} was never loaded`);
    return files;
  }
}

/** A module of one release can lie inside a module of the other. */
function outermostModule(directory: string, modulePaths: ReadonlySet<string>): string {
  let found = '';
  for (let path = directory; path !== ''; path = parentOf(path)) if (modulePaths.has(path)) found = path;
  return found;
}
