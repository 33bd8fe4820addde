// Which files a hiera.yaml could make Hiera read. It refuses nothing: judging hiera.yaml itself is Puppet's job.
import { join, posix } from 'node:path';
import { PupistryError } from '../../basics/errors.js';
import { lineAt, lookalikeHint } from '../../basics/text.js';
import { type YamlOptions, parseYaml, requireQuotes } from '../../basics/yaml.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import { readConfiguration } from '../../puppet/environment.js';
import { type Located, located } from './result.js';
import { type Tree, escapeGlob, globIn } from './tree.js';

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
const YAML_OPTIONS: YamlOptions = { merge: true, allowRepeatedKeys: true, mostTokens: 50_000 };
const FUNCTION_KEYS = ['data_hash', 'lookup_key', 'data_dig', 'hiera3_backend', 'backend'];
const VARIABLE = /%\{[^}]*\}/;
const THROUGH_ENVIRONMENT =
  /^(?:\/|%\{\s*(?:::)?settings::).*?(?:\/environments\/\w+|\/%\{\s*(?:::)?(?:server_facts\.)?environment\s*\})(?:\/|$)/;
export const USUAL_DATADIRS = ['data', 'hieradata'];
/** So that a broken hiera.yaml does not hide the faults of the data. */
const USUAL_PATTERNS = USUAL_DATADIRS.flatMap((datadir): DataPattern[] => [
  { datadir, glob: `${datadir}/**/*.{yaml,eyaml}`, format: 'yaml' },
  { datadir, glob: `${datadir}/**/*.{yml,json}`, format: undefined },
]);

export interface Hierarchy {
  patterns: DataPattern[];
  notes: Located[];
}

/** That of the environment or module at `root`. */
export async function readHierarchy(tree: Tree, root: string): Promise<Hierarchy> {
  if (globIn(tree, root, HIERARCHY_FILE).length === 0) return { patterns: [], notes: [] };
  const notes: Located[] = [];
  try {
    const text = (await readConfiguration(join(tree.directory, root), HIERARCHY_FILE)) ?? '';
    notes.push(...lookalikeNotes(text));
    const config: unknown = parseYaml(text, YAML_OPTIONS, giveUp).toJS();
    const version = Number(field(config, 'version') ?? 3);
    return { patterns: version === 3 ? version3Patterns(config) : laterPatterns(config, version), notes };
  } catch {
    return { patterns: USUAL_PATTERNS, notes };
  }
}

/** A word processor's quotes or spaces become part of a path, and Hiera then finds nothing and says nothing. */
function lookalikeNotes(text: string): Located[] {
  const notes: Located[] = [];
  try {
    requireQuotes(text, parseYaml(text, YAML_OPTIONS, giveUp), (offset, _, advice) => {
      notes.push({
        ...located(
          'warning',
          HIERARCHY_FILE,
          `This line has text that Hiera takes as it stands${lookalikeHint(text, lineAt(text, offset))}. ${advice}`,
        ),
        line: lineAt(text, offset),
      });
      return giveUp();
    });
  } catch (error) {
    if (!(error instanceof PupistryError)) throw error;
  }
  return notes;
}

function giveUp(): never {
  throw new PupistryError(`${HIERARCHY_FILE} cannot be read.`);
}

/** Each file with its format, and those that look like data and that no level can read. */
export function findDataFiles(
  tree: Tree,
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

function globOrNothing(tree: Tree, root: string, glob: string): string[] {
  try {
    return globIn(tree, root, glob);
  } catch (error) {
    if (error instanceof PupistryError) return [];
    throw error;
  }
}

function version3Patterns(config: unknown): DataPattern[] {
  const levels = texts(field(config, 'hierarchy') ?? ['nodes/%{::trusted.certname}', 'common']);
  return texts(field(config, 'backends') ?? 'yaml').flatMap((named) => {
    const backend = named.replace(/^:/, '');
    const [datadir = 'hieradata'] = texts(field(field(config, backend), 'datadir'));
    const [extension = backend] = texts(field(field(config, backend), 'extension'));
    return levels.flatMap((level) => patternsFor(datadir, withExtension(level, extension), 'path', backend));
  });
}

function laterPatterns(config: unknown, version: number): DataPattern[] {
  const defaults = version === 4 ? config : (field(config, 'defaults') ?? { data_hash: 'yaml_data' });
  const hierarchy = field(config, 'hierarchy') ?? [{ name: 'common', path: 'common.yaml' }];
  const levels = [hierarchy, field(config, 'default_hierarchy'), field(config, 'plan_hierarchy')].flat();
  return levels.flatMap((level) => {
    const values = (...keys: string[]): string[] => keys.flatMap((key) => texts(field(level, key)));
    const [datadir = 'data'] = [...values('datadir'), ...texts(field(defaults, 'datadir'))];
    const [backend = version === 4 ? 'yaml' : ''] = [
      ...values(...FUNCTION_KEYS),
      ...FUNCTION_KEYS.flatMap((key) => texts(field(defaults, key))),
    ];
    let paths = [...values('path', 'paths'), ...values('mapped_paths').slice(2)];
    if (version === 4)
      paths = (paths.length > 0 ? paths : values('name')).map((path) => withExtension(path, backend));
    return [
      ...paths.flatMap((path) => patternsFor(datadir, path, 'path', backend)),
      ...values('glob', 'globs').flatMap((glob) => patternsFor(datadir, glob, 'glob', backend)),
    ];
  });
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

function withExtension(path: string, extension: string): string {
  return path.endsWith(`.${extension}`) ? path : `${path}.${extension}`;
}

/** Version 3 keys are Ruby symbols, with a colon in front, or plain strings. */
function field(mapping: unknown, key: string): unknown {
  if (typeof mapping !== 'object' || mapping === null) return undefined;
  const values = mapping as Record<string, unknown>;
  return values[key] ?? values[`:${key}`] ?? undefined;
}

function texts(value: unknown): string[] {
  return [value].flat(2).filter((item) => typeof item === 'string');
}
