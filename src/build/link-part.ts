import type { PartEntry } from '../artifact/part-writer.js';
import { compareBytes } from '../basics/text.js';
import { ARCHIVE_ROOT } from '../format/artifact-index.js';
import type { Settings } from '../settings/schema.js';
import { parentsOf } from '../sources/parents-of.js';
import { deployEntry } from './control-part.js';
import type { ListedEntry, ModuleNotes } from './module-part.js';
import type { CachedPart, PartRecipe } from './part-cache.js';

export interface LinkedModule {
  path: string;
  shared: CachedPart<ModuleNotes>;
}

/** The links that give plain `tar`, and so the gem's nodes, each module at its path. With HieraCrypt the deploy record goes with them. */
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
    if (links === 'symbolic' && !notes.listing.some(mayLeaveModule)) {
      const target = '../'.repeat(parents.length + 1) + part.root.slice(ARCHIVE_ROOT.length + 1);
      yield { type: 'symlink', path, target };
      continue;
    }
    yield { type: 'directory', path };
    for (const entry of notes.listing) {
      const placed = { ...entry, path: `${path}/${entry.path}` };
      yield placed.type === 'file'
        ? { ...placed, type: 'hardlink', target: `${part.root}/${entry.path}` }
        : placed;
    }
  }
}

/** Such a symlink would resolve from the shared copy, and so lead somewhere else than in a checkout. */
function mayLeaveModule(entry: ListedEntry): boolean {
  if (entry.type !== 'symlink' || entry.target.startsWith('/')) return false;
  const steps = entry.target.split('/').filter((step) => step !== '' && step !== '.');
  const climbs = steps.lastIndexOf('..') + 1;
  // After a name, which may be a symlink too, there is no telling where `..` leads.
  return climbs > parentsOf(entry.path).length || steps.slice(0, climbs).some((step) => step !== '..');
}
