// Which secrets a node needs, in which formats and with which options.
import { decodeText } from '../../basics/decode.js';
import { PupistryError, withContext } from '../../basics/errors.js';
import { memo } from '../../basics/tasks.js';
import { compareBytes, excerpt } from '../../basics/text.js';
import type { Facts } from '../../facts/facts.js';
import { secretPath } from '../../format/secret.js';
import { HieraConfig, isConnectLevel } from '../../hiera/config.js';
import { type HieraFile, environmentFor, levelNames, ofLevels } from '../../hiera/select.js';
import { withPlace } from '../../hiera/within.js';
import type { DataAccess } from '../../hieracrypt/access.js';
import { checkFormat } from '../formats/names.js';
import { checkOptions, valueOptions } from '../formats/options.js';
import {
  type DataFile,
  type Options,
  type Place,
  type Request,
  faultAt,
  mayMentionSecrets,
  placeText,
  readDataFile,
} from './data-file.js';
import { SECRETS_DATA_FILE, findSecretsPath, lacksLevel } from './level.js';
import { type Surroundings, filled, mergeOptions } from './options.js';
import { keysLookedUp, lookupName } from './tokens.js';

export interface Need extends Place {
  /** Its key in pupistry-secrets.yaml. */
  name: string;
  /** The stored secret. For one that is missing, the key under which it is to be made. */
  key: string;
  format: string;
  options: Options;
  /** Hiera would interpolate a `%{...}` in its value. */
  interpolated: boolean;
}

export interface NodeNeeds {
  /** Sorted by name, each once. */
  needs: Need[];
  /** The names of tokens that its files have, and that a higher level overrides. It does not get those secrets. */
  overridden: string[];
}

/** A node file's grant is one. */
export interface NodeFiles {
  files: readonly HieraFile[];
  facts: Facts;
}

export interface NeedsSource {
  access: DataAccess;
  /** Every file that will be asked about, by its real path. */
  contents: ReadonlyMap<string, Buffer>;
  isStored: (key: string) => boolean;
}

/** Of an environment whose secrets are ours to deliver. A file is parsed at most once. */
export class SecretNeeds {
  /** Where a node's secrets go. Undefined when hiera.yaml lacks the level, and then none may be needed. */
  readonly path: string | undefined;
  readonly #config: HieraConfig;
  readonly #parsed = memo<DataFile>();
  readonly #mentioning = memo<DataFile | undefined>();
  readonly #lookedUp = memo<Set<string>>();

  constructor(private readonly source: NeedsSource) {
    const { levels, tree, hierarchyFile } = source.access;
    this.#config = HieraConfig.strict(decodeText(hierarchyFile));
    this.path = findSecretsPath(levels);
    if (
      this.path !== undefined &&
      tree.typeOf(tree.typeOf(this.path) ? this.path : tree.realPath(this.path))
    ) {
      throw new PupistryError(
        `${excerpt(this.path)} is in the control repo, but the build writes that file.`,
        {
          advice: 'Move its values into secrets with "pupistry secrets set KEY", and delete it.',
        },
      );
    }
  }

  /** Throws for the first fault in its files. Whether the secrets exist is not looked at. */
  of({ files: granted, facts }: NodeFiles): NodeNeeds {
    const { access } = this.source;
    const files = ofLevels(granted);
    const mentioning = files.flatMap(({ source }) => this.mentioning(source) ?? []);
    const around = { files: mentioning, facts, environment: environmentFor(facts, access.environment) };
    const [needs, overridden] = [new Map<string, Need>(), new Set<string>()];
    for (const [position, { source }] of files.entries()) {
      const { requests = [], faults = [] } = this.mentioning(source) ?? {};
      if (faults[0] !== undefined) throw faults[0];
      for (const written of requests) {
        const request = withFacts(written, around);
        if (this.isAnswered(request.name, files)) continue;
        this.refuseIfUndeliverable(request);
        if (this.isOverridden(request, files, position)) overridden.add(request.name);
        else {
          const interpolated = request.interpolated || this.isLookedUp(request.dataKey, files);
          const need = this.resolve({ ...request, interpolated }, around);
          needs.set(request.name, joined(needs.get(request.name), need));
        }
      }
    }
    return {
      needs: [...needs.values()].sort((one, other) => compareBytes(one.name, other.name)),
      overridden: [...overridden].filter((name) => !needs.has(name)).sort(compareBytes),
    };
  }

  /** Whether a node's own files keep Hiera from a module's token, by answering or overriding it. */
  isSettled(request: Request, node: NodeFiles): boolean {
    const files = ofLevels(node.files);
    return this.isAnswered(request.name, files) || this.isOverridden(request, files, files.length);
  }

  /** By a key of the site's own, in one of these files. */
  isAnswered(name: string, files: readonly Pick<HieraFile, 'source' | 'included'>[]): boolean {
    return ofLevels(files).some(({ source }) => this.mentioning(source)?.keys.has(name));
  }

