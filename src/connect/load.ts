// Reads a node's files into one table, from the last level to the first. Only paths, titles and the bounds of iterators
// are resolved on the way.
import { posix } from 'node:path';
import { excerpt } from '../basics/text.js';
import { formatBytes } from '../basics/units.js';
import { ConnectError, LimitError, type Place } from './faults.js';
import { iterate } from './iterators.js';
import { CONNECT_LIMITS } from './limits.js';
import { WILDCARD, globsFor, isOnTheNode, noSuchFile, pathOf } from './paths.js';
import { type Entry, type ObjectType, Resolver, type Setting, Table, hostAttributes } from './resolve.js';
import { unsupportedSource } from './review.js';
import type { ParsedFiles } from './parsed-files.js';
import {
  type Expression,
  type Import,
  type Include,
  type ObjectExpression,
  type Statement,
  isDerived,
  partsOf,
} from './syntax.js';
import { isNumber, kindOf, payFor, toText } from './values.js';

export interface ConnectLevel {
  /** Both are from the environment's root. */
  file: string;
  datadir: string;
}

/** All that the evaluator knows of the world. */
export interface World {
  /** Those that exist, highest first. */
  levels: readonly ConnectLevel[];
  files: ParsedFiles;
  /** The files that match, by Ruby's rules and in its order. */
  glob(pattern: string, at: Place): readonly string[];
  /** A fact or a variable of Puppet, as text. */
  variable(name: string, at: Place): string;
  /** For those who want only to know which files a node reads, which a fault elsewhere does not change. */
  follower?: Follower;
}

export interface Follower {
  /** Upstream's backend has other sources, and opens an imported file from Puppet's working directory. */
  upstream: boolean;
  reached(file: string, how: { at: Place; level: number; variables: Iterable<string> }): void;
}

/** Where a statement stands. */
interface Frame {
  level: number;
  datadir: string;
  scope: string;
  depth: number;
}

const NO_ITERATION = new Map<string, string>();

export function loadTable(world: World): Table {
  const loader = new Loader(world);
  for (const [level, { file, datadir }] of [...world.levels.entries()].reverse())
    loader.read(file, { file, line: 1 }, { level, datadir, scope: '', depth: 0 });
  return loader.table;
}

class Loader {
  readonly table: Table;
  readonly #read = new Set<string>();
  readonly #counted = new Set<string>();
  readonly #top: Setting = { iteration: NO_ITERATION, objects: new Map() };
  #bytes = 0;

  constructor(private readonly world: World) {
    this.table = new Table((name, at) => world.variable(name, at));
  }

  /** A file is read once, however often it is named. */
  read(file: string, at: Place, frame: Frame): void {
    if (this.#read.has(file)) return;
    this.#read.add(file);
    this.#count(file, at);
    this.#run(this.world.files.statements(file), frame);
  }

  /** Whether it is new. */
  #count(file: string, at: Place): boolean {
    if (this.#counted.has(file)) return false;
    const { files, totalBytes } = CONNECT_LIMITS;
    if (
      this.#counted.add(file).size > files ||
      (this.#bytes += this.world.files.content(file).length) > totalBytes
    )
      throw new LimitError(at, `a node cannot read more than ${files} files, or ${formatBytes(totalBytes)}`);
    return true;
  }

  /** A follower is given the error, which matters to it only if a path turns out to rest on the result. */
  #unlessFollowing<T>(work: () => T): T | ConnectError {
    try {
      return work();
    } catch (error) {
      if (this.world.follower && error instanceof ConnectError && !(error instanceof LimitError))
        return error;
      throw error;
    }
  }

  #run(statements: readonly Statement[], frame: Frame): void {
    for (const statement of statements) {
      if (statement.kind === 'with') this.#run(statement.body, within(frame, statement));
      else if (statement.kind === 'import') this.#import(statement, within(frame, statement));
      else if (statement.kind === 'object') this.#fix(statement, this.#top);
      else if (statement.kind === 'include') {
        for (const file of this.#find(statement, this.#path(statement.path), frame, frame.datadir))
          this.read(file, statement.at, within(frame, statement));
      } else {
        this.#fix(statement.value, this.#top);
        this.#assign(statement, frame, (resolver) => resolver.resolve(statement.value, this.#top));
      }
    }
  }

  #assign(
    { name, at, value: written }: { name: string; at: Place; value?: Expression },
    { scope, level }: Frame,
    value: Entry['value'],
  ): void {
    const key = name.includes('::') ? name : scope + name;
    this.table.budget.spendOnText(at, key.length);
    this.table.entries.set(key, { at, level, value, derived: written !== undefined && isDerived(written) });
  }

