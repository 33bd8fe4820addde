// The files that Puppet can load from a module, or from an environment outside its modules.
import { readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { sha256 } from '../../basics/digest.js';
import { childPath } from '../../basics/parents-of.js';
import { MiB, formatBytes } from '../../basics/units.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import {
  type CheckedHierarchy,
  type DataFormat,
  USUAL_DATADIRS,
  findDataFiles,
  readHierarchy,
} from './data-files.js';
import { type Located, located } from './result.js';
import { type CheckedTree, globIn } from './tree.js';

const LARGEST_FILE = 32 * MiB;
/** templates/preview/site_stand_ins.rb reads it. */
const STAND_INS_FILE = 'pupistry/stand-ins.yaml';

export type FileKind =
  | DataFormat
  | 'manifest'
  | 'plan'
  | 'epp'
  | 'erb'
  | 'ruby'
  | 'hierarchy'
  | 'environment'
  | 'metadata'
  | 'stand_ins';

export interface UnitFile {
  kind: FileKind;
  path: string;
  sha256: string;
  /** Withheld by HieraCrypt. */
  secret: boolean;
}

/** Files that are validated, and remembered, together. Paths are relative to `directory`. */
export interface Unit {
  directory: string;
  module: string | null;
  files: UnitFile[];
  /** What is known without Puppet. */
  notes: Located[];
}

/** Nothing in spec/, examples/, tests/ or files/ is ever loaded. */
const MODULE_FILES: readonly [glob: string, kind: FileKind][] = [
  ['{manifests,functions,types}/**/*.pp', 'manifest'],
  ['plans/**/*.pp', 'plan'],
  ['templates/**/*.epp', 'epp'],
  ['templates/**/*.erb', 'erb'],
  ['lib/{puppet,puppet_x,facter}/**/*.rb', 'ruby'],
  [HIERARCHY_FILE, 'hierarchy'],
  ['metadata.json', 'metadata'],
];
const AUTOLOADED_PATH = /^[a-z0-9_/]+\.pp$/;
const NOTHING: ReadonlySet<string> = new Set();

/** `withheld` has paths from the top of the tree. */
export async function moduleUnit(tree: CheckedTree, root: string, withheld = NOTHING): Promise<Unit> {
  const directory = join(tree.directory, root);
  const found = MODULE_FILES.flatMap(([glob, kind]) =>
    globIn(tree, root, glob).map((path): [string, FileKind] => [path, kind]),
  );
  const isUnreachable = ([path]: [string, FileKind]): boolean =>
    path.endsWith('.pp') && !AUTOLOADED_PATH.test(path);
  const { patterns, notes } = await readHierarchy(tree, root);
  const data = findDataFiles(tree, root, patterns);
  const unit = withFiles(
    { directory, module: basename(directory) },
    [...found.filter((file) => !isUnreachable(file)), ...data.files],
    (path) => withheld.has(tree.names.findFile(childPath(root, path)) ?? path),
  );
  const advice = 'Puppet never loads it: only lower-case letters, digits and _ can be part of a name.';
  unit.notes.push(...notes, ...found.filter(isUnreachable).map(([path]) => located('warning', path, advice)));
  return unit;
}

export function environmentUnit(
  tree: CheckedTree,
  manifests: readonly string[],
  { patterns, notes }: CheckedHierarchy,
  withheld: ReadonlySet<string>,
): Unit {
  const data = findDataFiles(tree, '', patterns);
  const of = (kind: FileKind, paths: readonly string[]): [string, FileKind][] =>
    paths.map((path) => [path, kind]);
  const unit = withFiles(
    { directory: tree.directory, module: null },
    [
      ...of('environment', globIn(tree, '', 'environment.conf')),
      ...of('hierarchy', globIn(tree, '', HIERARCHY_FILE)),
      ...of('manifest', manifests),
      ...of('stand_ins', globIn(tree, '', STAND_INS_FILE)),
      ...data.files,
    ],
    (path) => withheld.has(tree.names.findFile(path) ?? path),
  );
  const message = `No level of ${HIERARCHY_FILE} can read this file.`;
  unit.notes.push(...notes, ...data.unread.map((path) => located('warning', path, message)));
  if (data.files.size === 0 && patterns.every(({ format }) => format !== undefined))
    unit.notes.push(...strayDataNotes(tree));
  return unit;
}

/** For an environment in which Hiera finds nothing. */
function strayDataNotes(tree: CheckedTree): Located[] {
  const folder = USUAL_DATADIRS.find((name) => globIn(tree, name, '**/*.{yaml,eyaml,json}').length > 0);
  const message = `It is missing or leads Hiera to no file, although ${folder}/ holds some.`;
  return folder === undefined ? [] : [located('warning', HIERARCHY_FILE, message)];
}

function withFiles(
  place: Pick<Unit, 'directory' | 'module'>,
  files: readonly [string, FileKind][],
  isSecret: (path: string) => boolean,
): Unit {
  const unit: Unit = { ...place, files: [], notes: [] };
  for (const [path, kind] of files) {
    const file = join(place.directory, path);
    if (statSync(file).size > LARGEST_FILE)
      unit.notes.push(
        located('error', path, `It is above ${formatBytes(LARGEST_FILE)}, the most that is checked.`),
      );
    else unit.files.push({ kind, path, sha256: sha256(readFileSync(file)), secret: isSecret(path) });
  }
  return unit;
}
