import { createReadStream } from 'node:fs';
import { lstat, mkdir, realpath, stat, unlink } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { PupistryError, asExpectedError, errorCode } from '../basics/errors.js';
import type { FileContent } from '../basics/files.js';
import { formatDuration } from '../basics/units.js';
import type { Context } from '../settings/context.js';
import type { StoreRole } from './access.js';
import { checkKey, checkKeyPrefix, missingObject, oversizedObject } from './contract.js';
import { CHUNK_BYTES, etagOf, openObject, readAt, unlessNoObject, withObject } from './directory-files.js';
import { listFiles } from './directory-list.js';
import { putFile, removeAbandonedFiles } from './directory-write.js';
import {
  AccessDeniedError,
  type ByteRange,
  type ObjectInfo,
  type ReadResult,
  type Store,
  UnreadableObjectError,
  type WriteCondition,
} from './store.js';
import { type StoreTiming, withTimeLimit } from './timing.js';

/** Objects are files below one directory, which may be shared over the network. */
export class DirectoryStore implements Store {
  private hasWarnedOfReaders = false;

  constructor(
    readonly location: string,
    private readonly role: StoreRole,
    private readonly timing: StoreTiming,
    private readonly context: Context,
  ) {}

  async read(key: string, options: Parameters<Store['read']>[1]): Promise<ReadResult> {
    const path = this.pathOf(key);
    const reading = withObject(path, async (object): Promise<ReadResult> => {
      if (object.size > options.maxBytes) throw oversizedObject(path, options.maxBytes);
      const bytes = await readAt(object.handle, 0, object.size);
      const etag = await etagOf(object, bytes);
      return etag === options.ifNoneMatch ? { status: 'unchanged' } : { status: 'found', bytes, etag };
    });
    return (await this.find(path, reading)) ?? { status: 'missing' };
  }

  async *stream(key: string, options: { maxBytes: number } | { range: ByteRange }): AsyncIterable<Buffer> {
    const path = this.pathOf(key);
    const object = await this.find(path, openObject(path));
    if (object === undefined) throw missingObject(path);
    try {
      if ('maxBytes' in options && object.size > options.maxBytes) {
        throw oversizedObject(path, options.maxBytes);
      }
      const { offset, length } = 'range' in options ? options.range : { offset: 0, length: object.size };
      const end = Math.min(object.size, offset + length);
      for (let position = offset; position < end; position += CHUNK_BYTES) {
        const size = Math.min(CHUNK_BYTES, end - position);
        const chunk = await this.timed(path, readAt(object.handle, position, size));
        if (chunk.length > 0) yield chunk;
        if (chunk.length < size) return;
      }
    } finally {
      await this.timed(path, object.handle.close());
    }
  }

  async head(key: string): Promise<ObjectInfo | undefined> {
    const path = this.pathOf(key);
    const describing = withObject(path, async (object) => ({
      key,
      size: object.size,
      etag: await etagOf(object),
      modified: new Date(Number(object.stats.mtimeMs)),
      archived: false,
    }));
    return this.find(path, describing);
  }

  async write(key: string, bytes: Uint8Array, condition?: WriteCondition): Promise<{ etag: string }> {
    return { etag: await this.put(key, bytes, condition) };
  }

  async upload(key: string, file: string, options: Parameters<Store['upload']>[2] = {}): Promise<void> {
    async function* content(): AsyncIterable<Buffer> {
      for await (const chunk of createReadStream(file, { highWaterMark: CHUNK_BYTES })) {
        yield chunk as Buffer;
        options.onProgress?.((chunk as Buffer).length);
      }
    }
    await removeAbandonedFiles(dirname(await this.pathToChange(key)));
    await this.put(key, content(), options.condition);
  }

  async *list(keyPrefix: string): AsyncIterable<ObjectInfo> {
    checkKeyPrefix(keyPrefix);
    for await (const objects of listFiles(this.location, keyPrefix, (path, work) => this.find(path, work))) {
      for (const object of objects) yield object;
    }
  }

  async remove(key: string): Promise<void> {
    const path = await this.pathToChange(key);
    await explained('remove', path, unlessNoObject(unlink(path)));
  }

  close(): void {}

  /** Whatever the role. */
  requireRoot(): Promise<void> {
    return this.timed(this.location, this.checkRoot(false));
  }

  private pathOf(key: string): string {
    checkKey(key);
    return join(this.location, key);
  }