  #import(statement: Import, frame: Frame): void {
    const upstream = this.world.follower?.upstream === true;
    const expression = pathOf(statement);
    if (expression === undefined && !upstream) throw unsupportedSource(statement);
    const path = expression && this.#path(expression);
    const isElsewhere = path === undefined || (upstream && isOnTheNode(path.text));
    const [file] = isElsewhere ? [] : this.#find(statement, path, frame, upstream ? '' : frame.datadir);
    const { at } = statement;
    if (file !== undefined && this.#count(file, at) && !upstream)
      payFor(this.world.files.imported(file), { at, budget: this.table.budget });
    for (const named of statement.names) {
      const keyResolver = new Resolver(this.table);
      const key = this.#unlessFollowing(() => this.#text(named.key, keyResolver, this.#top, 'a key'));
      this.#assign(named, frame, ({ variables }) => {
        if (key instanceof ConnectError) throw key;
        for (const entry of keyResolver.variables) variables.set(...entry);
        if (file !== undefined) return this.world.files.imported(file).get(key) ?? null;
        throw new ConnectError(named.at, `the value of ${named.name} is not known until Puppet runs`);
      });
    }
  }

  /** A node reports its own facts, so a value must never reach files that were meant for another. */
  #path(expression: Expression): { text: string; variables: ReadonlyMap<string, string> } {
    const resolver = new Resolver(this.table);
    const text = this.#text(expression, resolver, this.#top, 'a path');
    for (const [name, value] of resolver.variables) {
      const widens = WILDCARD.test(text) && (value === '' || value.includes(','));
      if (!widens && !/[/\0*?[\]{}\\]|^\.\.?$/.test(value)) continue;
      throw new ConnectError(
        expression.at,
        `the value of %{${name}} would act as a path or a pattern`,
        'A fact that names data cannot hold any of / * ? [ ] { } \\, be "." or "..", or be empty in a glob.',
      );
    }
    return { text, variables: resolver.variables };
  }

  #find(
    statement: Include | Import,
    { text, variables }: { text: string; variables: ReadonlyMap<string, string> },
    { level }: Frame,
    directory: string,
  ): string[] {
    const { at } = statement;
    const globs = globsFor(statement, text, directory, this.table.budget);
    for (const glob of globs) {
      const files = this.world.glob(glob, at).map((file) => posix.normalize(file));
      this.table.budget.spend(at, files.length);
      for (const file of files)
        this.world.follower?.reached(file, { at, level, variables: variables.keys() });
      if (files.length > 0) return files;
    }
    throw noSuchFile(statement, globs);
  }

  #text(expression: Expression, resolver: Resolver, setting: Setting, what: string): string {
    const value = resolver.resolve(expression, setting);
    if (typeof value === 'string' || isNumber(value)) return toText(value);
    const advice = 'It is worked out as the file is read, so a name must have its value by then.';
    throw new ConnectError(expression.at, `${what} must be a text, and this is ${kindOf(value)}`, advice);
  }

  /** Fixes the titles of the objects in an expression, and defines those that have attributes. */
  #fix(expression: Expression, setting: Setting): void {
    this.table.budget.spend(expression.at);
    if (expression.kind !== 'object') {
      for (const part of partsOf(expression)) this.#fix(part, setting);
      return;
    }
    const { types } = this.table;
    const type: ObjectType = types.get(expression.type) ?? { definitions: new Map(), variables: new Map() };
    types.set(expression.type, type);
    const fault = this.#unlessFollowing(() => this.#fixObject(expression, type, setting));
    if (fault instanceof ConnectError) type.fault ??= fault;
  }

  #fixObject(object: ObjectExpression, type: ObjectType, outer: Setting): void {
    const { at, pairs } = object;
    const resolver = new Resolver(this.table);
    const titled = this.#iterations(object, resolver, outer).map((setting) => ({
      title: this.#text(object.title, resolver, setting, 'a title'),
      setting,
    }));
    outer.objects.set(object, titled);
    for (const entry of resolver.variables) type.variables.set(...entry);
    if (pairs === undefined) return;
    const parts = partsOf(object).slice(1);
    for (const { title, setting } of titled) {
      payFor(title, { at, budget: this.table.budget });
      if (object.type === 'host') hostAttributes(title, at);
      const definitions = type.definitions.get(title) ?? [];
      definitions.push({ pairs, setting });
      type.definitions.set(title, definitions);
      for (const part of parts) this.#fix(part, setting);
    }
  }

  /** The longest iterator sets the count, and the others start over. */
  #iterations({ iterators }: ObjectExpression, resolver: Resolver, outer: Setting): Setting[] {
    if (iterators.length === 0) return [outer];
    const lists = iterators.map(({ at, name, from, to, step }) => {
      const bound = (expression: Expression): ReturnType<Resolver['resolve']> =>
        resolver.resolve(expression, outer);
      const values = iterate(bound(from), bound(to), step ? bound(step) : 1n, {
        at,
        budget: this.table.budget,
      });
      return { at, name, values };
    });
    const length = lists.reduce((most, { values }) => Math.max(most, values.length), 0);
    return Array.from({ length }, (_, turn) => {
      const iteration = new Map(outer.iteration);
      for (const { at, name, values } of lists) {
        if (values.length === 0) throw new ConnectError(at, `the iterator ${excerpt(name)} has no values`);
        this.table.budget.spend(at, 10 + outer.iteration.size);
        iteration.set(name, values[turn % values.length] ?? '');
      }
      return { iteration, objects: new Map() };
    });
  }
}

function within(frame: Frame, { at, scope }: { at: Place; scope: string }): Frame {
  if (frame.depth >= CONNECT_LIMITS.nesting)
    throw new LimitError(at, `includes and scopes nest more than ${CONNECT_LIMITS.nesting} deep`);
  return { ...frame, scope: frame.scope + scope, depth: frame.depth + 1 };
}