  /** Undefined for a file that says nothing about secrets. */
  mentioning(file: string): DataFile | undefined {
    return this.#mentioning(file, () => {
      // Connect's files are no YAML, and a key of theirs that names a secret fails.
      if (file.endsWith('.config') && this.source.access.levels.some(isConnectLevel)) return undefined;
      if (!mayMentionSecrets(this.content(file))) return undefined;
      const parsed = this.parsed(file);
      const slips = parsed.slips.filter(({ name }) => !this.isOwnKey(name));
      return { ...parsed, faults: [...parsed.faults, ...slips.map(({ fault }) => fault)] };
    });
  }

  /** In any file of the site. `name` ends before the first dot. */
  private isOwnKey(name: string): boolean {
    return [...this.source.contents].some(
      ([file, content]) =>
        content.includes(name) &&
        [...this.parsed(file).keys.keys()].some((key) => key.split('.')[0] === name),
    );
  }

  private content(file: string): Buffer {
    const content = this.source.contents.get(file);
    if (content === undefined) throw new RangeError(`${file} was not read`);
    return content;
  }

  private parsed(file: string): DataFile {
    return this.#parsed(file, () => readDataFile(file, this.content(file)));
  }

  refuseIfUndeliverable(request: Request): void {
    if (this.path === undefined)
      throw lacksLevel(`${placeText(request)}: it names secret ${excerpt(request.key)}`, this.#config);
    if (request.options !== undefined || this.source.access.withheld.has(request.file)) return;
    throw faultAt(
      request,
      `it names secret ${excerpt(request.key)} in a public file, where a node without a package would read it as empty text.`,
      'Move that key to a file that build.hieracrypt_public does not list.',
    );
  }

  /** What an alias keeps whole is interpolated after all on its way into another key. */
  private isLookedUp(dataKey: string, files: readonly HieraFile[]): boolean {
    return files.some(({ source }) =>
      this.#lookedUp(source, () => keysLookedUp(this.content(source).toString())).has(dataKey),
    );
  }

  /** Lists and maps are often merged by a manifest, so only one plain value over another counts. */
  private isOverridden(
    { overridable, dataKey }: Request,
    files: readonly HieraFile[],
    position: number,
  ): boolean {
    const having = (some: readonly HieraFile[], text: string): DataFile[] =>
      some
        .filter(({ source }) => this.content(source).includes(text))
        .map(({ source }) => this.parsed(source));
    if (
      !overridable ||
      !having(files.slice(0, position), dataKey).some(({ keys }) => keys.get(dataKey) === true)
    )
      return false;
    return !having(files, 'lookup_options').some(({ merged }) =>
      merged.some((name) => mayMean(name, dataKey)),
    );
  }

  private resolve(request: Request, around: Surroundings): Need {
    const { name, format, file, line, dataKey, interpolated } = request;
    const merged = mergeOptions(request, around);
    function take(option: string): string | undefined {
      const found = merged.get(option);
      merged.delete(option);
      if (found === undefined || typeof found.value === 'string') return found?.value as string | undefined;
      throw faultAt(found.place, `${option} must be text.`, 'Put quotes around it.');
    }
    const [own, level] = [take('trocla_key') ?? request.key, take('order_override')];
    const key = request.byLevel ? this.keyAtLevel(request, own, level, around.facts) : own;
    const options = Object.fromEntries([...merged].map(([option, { value }]) => [option, value]));
    withPlace(placeText(request), () => [secretPath(key), checkFormat(format)]);
    try {
      checkOptions(format, options);
    } catch (error) {
      // The option that is at fault is the one without which the rest will do.
      const [, culprit] =
        [...merged].find(([option]) => isSound(format, { ...options, [option]: null })) ?? [];
      throw withContext(`${placeText(culprit?.place ?? request)}: for secret ${excerpt(key, 100)}`, error);
    }
    return { name, key, format, options, interpolated, file, line, dataKey };
  }

  /** The search is by key, so that a hash is never of another password than its `plain`. */
  private keyAtLevel(place: Place, key: string, override: string | undefined, facts: Facts): string {
    const levels = levelNames(this.source.access, facts).filter(
      (name) => !SECRETS_DATA_FILE.startsWith(`${name.split('/').at(-1)}.`),
    );
    const at = (level: string): string => `hiera/${level}/${key}`;
    const first = override ?? levels[0];
    if (first !== undefined)
      return (
        (levels.includes(first) ? levels : [first, ...levels]).map(at).find(this.source.isStored) ?? at(first)
      );
    throw faultAt(
      place,
      'no level of the hierarchy has a name for this node.',
      'Give it the option order_override.',
    );
  }
}

/** One name has one value on a node, so a private key must not go where only its public half was asked for. */
function joined(first: Need | undefined, later: Need): Need {
  if (first === undefined) return later;
  const valueId = ({ key, format, options }: Need): string =>
    JSON.stringify([key, valueOptions(checkFormat(format), options)]);
  if (valueId(first) !== valueId(later)) {
    throw faultAt(
      later,
      `it asks for secret ${excerpt(later.key)} with other options than ${excerpt(placeText(first))} does.`,
      'Give one of them another key, with the option trocla_key naming this secret.',
    );
  }
  const options = { ...later.options, ...first.options };
  return { ...first, options, interpolated: first.interpolated || later.interpolated };
}

function isSound(format: string, options: Options): boolean {
  try {
    return Boolean(checkOptions(format, options));
  } catch {
    return false;
  }
}

/** Hiera fills in the items of `pupistry::secrets`, as it does any value. */
function withFacts(request: Request, { facts, environment }: Surroundings): Request {
  if (!request.key.includes('%{')) return request;
  const key = filled(request.key, request, facts, environment);
  return { ...request, key, name: lookupName(request.format, key) };
}

/** A branch's regular expression is never run here, so a pattern is judged by the plain text at its start. */
function mayMean(name: string, dataKey: string): boolean {
  if (!name.startsWith('^')) return name === dataKey;
  return name.includes('|') || dataKey.startsWith(/^\^((?:[\w:](?![*?{]))*)/.exec(name)?.[1] ?? '');
}
