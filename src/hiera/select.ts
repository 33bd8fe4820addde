// Which files Hiera reads for one node.
import { posix } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { type Facts, isFactMap } from '../facts/facts.js';
import { type Step, dig, formatSteps } from '../facts/paths.js';
import { LIMITS } from '../format/limits.js';
import type { FileTree, GlobWork } from './file-tree.js';
import { type Level, inLevel } from './hierarchy.js';
import { type Location, nodeVariables } from './location.js';
import { type HieraTemplate, type Variable, outline, variablesIn } from './template.js';
import { factPath, valueOf } from './variables.js';

export interface Hierarchy {
  levels: Level[];
  tree: FileTree;
  environment: string;
  /** The variables that manifests assign at top or node scope, each with its file. */
  assigned: ReadonlyMap<string, string>;
}

export interface HieraFile {
  /** Where Hiera looks. */
  path: string;
  /** The file that it finds there, which differs when a symlink is on the way. */
  source: string;
  level: string;
  /** No level names it: a Connect file of that level includes or imports it. */
  included?: true;
}

export interface SelectedFiles {
  /** In Hiera's order, each once. */
  files: HieraFile[];
  /** The facts that the hierarchy names and the node file does not. */
  lacking: string[];
  /** The facts whose emptiness let a glob find files, which may be those of every value. */
  widening: string[];
  /** The facts that choose what Connect files include or import. */
  steering?: string[];
}

type Lookup = (variable: Variable) => unknown;

/** What one node's paths have cost so far. */
interface Work extends GlobWork {
  paths: number;
}

const MOST_PATHS = 10_000;

/** Every real node has these, even if its file or its group's leaves them out. */
const NEVER_EMPTY = /^(trusted\.(certname|hostname)|(facts\.)?(clientcert|(networking\.)?(hostname|fqdn)))$/;

export function selectFiles(hierarchy: Hierarchy, facts: Facts): SelectedFiles {
  const { levels, tree } = hierarchy;
  const files = new Map<string, HieraFile>();
  const lacking = new Set<string>();
  const widening = new Set<string>();
  const work = { steps: 0, paths: 0 };
  const environment = environmentFor(facts, hierarchy.environment);

  function lookUp(variable: Variable): unknown {
    const value = valueOf(variable, facts, environment);
    const path = factPath(variable);
    if (path === undefined || (value !== undefined && value !== null)) return value;
    refuseIfAssigned(variable, hierarchy, facts);
    if (dig(facts, path) === undefined) lacking.add(formatSteps(path));
    return value;
  }

  /** Without its fact, a glob for one node's directory takes in every node's. */
  function pathsAt(location: Location): string[] {
    const paths = pathsOf(location, lookUp, tree, work);
    if (location.kind !== 'glob' || paths.length === 0) return paths;
    const empty = nodeVariables(location).filter((variable) => (lookUp(variable) ?? '') === '');
    if (empty.some(({ name, steps }) => NEVER_EMPTY.test(formatSteps([name, ...steps])))) return [];
    for (const { text } of empty) widening.add(text);
    return paths;
  }

  for (const level of levels.filter(({ forNodes }) => forNodes)) {
    const paths = inLevel(level, () => level.locations.flatMap(pathsAt));
    for (const path of paths) {
      const source = tree.findFile(path);
      if (source !== undefined && !files.has(path)) files.set(path, { path, source, level: level.name });
    }
  }
  return { files: [...files.values()], lacking: [...lacking], widening: [...widening] };
}

/** Each path of the hierarchy, filled in and without its extension, whether or not a file is there. One with an empty variable is left out. */
export function levelNames({ levels, environment }: Hierarchy, facts: Facts): string[] {
  const lookUp: Lookup = (variable) => valueOf(variable, facts, environmentFor(facts, environment));
  const locations = levels.filter(({ forNodes }) => forNodes).flatMap((level) => level.locations);
  const names = locations
    .filter(({ kind }) => kind === 'path')
    .flatMap(({ path, mapped }) =>
      (mapped === undefined ? [lookUp] : mappedLookups(mapped, lookUp))
        .filter((own) => variablesIn(path).every((variable) => (own(variable) ?? '') !== ''))
        .map((own) => fill(path, own, 'path').replace(/(\.sops)?\.(e?yaml|yml|json|conf)$/, '')),
    );
  return [...new Set(names)];
}

/** From the environment's root. */
export function datadirFor({ datadir, kind }: Location, facts: Facts, environment: string): string {
  return fill(datadir, (variable) => valueOf(variable, facts, environmentFor(facts, environment)), kind);
}

/** As in the gem, a node file may fix what `%{environment}` means for its node. */
export function environmentFor(facts: Facts, built: string): string {
  return typeof facts.environment === 'string' && facts.environment !== '' ? facts.environment : built;
}

