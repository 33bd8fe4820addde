import { PART_LAYOUT } from '../artifact/part-writer.js';
import { type TreeEntry, discard } from '../artifact/tree-entry.js';
import { sha256 } from '../basics/digest.js';
import { parentsOf } from '../basics/parents-of.js';
import { SHARED_MODULES } from '../format/artifact-index.js';
import { HIERACRYPT_DIRECTORY } from '../format/data-package.js';
import { enrolledFolders } from '../format/enrolment.js';
import type { ModuleDeclaration } from '../puppetfile/declaration.js';
import type { Settings } from '../settings/schema.js';
import type { ResolvedModule } from '../sources/resolved-module.js';
import type { PartRecipe } from './part-cache.js';
import { type UnfetchedContent, noteUnfetched, unfetchedHints } from './unfetched-content.js';

export const SPEC = 'spec';
const ID_DIGITS = 16;
const NAME_KEPT = 100;
/** Some published archives hold one. The gem never shipped them. */
const GIT_DIRECTORY = /(^|\/)\.git(\/|$)/i;

/** A Puppetfile may install a control repo, whose secrets are for its operators alone. */
const SECRET_FILE = /(^|\/)pupistry\/secrets\/.*\.age$/s;

/** An entry without its content. */
export type ListedEntry =
  Exclude<TreeEntry, { type: 'file' }> | { type: 'file'; path: string; executable: boolean };

export interface ModuleNotes extends UnfetchedContent {
  /** Read it with `listingOf`. Few builds need it, and as text it takes a fraction of the time and memory. */
  listing: string;
  /** Whether a symlink may lead out of the module. */
  linksOut: boolean;
  /** The longest path and the deepest. Where the module is installed decides whether they pass the limits. */
  extremes: string[];
}

/** A directory's path; a file's path and whether it is executable; or a symlink's path and target. */
type Row = string | [path: string, executableOrTarget: number | string];

export function listingOf({ listing }: ModuleNotes): ListedEntry[] {
  return (JSON.parse(listing) as Row[]).map((row) => {
    if (typeof row === 'string') return { type: 'directory', path: row };
    const [path, detail] = row;
    return typeof detail === 'string'
      ? { type: 'symlink', path, target: detail }
      : { type: 'file', path, executable: detail === 1 };
  });
}

export function isControlRepo(notes: ModuleNotes): boolean {
  if (!notes.listing.includes(HIERACRYPT_DIRECTORY)) return false;
  const files = listingOf(notes).filter(({ type }) => type !== 'directory');
  return enrolledFolders(files.map(({ path }) => path)).length > 0;
}

function rowOf(entry: ListedEntry): Row {
  if (entry.type === 'directory') return entry.path;
  return [entry.path, entry.type === 'file' ? Number(entry.executable) : entry.target];
}

export function excludesSpec(module: ModuleDeclaration, { build }: Settings): boolean {
  return !module.hasInstallPath && (module.excludeSpec ?? build.exclude_spec);
}

export function moduleRecipe(
  name: string,
  module: ResolvedModule,
  excludeSpec: boolean,
): PartRecipe<ModuleNotes> {
  const inputs = [PART_LAYOUT, module.contentKey, excludeSpec];
  return {
    kind: 'module',
    root: `${SHARED_MODULES}/${name.slice(0, NAME_KEPT)}-${sha256(JSON.stringify(inputs)).slice(0, ID_DIGITS)}`,
    inputs,
    read() {
      const notes: ModuleNotes = {
        listing: '',
        linksOut: false,
        extremes: [],
        submodules: [],
        lfsPointers: [],
      };
      return { entries: moduleEntries(module, excludeSpec, notes), notes };
    },
  };
}

async function* moduleEntries(
  module: ResolvedModule,
  excludeSpec: boolean,
  notes: ModuleNotes,
): AsyncGenerator<TreeEntry> {
  const hints = {
    omit: new Set(excludeSpec ? [SPEC] : []),
    ...unfetchedHints(notes),
  };
  const rows: Row[] = [];
  for await (const entry of module.entries(hints)) {
    if (
      GIT_DIRECTORY.test(entry.path) ||
      (entry.type === 'file' && SECRET_FILE.test(entry.path)) ||
      (excludeSpec && isInSpec(entry))
    ) {
      await discard(entry);
      continue;
    }
    noteUnfetched(entry, notes);
    notes.linksOut ||= mayLeaveModule(entry);
    rows.push(rowOf(entry));
    yield entry;
  }
  notes.listing = JSON.stringify(rows);
  const paths = rows.map((row) => (typeof row === 'string' ? row : row[0]));
  notes.extremes = [
    greatest(paths, (path) => Buffer.byteLength(path)),
    greatest(paths, (path) => path.split('/').length),
  ].flat();
}

/** A list of one, or of none if there are no paths. */
function greatest(paths: readonly string[], measure: (path: string) => number): string[] {
  const measures = paths.map(measure);
  const position = measures.indexOf(measures.reduce((most, own) => Math.max(most, own), 0));
  return paths.slice(position, position + 1);
}

function isInSpec({ type, path }: TreeEntry): boolean {
  return path.startsWith(`${SPEC}/`) || (path === SPEC && type === 'directory');
}

/** Such a symlink would resolve from the shared copy, and so lead somewhere else than in a checkout. */
function mayLeaveModule(entry: ListedEntry): boolean {
  if (entry.type !== 'symlink' || entry.target.startsWith('/')) return false;
  const steps = entry.target.split('/').filter((step) => step !== '' && step !== '.');
  const climbs = steps.lastIndexOf('..') + 1;
  // After a name, which may be a symlink too, there is no telling where `..` leads.
  return climbs > parentsOf(entry.path).length || steps.slice(0, climbs).some((step) => step !== '..');
}
