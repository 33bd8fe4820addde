// The bytes that a resource puts on a node, whether they are inline or come from files of the environment.
import { createReadStream } from 'node:fs';
import { lstat, readdir, readlink, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import picomatch from 'picomatch';
import { unlessAbsent } from '../../basics/files.js';
import type { Contents } from '../../inspect/diff/contents.js';
import type { Files } from '../../inspect/diff/file-changes.js';
import type { FileVersion } from '../../inspect/diff/result.js';
import { type CatalogValue, type Resource, isRich } from '../catalog.js';
import { unwrapped } from '../values.js';

interface Recursion {
  depth: number;
  ignore: string[];
  followsLinks: boolean;
  copiesModes: boolean;
}

/** Undefined unless `content` is text or bytes: a Deferred one is compared as a parameter. */
export function inlineContent({ parameters }: Resource): Buffer | undefined {
  const content = unwrapped(parameters.content ?? null);
  if (typeof content === 'string') return Buffer.from(content);
  return isRich(content) && content.__ptype === 'Binary'
    ? Buffer.from(content.__pvalue as string, 'base64')
    : undefined;
}

/** Reads each source once, however many nodes have it. */
export class Bodies {
  readonly #sources = new Map<string, Promise<Files>>();

  constructor(private readonly contents: Contents) {}

  /** By path below the resource; its own content has the empty path. `root` is its environment. */
  async of(resource: Resource, root: string): Promise<Files> {
    const inline = inlineContent(resource);
    if (inline !== undefined) return new Map([['', await this.add(inline)]]);
    const recursion = recursionOf(resource.parameters);
    const files: Files = new Map();
    // With `sourceselect => all`, the first that has a file wins.
    for (const source of resource.sources.toReversed()) {
      const key = JSON.stringify([source, recursion]);
      const reading = this.#sources.get(key) ?? this.read(source, root, recursion);
      this.#sources.set(key, reading);
      for (const [path, version] of await reading) files.set(path, version);
    }
    return files;
  }

  private async read(source: string, root: string, recursion: Recursion): Promise<Files> {
    const files: Files = new Map();
    const ignored = picomatch(recursion.ignore, {
      dot: true,
      nobrace: true,
      noextglob: true,
      nonegate: true,
    });

    const visit = async (real: string, path: string, parents: string[]): Promise<void> => {
      const status = await lstat(real);
      if (status.isSymbolicLink()) {
        const target = await followed(real, root, recursion);
        if (target !== undefined) return visit(target, path, parents);
        files.set(path, await this.add(Buffer.from(`Symlink to ${await readlink(real)}\n`)));
      }
      const executable = recursion.copiesModes && (status.mode & 0o100) !== 0;
      if (status.isFile()) files.set(path, await this.add(createReadStream(real), executable));
      if (!status.isDirectory() || parents.length >= recursion.depth || parents.includes(real)) return;
      for (const name of await readdir(real))
        if (!ignored(name)) await visit(join(real, name), join(path, name), [...parents, real]);
    };

    await visit(source, '', []);
    return files;
  }

  private add(content: Buffer | AsyncIterable<Buffer>, executable = false): Promise<FileVersion> {
    return this.contents.add({ type: 'file', path: '', executable, size: 0, content });
  }
}

/** A link is never followed out of the environment, where this machine's files are. */
async function followed(
  link: string,
  root: string,
  { followsLinks }: Recursion,
): Promise<string | undefined> {
  const real = followsLinks ? await unlessAbsent(realpath(link)) : undefined;
  return real?.startsWith(`${root}/`) === true ? real : undefined;
}

function recursionOf(parameters: Record<string, CatalogValue>): Recursion {
  const { recurse, recurselimit, ignore, links, mode, source_permissions: permissions } = parameters;
  const recurses = [true, 'true', 'remote'].includes(recurse as string);
  return {
    depth: recurses ? Number(recurselimit ?? Number.MAX_SAFE_INTEGER) : 0,
    ignore: [ignore ?? []]
      .flat()
      .filter((pattern): pattern is string => typeof pattern === 'string' && pattern !== ''),
    followsLinks: links === 'follow',
    copiesModes: mode === undefined && (permissions === 'use' || permissions === 'use_when_creating'),
  };
}
