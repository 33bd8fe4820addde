import { memo } from '../basics/tasks.js';
import { parseConnect } from './parse.js';
import type { Statement } from './syntax.js';
import type { Hash } from './values.js';
import { parseImported } from './yaml-import.js';

/** Parses each file once, however many nodes read it. */
export class ParsedFiles {
  readonly #statements = memo<Statement[]>();
  readonly #imported = memo<Hash>();

  constructor(readonly content: (file: string) => Uint8Array) {}

  statements(file: string): Statement[] {
    return this.#statements(file, () => parseConnect(file, this.content(file)));
  }

  imported(file: string): Hash {
    return this.#imported(file, () => parseImported(file, this.content(file)));
  }
}
