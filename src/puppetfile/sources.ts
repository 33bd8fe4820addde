import { posix } from 'node:path';
import type { Location } from '@ruby/prism/src/location.js';
import { CallNode, type Node, type ProgramNode } from '@ruby/prism/src/nodes.js';
import { decodeText } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import type { EnvironmentFiles, FileKind } from './files.js';
import { PUPPETFILE_LIMITS } from './limits.js';
import { RubyProblem, pastLimit } from './ruby/errors.js';
import { parseRuby } from './ruby/parse.js';
import { SourceText } from './source-text.js';

export const PUPPETFILE = 'Puppetfile';

/** The Puppetfile, or a file that it evaluates. */
export interface Source {
  /** In the environment. */
  path: string;
  text: string;
  shown: SourceText;
}

/** Ends a pass of evaluation. It is no RubyProblem, so nothing rescues it. */
export class NotLoaded extends Error {}

/**
 * All that evaluation takes from files. The evaluator cannot wait, so asking for something new ends its pass. The
 * caller then awaits `load` and starts again: a pass changes nothing outside itself.
 */
export class Sources {
  readonly main: Source;
  private readonly kinds = new Map<string, FileKind>();
  private readonly included = new Map<string, Source>();
  private readonly programs = new Map<string, ProgramNode | RubyProblem>();
  private readonly owners = new WeakMap<Location, Source>();
  private wanted: (() => Promise<unknown>) | undefined;
  private bytes = 0;

  constructor(
    content: Uint8Array,
    private readonly fileName: string,
    private readonly files: EnvironmentFiles,
  ) {
    this.main = this.decode(PUPPETFILE, fileName, content);
  }

  /** Fetches what the last pass lacked. False if it lacked nothing. */
  async load(): Promise<boolean> {
    const { wanted } = this;
    this.wanted = undefined;
    await wanted?.();
    return wanted !== undefined;
  }

  kindOf(path: string): FileKind {
    if (!this.kinds.has(path) && this.kinds.size >= PUPPETFILE_LIMITS.paths)
      throw pastLimit(`it looks at more than ${PUPPETFILE_LIMITS.paths} paths`);
    return this.loaded(this.kinds, path, async () => this.files.kindOf(path));
  }

  /** `locals` are the variables that the file can see, the outermost scope first. */
  program(path: string, locals: string[][]): ProgramNode {
    const source = this.loaded(this.included, path, async () =>
      this.decode(path, posix.join(posix.dirname(this.fileName), path), await this.files.read(path)),
    );
    const parsed = this.loaded(this.programs, JSON.stringify([path, locals]), () =>
      this.parse(source, locals),
    );
    if (parsed instanceof RubyProblem) throw parsed;
    return parsed;
  }

  ownerOf(location: Location | undefined): Source {
    return (location && this.owners.get(location)) ?? this.main;
  }

  private loaded<T>(known: Map<string, T>, key: string, fetch: () => Promise<T>): T {
    const value = known.get(key);
    if (value !== undefined) return value;
    this.wanted ??= async () => known.set(key, await fetch());
    throw new NotLoaded();
  }

  private decode(path: string, file: string, content: Uint8Array): Source {
    const { fileBytes } = PUPPETFILE_LIMITS;
    if (content.length > fileBytes)
      throw new PupistryError(`${file} is larger than ${fileBytes} bytes, the limit for a Puppetfile`);
    // A string in an old encoding is refused when it is evaluated.
    const text = decodeText(content, { file });
    return { path, text, shown: new SourceText(file, text) };
  }

  private async parse(source: Source, locals: string[][]): Promise<ProgramNode | RubyProblem> {
    const { includedBytes } = PUPPETFILE_LIMITS;
    if ((this.bytes += source.text.length) > includedBytes || this.programs.size >= PUPPETFILE_LIMITS.paths)
      return pastLimit(`it evaluates more than ${PUPPETFILE_LIMITS.paths} files, or ${includedBytes} bytes`);
    try {
      const program = await parseRuby(source.text, undefined, locals);
      // A location does not tell which text it is in.
      for (let nodes: Node[] = [program]; nodes.length > 0; nodes = nodes.flatMap(childrenOf)) {
        for (const node of nodes) {
          this.owners.set(node.location, source);
          if (node instanceof CallNode && node.messageLoc) this.owners.set(node.messageLoc, source);
        }
      }
      return program;
    } catch (error) {
      if (!(error instanceof RubyProblem)) throw error;
      if (error.location) this.owners.set(error.location, source);
      return error;
    }
  }
}

function childrenOf(node: Node): Node[] {
  return node.compactChildNodes();
}