  private async pathToChange(key: string): Promise<string> {
    const path = this.pathOf(key);
    await this.timed(path, this.checkRoot());
    await this.timed(path, this.refuseOthersLinks());
    await this.timed(path, this.refuseLinkedFolders(key));
    return path;
  }

  /** A share whose server has gone blocks for ever. The call cannot be cancelled, but we need not wait. */
  private timed<T>(path: string, work: Promise<T>): Promise<T> {
    const { stallSeconds } = this.timing;
    const failure = (): Error =>
      new PupistryError(`Cannot read ${path}: no answer for ${formatDuration(stallSeconds)}.`, {
        advice: 'If it is on a network share, check that the server is up.',
      });
    return explained('read', path, withTimeLimit(stallSeconds, work, failure));
  }

  /** Believes that something is missing only when the store itself is there. */
  private async find<T>(path: string, work: Promise<T | undefined>): Promise<T | undefined> {
    const found = await this.timed(path, work);
    if (found === undefined) await this.timed(this.location, this.checkRoot());
    return found;
  }

  private async checkRoot(mayBeNew = this.role === 'workstation'): Promise<void> {
    const root = await unlessNoObject(stat(this.location));
    if (root === undefined ? mayBeNew : root.isDirectory()) return;
    throw new PupistryError(`The store ${this.location} ${root ? 'is not a directory' : 'does not exist'}.`, {
      advice: 'Check general.store_path, that the share is mounted, and that a release has been pushed.',
    });
  }

  private async refuseOthersLinks(): Promise<void> {
    // Imported late, so that the daemon pays for it only where there is a link.
    if ((await unlessNoObject(realpath(this.location))) !== resolve(this.location))
      (await import('../settings/path-use.js')).requireTrustedStoreLinks(this.context.settings);
  }

  /** Whoever can write to the store must not be able to steer our writes out of it. */
  private async refuseLinkedFolders(key: string): Promise<void> {
    for (let folder = dirname(key); folder !== '.'; folder = dirname(folder)) {
      const path = join(this.location, folder);
      if ((await unlessNoObject(lstat(path)))?.isSymbolicLink() === true) {
        throw new PupistryError(`${path} is a symbolic link, and Pupistry does not write through one.`, {
          advice: 'Replace it with a directory or a mount point.',
        });
      }
    }
  }

  /** Who may read a new store is the operator's choice, so here alone the umask counts. */
  private async makeRoot(): Promise<void> {
    if (this.role !== 'workstation' || (await mkdir(this.location, { recursive: true })) === undefined)
      return;
    if (((await stat(this.location)).mode & 0o005) === 0o005) return;
    this.context.log.warn(
      `Made the store ${this.location}, which your umask closes to other users. ` +
        'If they must read it, give it, and any new folder above it, mode 755.',
    );
  }

  /** A store may have relied on the umask to keep its Hiera data private. */
  private async warnOfReaders(readBits: number): Promise<void> {
    if (this.role !== 'workstation' || readBits === 0) return;
    const canEnter = (await stat(this.location)).mode & (readBits >> 2);
    if (canEnter === 0 || this.hasWarnedOfReaders) return;
    this.hasWarnedOfReaders = true;
    // Imported late, since the daemon loads this file.
    const { shellWord } = await import('../basics/quoting.js');
    this.context.log.warn(
      `Whatever your umask, whoever can enter ${this.location} can read the releases in it, and their Hiera data. ` +
        `If that is meant, push with umask 022. If not, run: chmod ${canEnter & 0o010 ? 'go' : 'o'}-rwx ${shellWord(this.location)}`,
    );
  }

  private async put(key: string, content: FileContent, condition?: WriteCondition): Promise<string> {
    const path = await this.pathToChange(key);
    const { lockSeconds } = this.timing;
    await explained('write', path, this.makeRoot());
    const root = resolve(this.location);
    const options = { root, condition, lockSeconds, onOpenedTo: this.warnOfReaders.bind(this) };
    return explained('write', path, putFile(resolve(path), content, options));
  }
}

const KINDS: Readonly<Record<string, typeof PupistryError>> = {
  EACCES: AccessDeniedError,
  EPERM: AccessDeniedError,
  ELOOP: UnreadableObjectError,
};

async function explained<T>(verb: string, path: string, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    const expected = asExpectedError(error);
    if (expected === undefined || expected === error) throw error;
    const Kind = KINDS[errorCode(error) ?? ''] ?? PupistryError;
    throw new Kind(`Cannot ${verb} ${path}: ${expected.message}`, { advice: expected.advice, cause: error });
  }
}
