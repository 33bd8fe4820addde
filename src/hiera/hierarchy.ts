import { IN_COMMENTS, decodeText } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { excerpt, lineAt } from '../basics/text.js';
import { MiB, formatBytes } from '../basics/units.js';
import { type Complain, aliasTargets, parseYaml, requireQuotes } from '../basics/yaml.js';
import { HIERARCHY_FILE } from '../format/environment-layout.js';
import { type Declared, type Location, type Surroundings, locate, outlines } from './location.js';
import { within } from './within.js';

export const LARGEST_HIERARCHY = 1 * MiB;
const MOST_LOCATIONS = 1000;
/** In all its paths together, with their braces expanded. Every file of the repo is matched against them. */
const MOST_CHARACTERS = 100_000;
const MOST_TOKENS = 50_000;
const LOCATION_KEYS = ['path', 'paths', 'glob', 'globs', 'mapped_paths', 'uri', 'uris'];
const LEVEL_KEYS = [
  ...LOCATION_KEYS,
  ...['name', 'datadir', 'options', 'data_hash', 'lookup_key', 'data_dig', 'hiera3_backend'],
];
const VERSION_5_KEYS = ['version', 'defaults', 'hierarchy', 'plan_hierarchy', 'default_hierarchy'];

export interface Level {
  name: string;
  /** False for Bolt's plan_hierarchy, whose data is withheld and goes to no node. */
  forNodes: boolean;
  locations: Location[];
}

interface DeclaredLevel extends Omit<Level, 'locations'> {
  locations: Declared[];
}

type Mapping = Record<string, unknown>;

/** The levels of a hiera.yaml of version 3 or 5, in the order that Hiera reads them. */
export function parseHierarchy(content: Uint8Array, surroundings: Surroundings): Level[] {
  const declared = within(HIERARCHY_FILE, () => declaredLevels(parseMapping(content)));
  let [paths, characters] = [0, 0];
  function counted(location: Location | undefined): Location[] {
    if (location === undefined) return [];
    for (const path of outlines(location)) {
      checkCount((paths += 1));
      if ((characters += path.length + location.extension.length) > MOST_CHARACTERS)
        throw new PupistryError(`the paths up to here come to more than ${MOST_CHARACTERS} characters.`);
    }
    return [location];
  }
  return declared.map((level) =>
    inLevel(level, () => ({
      ...level,
      locations: level.locations.flatMap((location) => counted(locate(location, surroundings))),
    })),
  );
}

/** Names the level in whatever goes wrong. */
export function inLevel<T>({ name }: Pick<Level, 'name'>, work: () => T): T {
  return within(`${HIERARCHY_FILE}, level "${excerpt(name)}"`, work);
}

function declaredLevels(config: Mapping): DeclaredLevel[] {
  const version = config.version ?? 3;
  if (![3, '3', 5, '5'].includes(version as string)) {
    throw new PupistryError('HieraCrypt reads versions 3 and 5 only.', {
      advice: 'Convert it to version 5.',
    });
  }
  return Number(version) === 3 ? version3Levels(config) : version5Levels(config);
}

function version3Levels(config: Mapping): DeclaredLevel[] {
  const paths = texts(config.hierarchy ?? ['nodes/%{::trusted.certname}', 'common'], 'hierarchy');
  const backends = texts(config.backends ?? 'yaml', 'backends').map((name) => name.replace(/^:/, ''));
  checkCount(paths.length * backends.length);
  return backends.flatMap((backend) => {
    const options = mapping(Object.hasOwn(config, backend) ? (config[backend] ?? {}) : {}, backend);
    const datadir = text(options.datadir ?? 'hieradata', `the datadir of ${backend}`);
    const extension = text(options.extension ?? (backend === 'hocon' ? 'conf' : backend), 'extension');
    return paths.map((path) => ({
      name: backends.length > 1 ? `${path} (${backend})` : path,
      forNodes: true,
      locations: [{ version: 3, kind: 'path', datadir, path, extension: `.${extension}` }],
    }));
  });
}

