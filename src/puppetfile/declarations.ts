import type { Location } from '@ruby/prism/src/location.js';
import type { ModuleDeclaration } from './declaration.js';
import { LIMITS } from './limits.js';
import { declarationOf } from './module-types.js';
import { ancestorsOf } from './paths.js';
import { Problem, pastLimit } from './ruby/errors.js';
import { Hash, Str, type Value, kindOf } from './ruby/values.js';

export type WarnAt = (location: Location, message: string) => void;

/** Collects `mod` calls. A bad one is noted and evaluation goes on, so that one run shows them all. */
export class Declarations {
  readonly modules: ModuleDeclaration[] = [];
  readonly problems: Problem[] = [];
  moduledir = 'modules';
  private readonly byName = new Map<string, ModuleDeclaration>();
  private readonly byPath = new Map<string, ModuleDeclaration>();
  private readonly byAncestor = new Map<string, ModuleDeclaration>();
  private calls = 0;

  constructor(
    private readonly root: string,
    private readonly warn: WarnAt,
  ) {}

  mod(args: readonly Value[], location: Location): void {
    if (++this.calls > LIMITS.modules) throw pastLimit(`there are more than ${LIMITS.modules} modules`);
    const [title = null, argument = null] = args;
    const label = title instanceof Str ? `module '${title.text.slice(0, 100)}': ` : '';
    try {
      checkArguments(args);
      if (!(title instanceof Str))
        throw new Problem(`a module's name must be a string, not ${kindOf(title)}`);
      const { root, moduledir } = this;
      const warn = (message: string): void => this.warn(location, label + message);
      this.add(
        declarationOf({ title: title.text, argument, line: location.startLine(), root, moduledir, warn }),
      );
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      const problem = new Problem(label + error.message, error.advice);
      problem.location = location;
      this.problems.push(problem);
    }
  }

  private add(module: ModuleDeclaration): void {
    const namesake = this.byName.get(module.name);
    if (namesake !== undefined) {
      throw new Problem(
        `the name ${module.name} is taken by '${namesake.title}' on line ${namesake.line}`,
        'Only the last part of a name counts, and Puppet loads one module of each name. Remove one.',
      );
    }
    const ancestors = ancestorsOf(module.path);
    const other =
      this.byAncestor.get(module.path) ?? ancestors.map((path) => this.byPath.get(path)).find(Boolean);
    if (other !== undefined) {
      throw new Problem(
        `its directory ${module.path} overlaps ${other.path}, of '${other.title}' on line ${other.line}`,
        'One module cannot lie inside another. Change moduledir or :install_path.',
      );
    }
    this.modules.push(module);
    this.byName.set(module.name, module);
    this.byPath.set(module.path, module);
    for (const path of ancestors) this.byAncestor.set(path, module);
  }
}

function checkArguments(args: readonly Value[]): void {
  if (args.length === 1 || args.length === 2) return;
  throw new Problem(
    `mod takes a name and then a version or options, but got ${args.length} arguments`,
    args[2] instanceof Hash
      ? "A version followed by options is librarian-puppet's form. Write :git => URL, :tag => VERSION."
      : undefined,
  );
}
