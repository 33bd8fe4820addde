// The one reader of hiera.yaml. HieraCrypt must understand all of it, so it refuses at the first doubt. Those who only
// help Puppet read on past it, since judging the file is Puppet's job.
import { PupistryError } from '../basics/errors.js';
import { lineAt } from '../basics/text.js';
import { aliasTargets, parseYaml, requireQuotes, requireUtf8 } from '../basics/yaml.js';
import type { Declared } from './location.js';

export const MOST_LOCATIONS = 1000;
const MOST_TOKENS = 50_000;
const LOCATION_KEYS = ['path', 'paths', 'glob', 'globs', 'mapped_paths', 'uri', 'uris'];
const FUNCTION_KEYS = ['data_hash', 'lookup_key', 'data_dig', 'hiera3_backend'];
const LEVEL_KEYS = [...LOCATION_KEYS, ...FUNCTION_KEYS, 'name', 'datadir', 'options'];
const VERSION_5_KEYS = ['version', 'defaults', 'hierarchy', 'plan_hierarchy', 'default_hierarchy'];

/** Ours, which src/connect/ answers, and the Hiera 3 backend of enterprisemodules/connect. */
export const CONNECT_BACKENDS = { own: 'pupistry::connect', upstream: 'connect' } as const;
/** Where it is not the backend's name. */
const EXTENSIONS = new Map([
  ['hocon', 'conf'],
  [CONNECT_BACKENDS.upstream, 'config'],
]);

export function isConnectLevel({ backend }: Pick<DeclaredLevel, 'backend'>): boolean {
  return backend === CONNECT_BACKENDS.own || backend === CONNECT_BACKENDS.upstream;
}

export interface DeclaredLevel {
  name: string;
  /** False for Bolt's plan_hierarchy, whose data is withheld and goes to no node. */
  forNodes: boolean;
  /** Version 3's name for it, or the function. Empty if it names none. */
  backend: string;
  locations: Declared[];
}

export interface Version3Backend {
  name: string;
  /** Undefined where it has the default. */
  datadir: string | undefined;
  extension: string;
}

/** There is no telling what the file says. */
class UnreadableConfigError extends PupistryError {}

/** Hears of each thing that Puppet would refuse, or that is past our limits. If it returns, that part is passed over. */
type Doubt = (message: string, advice?: string) => void;
type Mapping = Record<string, unknown>;

export class HieraConfig {
  readonly version: number;
  /** A word processor's quotes, or an old encoding's letters, become part of a path, and Hiera then finds nothing and says nothing. */
  misread: { line: number; message: string } | undefined;
  readonly #top: Mapping;

  static strict(source: string): HieraConfig {
    return new HieraConfig(source, (message, advice) => {
      throw new PupistryError(message, { advice });
    });
  }

  /** Undefined for what is not YAML. One that is too large is refused, since Puppet would go on to read it. */
  static lenient(source: string): HieraConfig | undefined {
    try {
      return new HieraConfig(source, () => undefined);
    } catch (error) {
      if (error instanceof UnreadableConfigError) return undefined;
      throw error;
    }
  }

  private constructor(
    source: string,
    private readonly doubt: Doubt,
  ) {
    const value = this.#parse(source);
    // Puppet takes an empty file for version 3 with its defaults.
    if (value === null) doubt('it is empty, so it does not say where the data is.');
    this.#top = this.#mapping(value, 'the file');
    const version = this.#top.version ?? 3;
    if (![3, '3', 5, '5'].includes(version as string))
      doubt('HieraCrypt reads versions 3 and 5 only.', 'Convert it to version 5.');
    this.version = Number(version);
  }