function version5Levels(config: Mapping): DeclaredLevel[] {
  refuseUnknownKeys(config, VERSION_5_KEYS, 'the file');
  const defaults = mapping(config.defaults ?? {}, 'defaults');
  refuseUnknownKeys(defaults, LEVEL_KEYS, 'defaults');
  const read = (list: unknown, forNodes: boolean): DeclaredLevel[] => {
    if (!Array.isArray(list)) throw new PupistryError('the hierarchy must be a list of levels.');
    return list.map((entry, position) => {
      const level = mapping(entry, `level ${position + 1}`);
      const name = text(level.name, `the name of level ${position + 1}`);
      return { name, forNodes, locations: version5Locations(level, defaults, `level "${name}"`) };
    });
  };
  const levels = [
    ...read(config.hierarchy ?? [{ name: 'Common', path: 'common.yaml' }], true),
    ...read(config.plan_hierarchy ?? [], false),
    ...read(config.default_hierarchy ?? [], false),
  ];
  checkCount(levels.reduce((total, { locations }) => total + locations.length, 0));
  return levels;
}

function version5Locations(level: Mapping, defaults: Mapping, where: string): Declared[] {
  refuseUnknownKeys(level, LEVEL_KEYS, where);
  const [key, second] = LOCATION_KEYS.filter((name) => name in level);
  if (second !== undefined) throw new PupistryError(`${where} has both ${key} and ${second}.`);
  const backend = level.hiera3_backend;
  const shared = {
    version: 5,
    datadir: text(level.datadir ?? defaults.datadir ?? 'data', `the datadir of ${where}`),
    extension: typeof backend === 'string' ? `.${backend}` : '',
  } as const;
  const values = key === undefined || key.startsWith('uri') ? [] : texts(level[key], `${key} in ${where}`);
  if (key === 'mapped_paths') {
    const [list, item, path, ...rest] = values;
    if (list === undefined || item === undefined || path === undefined || rest.length > 0)
      throw new PupistryError(`mapped_paths in ${where} must list a variable, a name and a path.`);
    return [{ ...shared, kind: 'path', path, mapped: { list, item } }];
  }
  if (values.length === 0) return [{ ...shared, kind: 'none', path: '' }];
  return values.map((path) => ({ ...shared, kind: key?.startsWith('glob') ? 'glob' : 'path', path }));
}

function parseMapping(content: Uint8Array): Mapping {
  if (content.length > LARGEST_HIERARCHY)
    throw new PupistryError(`it is larger than ${formatBytes(LARGEST_HIERARCHY)}.`);
  const source = decodeText(content, { tolerate: IN_COMMENTS });
  const complain: Complain = (offset, reason, advice) => {
    throw new PupistryError(`line ${lineAt(source, offset)}: ${reason}.`, { advice });
  };
  const document = parseYaml(
    source,
    { merge: true, allowRepeatedKeys: true, mostTokens: MOST_TOKENS },
    complain,
  );
  requireQuotes(source, document, complain);
  if (aliasTargets(document).size > MOST_LOCATIONS) throw new PupistryError('it has too many aliases.');
  let value: unknown;
  try {
    value = document.toJS();
  } catch (cause) {
    throw new PupistryError('its aliases are undefined or too many.', { cause });
  }
  if (value === null) throw new PupistryError('it is empty, so it does not say where the data is.');
  return mapping(value, 'the file');
}

/** Version 3 keys are Ruby symbols, with a colon in front, or plain strings. */
function mapping(value: unknown, what: string): Mapping {
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw new PupistryError(`${what} must be a map.`);
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key.replace(/^:/, ''), inner]));
}

function text(value: unknown, what: string): string {
  if (typeof value === 'string' && value !== '' && !value.includes('\0')) return value;
  throw new PupistryError(`${what} must be text.`);
}

function texts(value: unknown, what: string): string[] {
  const items = [value].flat(2);
  checkCount(items.length);
  return items.map((item) => text(item, what));
}

/** A misspelt `datadir` would leave the data where nothing withholds it. Puppet refuses such a file too. */
function refuseUnknownKeys(found: Mapping, known: readonly string[], where: string): void {
  const unknown = Object.keys(found).find((key) => !known.includes(key));
  if (unknown !== undefined)
    throw new PupistryError(`${where} has an unknown key, "${unknown.slice(0, 100)}".`);
}

function checkCount(locations: number): void {
  if (locations > MOST_LOCATIONS) throw new PupistryError(`it names more than ${MOST_LOCATIONS} paths.`);
}
