import type { PartEntry } from '../artifact/part-writer.js';
import { parentsOf } from '../basics/parents-of.js';
import { compareBytes } from '../basics/text.js';
import { ARCHIVE_ROOT } from '../format/artifact-index.js';
import type { Settings } from '../settings/schema.js';
import { deployEntry } from './control-part.js';
import { type ModuleNotes, listingOf } from './module-part.js';
import type { CachedPart, PartRecipe } from './part-cache.js';

export interface LinkedModule {
  path: string;
  shared: CachedPart<ModuleNotes>;
}

/** The links that give plain `tar`, and so the gem's nodes, each module at its path. With HieraCrypt or a roster, the deploy record goes with them. */
export function linkRecipe(
  environment: string,
  modules: readonly LinkedModule[],
  links: Settings['build']['links'],
  deployRecord?: string,
): PartRecipe<null> {
  return {
    kind: 'links',
    root: `${ARCHIVE_ROOT}/${environment}`,
    inputs: [links, modules.map(({ path, shared }) => [path, shared.part.digest]), deployRecord],
    read: () => ({ entries: linkEntries(modules, links, deployRecord), notes: null }),
  };
}

function* linkEntries(
  modules: readonly LinkedModule[],
  links: Settings['build']['links'],
  deployRecord: string | undefined,
): Generator<PartEntry> {
  if (deployRecord !== undefined) yield deployEntry(deployRecord);
  const made = new Set<string>();
  for (const { path, shared } of modules.toSorted((one, other) => compareBytes(one.path, other.path))) {
    const parents = parentsOf(path);
    for (const parent of parents.filter((directory) => !made.has(directory))) {
      made.add(parent);
      yield { type: 'directory', path: parent };
    }
    const { part, notes } = shared;
    if (links === 'symbolic' && !notes.linksOut) {
      const target = '../'.repeat(parents.length + 1) + part.root.slice(ARCHIVE_ROOT.length + 1);
      yield { type: 'symlink', path, target };
      continue;
    }
    yield { type: 'directory', path };
    for (const entry of listingOf(notes)) {
      const placed = `${path}/${entry.path}`;
      yield entry.type === 'file'
        ? {
            type: 'hardlink',
            path: placed,
            target: `${part.root}/${entry.path}`,
            executable: entry.executable,
          }
        : { ...entry, path: placed };
    }
  }
}
