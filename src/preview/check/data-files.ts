// Which files a hiera.yaml could make Hiera read. It refuses nothing: judging hiera.yaml itself is Puppet's job.
import { join, posix } from 'node:path';
import { PupistryError } from '../../basics/errors.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import { type DeclaredLevel, HieraConfig } from '../../hiera/config.js';
import { escapeGlob } from '../../hiera/pattern.js';
import { readConfiguration } from '../../puppet/configuration.js';
import { type Located, located } from './result.js';
import { type CheckedTree, globIn } from './tree.js';

export type DataFormat = 'yaml' | 'json';

export interface DataPattern {
  /** From the directory of hiera.yaml; empty for that directory itself. Both are globs. */
  datadir: string;
  glob: string;
  /** Undefined for a backend whose files only it knows how to read. */
  format: DataFormat | undefined;
}

const FORMATS: Readonly<Record<string, DataFormat>> = {
  yaml_data: 'yaml',
  eyaml_lookup_key: 'yaml',
  json_data: 'json',
  yaml: 'yaml',
  eyaml: 'yaml',
  json: 'json',
};
const VARIABLE = /%\{[^}]*\}/;
const THROUGH_ENVIRONMENT =
  /^(?:\/|%\{\s*(?:::)?settings::).*?(?:\/environments\/\w+|\/%\{\s*(?:::)?(?:server_facts\.)?environment\s*\})(?:\/|$)/;
export const USUAL_DATADIRS = ['data', 'hieradata'];
/** So that a broken hiera.yaml does not hide the faults of the data. */
const USUAL_PATTERNS = USUAL_DATADIRS.flatMap((datadir): DataPattern[] => [
  { datadir, glob: `${datadir}/**/*.{yaml,eyaml}`, format: 'yaml' },
  { datadir, glob: `${datadir}/**/*.{yml,json}`, format: undefined },
]);

export interface CheckedHierarchy {
  patterns: DataPattern[];
  notes: Located[];
}

/** That of the environment or module at `root`. */
export async function readHierarchy(tree: CheckedTree, root: string): Promise<CheckedHierarchy> {
  if (globIn(tree, root, HIERARCHY_FILE).length === 0) return { patterns: [], notes: [] };
  let config: HieraConfig | undefined;
  try {
    config = HieraConfig.lenient((await readConfiguration(join(tree.directory, root), HIERARCHY_FILE)) ?? '');
  } catch (error) {
    if (!(error instanceof PupistryError)) throw error;
  }
  if (config === undefined) return { patterns: USUAL_PATTERNS, notes: [] };
  const { misread } = config;
  const notes = misread && [{ ...located('warning', HIERARCHY_FILE, misread.message), line: misread.line }];
  return { patterns: config.levels().flatMap(patternsOf), notes: notes ?? [] };
}

/** Each file with its format, and those that look like data and that no level can read. */
export function findDataFiles(
  tree: CheckedTree,
  root: string,
  patterns: readonly DataPattern[],
): { files: Map<string, DataFormat>; unread: string[] } {
  const files = new Map<string, DataFormat>();
  const matched = new Set([HIERARCHY_FILE]);
  for (const { glob, format } of patterns) {
    for (const path of globOrNothing(tree, root, glob)) {
      if (format !== undefined && path !== HIERARCHY_FILE && !files.has(path)) files.set(path, format);
      matched.add(path);
    }
  }
  const isOpaque = (datadir: string): boolean =>
    patterns.some((other) => other.datadir === datadir && other.format === undefined);
  const datadirs = [...new Set(patterns.map(({ datadir }) => datadir))];
  const unread = datadirs
    .filter((datadir) => datadir !== '' && !isOpaque(datadir))
    .flatMap((datadir) => globOrNothing(tree, root, `${datadir}/**/*.{yaml,yml,eyaml,json}`))
    .filter((path) => !matched.has(path));
  return { files, unread: [...new Set(unread)] };
}

function globOrNothing(tree: CheckedTree, root: string, glob: string): string[] {
  try {
    return globIn(tree, root, glob);
  } catch (error) {
    if (error instanceof PupistryError) return [];
    throw error;
  }
}

function patternsOf({ backend, locations }: DeclaredLevel): DataPattern[] {
  return locations.flatMap(({ kind, datadir, path, extension }) =>
    kind === 'none'
      ? []
      : patternsFor(datadir, path.endsWith(extension) ? path : path + extension, kind, backend),
  );
}

function patternsFor(declared: string, path: string, kind: 'path' | 'glob', backend: string): DataPattern[] {
  const relative = declared.replace(THROUGH_ENVIRONMENT, '');
  if (relative.startsWith('/') || path.startsWith('/')) return [];
  const datadir = posix.normalize(`./${withWildcards(relative, escapeGlob)}/`).replace(/^\.\/$|\/$/, '');
  const globs = [withWildcards(path, kind === 'path' ? escapeGlob : String)];
  // A value may be empty or hold slashes. At the top of the tree, allowing for that would take in every module.
  if (kind === 'path' && datadir !== '' && VARIABLE.test(path)) {
    const pieces = path.split(VARIABLE).map(escapeGlob);
    const [head = '', tail = ''] = [pieces[0], pieces.at(-1)];
    const name = tail.includes('/') ? tail.slice(tail.indexOf('/') + 1) : `*${tail}`;
    globs.push(`${head.slice(0, head.lastIndexOf('/') + 1)}**/${name}`);
  }
  const format = Object.hasOwn(FORMATS, backend) ? FORMATS[backend] : undefined;
  return globs.map((glob) => ({ datadir, glob: posix.normalize(`./${datadir}/${glob}`), format }));
}

function withWildcards(text: string, escape: (piece: string) => string): string {
  return text
    .split(new RegExp(`(?:${VARIABLE.source})+`))
    .map((piece) => escape(piece))
    .join('*');
}