/** The facts that choose a node's files, each once. With `assigned`, less those that a manifest works out. */
export function namedFacts(levels: readonly Level[], assigned?: Hierarchy['assigned']): Step[][] {
  const paths = levels
    .filter(({ forNodes }) => forNodes)
    .flatMap(({ locations }) => locations.filter(({ kind }) => kind !== 'none').flatMap(nodeVariables))
    .filter(({ name }) => assigned === undefined || assignerOf(name, assigned) === undefined)
    .map(factPath)
    .filter((path): path is Step[] => path !== undefined && path.length > 0);
  return [...new Map(paths.map((path) => [JSON.stringify(path), path])).values()];
}

function assignerOf(name: string, assigned: Hierarchy['assigned']): string | undefined {
  return name.includes('::') ? `class ${name.slice(0, name.lastIndexOf('::'))}` : assigned.get(name);
}

function refuseIfAssigned({ name }: Variable, { assigned }: Hierarchy, facts: Facts): void {
  const assigner = assignerOf(name, assigned);
  if (assigner === undefined || (dig(facts, [name]) ?? null) !== null) return;
  throw new PupistryError(`$${name} is assigned in ${assigner}, so its value is not known here.`, {
    advice: `Put "${name}" in the node file, with the value that it gets on that node.`,
  });
}

function pathsOf(location: Location, lookUp: Lookup, tree: FileTree, work: Work): string[] {
  const { kind, extension, mapped } = location;
  if (kind === 'none') return [];
  const datadir = fill(location.datadir, lookUp, kind);
  const lookups = mapped === undefined ? [lookUp] : mappedLookups(mapped, lookUp);
  if ((work.paths += lookups.length) > MOST_PATHS)
    throw new PupistryError(`it gives this node more than ${MOST_PATHS} paths.`);
  return lookups.flatMap((own) => {
    const path = fill(location.path, own, kind);
    // An empty variable at the start makes the path absolute, and so no file of ours.
    if (path.startsWith('/')) return [];
    const whole = `./${datadir}/${path.endsWith(extension) ? path : path + extension}`;
    return kind === 'glob' ? tree.glob(whole, work) : [posix.normalize(whole)];
  });
}

function mappedLookups({ list, item }: NonNullable<Location['mapped']>, lookUp: Lookup): Lookup[] {
  return elementsOf(lookUp(list) ?? [], list).map(
    (element) => (variable) =>
      variable.name === item && !variable.topScope ? dig(element, variable.steps) : lookUp(variable),
  );
}

function elementsOf(value: unknown, { text }: Variable): unknown[] {
  if (Array.isArray(value)) return value;
  if (isFactMap(value)) return Object.entries(value);
  if (typeof value === 'string') return value === '' ? [] : [value];
  throw new PupistryError(`${text} must be a list, a map or text for mapped_paths.`);
}

/** A node reports its own facts, so a value must never reach files that were meant for another. */
function fill(template: HieraTemplate, lookUp: Lookup, kind: Location['kind']): string {
  const shape = outline(template);
  const live = kind !== 'glob' ? /[/\0]|%\{/ : shape.includes('{') ? /[/\0*?[\]{}\\,]/ : /[/\0*?[\]{}\\]/;
  let length = 0;
  const pieces = template.map((piece) => {
    if (typeof piece === 'string') return piece;
    const text = textOf(lookUp(piece), piece);
    if ((length += text.length) > LIMITS.pathBytes)
      throw new PupistryError(`%{${piece.text}} makes its path longer than ${LIMITS.pathBytes} characters.`);
    if (
      live.test(text) ||
      (kind === 'glob' && text !== '' && shape.includes('[') && insideClass(template, piece))
    )
      throw actsAsPath(`the value of %{${piece.text}}`);
    return text;
  });
  const filled = pieces.join('');
  const dots = (path: string): number => path.match(/(?<=^|[/{,])\.\.?(?=$|[/},])/g)?.length ?? 0;
  if (dots(filled) > dots(shape)) throw actsAsPath('a name made of dots');
  return filled;
}

function insideClass(template: HieraTemplate, variable: Variable): boolean {
  return /\[[^\]]*$/.test(outline(template.slice(0, template.indexOf(variable))));
}

function textOf(value: unknown, { text }: Variable): string {
  if (value === undefined || value === null) return '';
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean')
    return String(value);
  throw new PupistryError(`%{${text}} is a list or a map, which cannot be part of a file's name.`);
}

function actsAsPath(subject: string): PupistryError {
  return new PupistryError(`${subject} would act as a path or a pattern.`, {
    advice:
      'A fact that names data cannot hold "/" or "%{", be "." or "..", or in a glob hold any of * ? [ ] { } \\.',
  });
}

/** Those that Hiera reads itself. It fills in no token of another, and finds no key there. */
export function ofLevels<T extends Pick<HieraFile, 'included'>>(files: readonly T[]): T[] {
  return files.filter(({ included }) => !included);
}
