import type { Location } from '@ruby/prism/src/location.js';
import { redactUrls } from '../basics/redact.js';
import { type ModuleDeclaration, declaredAt } from './declaration.js';
import { PUPPETFILE_LIMITS } from './limits.js';
import { type Warn, scalarText } from './module-options.js';
import { declarationOf } from './module-types.js';
import { ancestorsOf } from './paths.js';
import type { Budget } from './ruby/budget.js';
import { keyOf } from './ruby/comparison.js';
import { RubyProblem, pastLimit } from './ruby/errors.js';
import type { Call } from './ruby/methods/method.js';
import { Hash, Str, Sym, type Value, kindOf, str } from './ruby/values.js';
import type { Sources } from './sources.js';

const MOST_BOUNDS = 20;

export type WarnAt = (location: Location, message: string) => void;

/** Collects `mod` calls. A bad one is noted and evaluation goes on, so that one run shows them all. */
export class Declarations {
  readonly modules: ModuleDeclaration[] = [];
  readonly problems: RubyProblem[] = [];
  readonly exclusions: string[] = [];
  moduledir = 'modules';
  private readonly byName = new Map<string, ModuleDeclaration>();
  private readonly byPath = new Map<string, ModuleDeclaration>();
  private readonly byAncestor = new Map<string, ModuleDeclaration>();
  private readonly takenFrom = new WeakMap<Hash, Set<string>>();
  private calls = 0;

  constructor(
    private readonly root: string,
    private readonly sources: Sources,
    private readonly warn: WarnAt,
    private readonly locked = false,
  ) {}

  mod({ args: given, location, budget }: Call): void {
    const args = this.locked ? withOneRange(given) : given;
    if (++this.calls > PUPPETFILE_LIMITS.modules)
      throw pastLimit(`there are more than ${PUPPETFILE_LIMITS.modules} modules`);
    const [title = null, argument = null] = args;
    budget.spendOnText(this.moduledir.length + lengthOf(argument));
    const label = title instanceof Str ? `module '${redactUrls(title.text).slice(0, 100)}': ` : '';
    try {
      checkArguments(args);
      if (!(title instanceof Str))
        throw new RubyProblem(`a module's name must be a string, not ${kindOf(title)}`);
      const { root, moduledir, locked } = this;
      const warn = (message: string): void => this.warn(location, label + message);
      const source = this.sources.ownerOf(location);
      this.add({
        ...declarationOf({
          title: title.text,
          argument,
          line: location.startLine(),
          root,
          moduledir,
          locked,
          warn,
        }),
        ...(source !== this.sources.main && { file: source.path }),
      });
      if (argument instanceof Hash) this.useUp(argument, warn, budget);
    } catch (error) {
      if (!(error instanceof RubyProblem)) throw error;
      const problem = new RubyProblem(label + error.message, error.advice);
      problem.location = location;
      this.problems.push(problem);
    }
  }

  exclude(title: string): void {
    if (!/^\w{1,255}[-/]\w{1,255}$/.test(title))
      throw new RubyProblem('exclusion takes a name such as "owner/name"');
    if (this.exclusions.push(title) > PUPPETFILE_LIMITS.modules)
      throw pastLimit(`there are more than ${PUPPETFILE_LIMITS.modules} exclusions`);
  }

  /** r10k takes two options out of the hash it is given, so a second module with that hash goes without them. */
  private useUp(options: Hash, warn: Warn, budget: Budget): void {
    const taken = this.takenFrom.get(options) ?? new Set();
    for (const name of ['install_path', 'exclude_spec']) {
      if (options.entries.delete(keyOf(new Sym(name), budget))) taken.add(name);
      else if (taken.has(name))
        warn(`as in r10k, an earlier mod took :${name} out of this hash; pass a copy (.dup) to each`);
    }
    this.takenFrom.set(options, taken);
  }

  private add(module: ModuleDeclaration): void {
    const namesake = this.byName.get(module.name);
    if (namesake !== undefined) {
      throw new RubyProblem(
        `the name ${module.name} is taken by '${namesake.title}' ${whereIs(namesake, module)}`,
        'Only the last part of a name counts, and Puppet loads one module of each name. Remove one.',
      );
    }
    const ancestors = ancestorsOf(module.path);
    const other =
      this.byAncestor.get(module.path) ?? ancestors.map((path) => this.byPath.get(path)).find(Boolean);
    if (other !== undefined) {
      throw new RubyProblem(
        `its directory ${module.path} overlaps ${other.path}, of '${other.title}' ${whereIs(other, module)}`,
        'One module cannot lie inside another. Change moduledir or :install_path.',
      );
    }
    this.modules.push(module);
    this.byName.set(module.name, module);
    this.byPath.set(module.path, module);
    for (const path of ancestors) this.byAncestor.set(path, module);
  }
}

function whereIs(other: ModuleDeclaration, module: ModuleDeclaration): string {
  return other.file === module.file ? `on line ${other.line}` : `at ${declaredAt(other)}`;
}

/** librarian-puppet takes each bound of a range as an argument of its own. */
function withOneRange(args: readonly Value[]): readonly Value[] {
  const bounds = args.slice(1);
  if (bounds.length < 2 || bounds.length > MOST_BOUNDS || !bounds.every((bound) => bound instanceof Str))
    return args;
  return [args[0] ?? null, str(bounds.map(({ text }) => text).join(' '))];
}

function checkArguments(args: readonly Value[]): void {
  if (args.length === 1 || args.length === 2) return;
  throw new RubyProblem(
    `mod takes a name and then a version or options, but got ${args.length} arguments`,
    args[2] instanceof Hash
      ? "A version followed by options is librarian-puppet's form. Write :git => URL, :tag => VERSION."
      : args[2] instanceof Str
        ? 'A range of versions needs a lock: run "pupistry lock".'
        : undefined,
  );
}

/** How much text the options have to look through. An option weighs as much as looking for a near name. */
function lengthOf(value: Value): number {
  if (!(value instanceof Hash)) return 0;
  return [...value.entries].reduce(
    (sum, [key, [, option]]) => sum + 100 + key.length + (scalarText(option)?.length ?? 0),
    0,
  );
}
