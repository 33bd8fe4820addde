// A Puppetfile that is split: it may evaluate a file of its environment, and ask whether one exists.
import { posix } from 'node:path';
import type { Location } from '@ruby/prism/src/location.js';
import type { ProgramNode } from '@ruby/prism/src/nodes.js';
import type { FileKind } from './files.js';
import { RubyError, RubyProblem, unsupported } from './ruby/errors.js';
import { FILE_METHODS } from './ruby/methods/classes.js';
import { type Call, type MethodTable, arg, asText, methods } from './ruby/methods/method.js';
import { RubyClass } from './ruby/objects.js';
import { Builtin, type Value, str } from './ruby/values.js';
import { PUPPETFILE, type Sources } from './sources.js';

const HOW_TO_INCLUDE = "To split a Puppetfile, write instance_eval(File.read(File.join(__dir__, 'NAME'))).";
/** What Ruby calls code that `eval` was given no name for. */
const NAMELESS = '(eval)';

/** What `File.read` gives. It is no string, so that a file's content cannot become part of a declaration. */
class FileContent extends Builtin {
  readonly className = 'File.read';

  constructor(readonly path: string) {
    super();
  }
}

class Binding extends Builtin {
  readonly className = 'Binding';

  constructor(readonly evaluate: Call['evaluate']) {
    super();
  }
}

export class Includes {
  private readonly chain = [PUPPETFILE];
  private readonly givenNames = new Map<string, string>();

  constructor(
    private readonly root: string,
    private readonly sources: Sources,
    private readonly onProgram: (program: ProgramNode) => void,
  ) {}

  /** `__FILE__` */
  fileAt(location: Location): string {
    const source = this.sources.ownerOf(location);
    return source === this.sources.main
      ? `${this.root}/${PUPPETFILE}`
      : (this.givenNames.get(source.path) ?? NAMELESS);
  }

  get classes(): [string, Value][] {
    const reading = methods<unknown>({ 'read(1)': (_self, call) => this.read(call) });
    const asking = methods<unknown>({
      'exist? exists?(1)': (_self, call) => this.find(call).kind !== 'missing',
      'file?(1)': (_self, call) => this.find(call).kind === 'file',
      'directory?(1)': (_self, call) => this.find(call).kind === 'directory',
    });
    return [
      ['File', new RubyClass('File', new Map([...FILE_METHODS, ...reading, ...asking]))],
      ['IO', new RubyClass('IO', reading)],
    ];
  }

  get functions(): MethodTable<unknown> {
    return methods({
      'binding(0)': (_self, call) => new Binding(call.evaluate),
      'instance_eval(1..3)': (_self, call) => this.include(call, call.evaluate, arg(call, 1)),
      'eval(1..4)': (_self, call) => {
        const binding = arg(call, 1) ?? new Binding(call.evaluate);
        if (!(binding instanceof Binding)) throw new RubyError('TypeError', 'eval needs a binding or nil');
        return this.include(call, binding.evaluate, arg(call, 2));
      },
      '__dir__(0)': (_self, { location }) => {
        const file = this.fileAt(location);
        return file === NAMELESS ? null : str(posix.dirname(file));
      },
    });
  }

  private find(call: Call): { path: string; kind: FileKind } {
    const given = asText(call);
    if (given.includes('\0')) throw new RubyError('ArgumentError', 'a path cannot hold a NUL');
    const path = posix.relative(this.root, posix.resolve(this.root, given));
    const kind = given === '' ? 'missing' : /^\.\.(\/|$)/.test(path) ? 'outside' : this.sources.kindOf(path);
    if (kind !== 'outside') return { path, kind: kind === 'file' && given.endsWith('/') ? 'missing' : kind };
    throw new RubyProblem(
      `'${posix.isAbsolute(given) && !given.startsWith(this.root) ? given : path}' leads outside the environment`,
      'A Puppetfile sees only the files of its own commit, from its own folder down. Commit the file there.',
    );
  }

  private read(call: Call): FileContent {
    const { path, kind } = this.find(call);
    if (kind === 'file') return new FileContent(path);
    throw new RubyError(
      'SystemCallError',
      `'${path}' ${kind === 'missing' ? 'does not exist' : 'is a directory'}`,
      'Commit the file, or test for it with File.exist?. One in a submodule needs build.submodules.',
    );
  }

  private include(call: Call, evaluate: Call['evaluate'], name: Value): Value {
    const content = arg(call);
    if (!(content instanceof FileContent))
      throw unsupported(`${call.name} of anything but File.read`, HOW_TO_INCLUDE);
    const { path } = content;
    if (this.chain.includes(path))
      throw new RubyProblem(
        `these files evaluate each other in a loop: ${[...this.chain, path].join(' -> ')}`,
      );
    this.givenNames.set(path, name === null ? NAMELESS : asText(call, name));
    this.chain.push(path);
    try {
      return evaluate((locals) => {
        const program = this.sources.program(path, locals);
        this.onProgram(program);
        return program;
      });
    } finally {
      this.chain.pop();
    }
  }
}
