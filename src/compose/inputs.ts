// The files in pupistry/compose/, of a checkout or of a commit.
import { PupistryError } from '../basics/errors.js';
import { compareBytes, excerpt } from '../basics/text.js';
import { MiB, formatBytes } from '../basics/units.js';
import { COMPOSE_DIRECTORY } from '../format/environment-layout.js';
import { type Value, parseValue } from './value.js';

const LARGEST_INPUT = 1 * MiB;
const MOST_INPUT_BYTES = 64 * MiB;
const INPUT = /^((?:hosts|templates|defaults)\/.+|modules)\.(e?yaml|yml)$/s;

export interface Repo {
  /** What a folder holds, and nothing if there is no such folder. */
  list(folder: string): Promise<{ path: string; kind: 'file' | 'folder' | 'other' }[]>;
  /** Undefined if there is no such file. One that is larger than `limit` is refused. */
  read(path: string, limit: number): Promise<Buffer | undefined>;
}

/** A file's name is its path in the folder, without the ending. */
export class Inputs {
  readonly #files = new Map<string, { path: string; content: Buffer; value?: Value }>();
  #bytes = 0;

  static async open(repo: Repo): Promise<Inputs> {
    const inputs = new Inputs();
    await inputs.#add(repo, COMPOSE_DIRECTORY);
    return inputs;
  }

  read(name: string): Value | undefined {
    const file = this.#files.get(name);
    return file && (file.value ??= parseValue(file.path, file.content));
  }

  pathOf(name: string): string {
    return this.#files.get(name)?.path ?? name;
  }

  namesIn(folder: string): string[] {
    const inside = [...this.#files.keys()].filter((name) => name.startsWith(`${folder}/`));
    return inside.map((name) => name.slice(folder.length + 1)).sort(compareBytes);
  }

  async #add(repo: Repo, folder: string): Promise<void> {
    for (const { path, kind } of await repo.list(folder)) {
      if (path.includes('/.')) continue;
      if (kind === 'other') throw notPlain(path);
      if (kind === 'folder') await this.#add(repo, path);
      if (kind === 'folder' || !/\.(e?yaml|yml)$/i.test(path)) continue;
      const name = INPUT.exec(path.slice(COMPOSE_DIRECTORY.length + 1))?.[1];
      if (name === undefined) {
        throw new PupistryError(`${excerpt(path)} would not be read.`, {
          advice: `${COMPOSE_DIRECTORY}/ has modules.yaml, and .yaml files in hosts/, templates/ and defaults/.`,
        });
      }
      if (this.#files.has(name))
        throw new PupistryError(`${excerpt(path)} and ${excerpt(this.pathOf(name))} have the same name.`);
      const content = (await repo.read(path, LARGEST_INPUT)) ?? Buffer.alloc(0);
      if ((this.#bytes += content.length) > MOST_INPUT_BYTES)
        throw new PupistryError(`${COMPOSE_DIRECTORY}/ holds more than ${formatBytes(MOST_INPUT_BYTES)}.`);
      this.#files.set(name, { path, content });
    }
  }
}

export function notPlain(path: string): PupistryError {
  return new PupistryError(`${excerpt(path)} is not a plain file or folder.`, {
    advice: 'Put what it leads to in its place. HieraCrypt could not withhold it elsewhere.',
  });
}