  /** All that it says, options included and comments left out, as one text to search. */
  get text(): string {
    return JSON.stringify(this.#top);
  }

  /** In the order that Hiera reads them. */
  levels(): DeclaredLevel[] {
    return this.version === 3 ? this.#version3Levels() : this.#laterLevels();
  }

  version3Backends(): Version3Backend[] {
    const top = this.#top;
    return this.#texts(top.backends ?? 'yaml', 'backends').map((written) => {
      const name = written.replace(/^:/, '');
      const { datadir, extension } = this.#mapping(Object.hasOwn(top, name) ? (top[name] ?? {}) : {}, name);
      return {
        name,
        datadir: this.#optionalText(datadir, `the datadir of ${name}`),
        extension: this.#optionalText(extension, 'extension') ?? EXTENSIONS.get(name) ?? name,
      };
    });
  }

  #version3Levels(): DeclaredLevel[] {
    const paths = this.#texts(this.#top.hierarchy ?? ['nodes/%{::trusted.certname}', 'common'], 'hierarchy');
    const backends = this.version3Backends();
    this.#checkCount(paths.length * backends.length);
    if (paths.length * backends.length > MOST_TOKENS) return [];
    return backends.flatMap(({ name: backend, datadir = 'hieradata', extension }) =>
      paths.map((path) => ({
        name: backends.length > 1 ? `${path} (${backend})` : path,
        forNodes: true,
        backend,
        locations: [{ version: 3, kind: 'path', datadir, path, extension: `.${extension}` }],
      })),
    );
  }

  /** Version 4, which some modules still have, keeps its defaults at the top. */
  #laterLevels(): DeclaredLevel[] {
    const top = this.#top;
    this.#checkKeys(top, VERSION_5_KEYS, 'the file');
    const defaults =
      this.version === 4 ? top : this.#mapping(top.defaults ?? { data_hash: 'yaml_data' }, 'defaults');
    this.#checkKeys(defaults, LEVEL_KEYS, 'defaults');
    const read = (list: unknown, forNodes: boolean): DeclaredLevel[] => {
      if (!Array.isArray(list)) this.doubt('the hierarchy must be a list of levels.');
      return [list].flat().map((entry, position) => {
        const level = this.#mapping(entry, `level ${position + 1}`);
        const name = this.#text(level.name, `the name of level ${position + 1}`) ?? '';
        const functions = [level, defaults].flatMap((own) =>
          [...FUNCTION_KEYS, 'backend'].map((key) => own[key]),
        );
        const backend =
          functions.find((one) => typeof one === 'string') ?? (this.version === 4 ? 'yaml' : '');
        return { name, forNodes, backend, locations: this.#locations(level, defaults, name, backend) };
      });
    };
    const levels = [
      ...read(top.hierarchy ?? [{ name: 'Common', path: 'common.yaml' }], true),
      ...read(top.plan_hierarchy ?? [], false),
      ...read(top.default_hierarchy ?? [], false),
    ];
    this.#checkCount(levels.reduce((total, { locations }) => total + locations.length, 0));
    return levels;
  }

  #locations(level: Mapping, defaults: Mapping, name: string, backend: string): Declared[] {
    const where = `level "${name}"`;
    this.#checkKeys(level, LEVEL_KEYS, where);
    const keys = LOCATION_KEYS.filter((key) => key in level);
    if (keys.length > 1) this.doubt(`${where} has both ${keys[0]} and ${keys[1]}.`);
    const named = this.version === 4 ? backend : level.hiera3_backend;
    const extension = named === CONNECT_BACKENDS.upstream ? EXTENSIONS.get(named) : named;
    const shared = {
      version: 5,
      datadir: this.#optionalText(level.datadir ?? defaults.datadir, `the datadir of ${where}`) ?? 'data',
      extension: typeof extension === 'string' ? `.${extension}` : '',
    } as const;
    const locations = keys.flatMap((key): Declared[] => {
      const values = key.startsWith('uri') ? [] : this.#texts(level[key], `${key} in ${where}`);
      const kind = key.startsWith('glob') ? 'glob' : 'path';
      if (key !== 'mapped_paths') return values.map((path) => ({ ...shared, kind, path }));
      const [list = '', item = '', ...paths] = values;
      if (paths.length !== 1) this.doubt(`mapped_paths in ${where} must list a variable, a name and a path.`);
      return paths.map((path) => ({ ...shared, kind, path, mapped: { list, item } }));
    });
    if (locations.length > 0) return locations;
    return [
      this.version === 4 ? { ...shared, kind: 'path', path: name } : { ...shared, kind: 'none', path: '' },
    ];
  }

  #parse(source: string): unknown {
    const options = { merge: true, allowRepeatedKeys: true, mostTokens: MOST_TOKENS };
    const document = parseYaml(source, options, (offset, reason, advice, code) => {
      const Kind = code === 'tooLarge' ? PupistryError : UnreadableConfigError;
      throw new Kind(`line ${lineAt(source, offset)}: ${reason}.`, { advice });
    });
    const misread = (offset: number, reason: string, advice: string): void => {
      this.misread ??= {
        line: lineAt(source, offset),
        message: `Hiera will misread this: ${reason}. ${advice}`,
      };
      this.doubt(`line ${this.misread.line}: ${reason}.`, advice);
    };
    requireUtf8(source, document, misread);
    requireQuotes(source, document, misread);
    if (aliasTargets(document).size > MOST_LOCATIONS) this.doubt('it has too many aliases.');
    try {
      const value: unknown = document.toJS();
      JSON.stringify(value); // Throws for an alias that holds itself.
      return value;
    } catch (cause) {
      throw new UnreadableConfigError('its aliases are undefined, too many, or hold themselves.', { cause });
    }
  }

  /** Version 3 keys are Ruby symbols, with a colon in front, or plain strings. */
  #mapping(value: unknown, what: string): Mapping {
    if (typeof value === 'object' && value !== null && !Array.isArray(value))
      return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key.replace(/^:/, ''), inner]));
    this.doubt(`${what} must be a map.`);
    return {};
  }

  #text(value: unknown, what: string): string | undefined {
    if (typeof value !== 'string' || value === '' || value.includes('\0'))
      this.doubt(`${what} must be text.`);
    return typeof value === 'string' ? value : undefined;
  }

  #optionalText(value: unknown, what: string): string | undefined {
    return value === undefined || value === null ? undefined : this.#text(value, what);
  }

  #texts(value: unknown, what: string): string[] {
    const items = [value].flat(2);
    this.#checkCount(items.length);
    return items.flatMap((item) => this.#text(item, what) ?? []);
  }

  /** A misspelt `datadir` would leave the data where nothing withholds it. */
  #checkKeys(found: Mapping, known: readonly string[], where: string): void {
    const unknown = Object.keys(found).find((key) => !known.includes(key));
    if (unknown !== undefined) this.doubt(`${where} has an unknown key, "${unknown.slice(0, 100)}".`);
  }

  #checkCount(locations: number): void {
    if (locations > MOST_LOCATIONS) this.doubt(`it names more than ${MOST_LOCATIONS} paths.`);
  }
}
