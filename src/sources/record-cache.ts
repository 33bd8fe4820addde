import {
  lstatSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { sha256 } from '../basics/digest.js';
import { withWrittenPath } from '../basics/errors.js';
import { temporaryNameFor } from '../basics/files.js';
import { packageVersion } from '../basics/package-files.js';
import { cachePath } from '../settings/paths.js';
import type { Settings } from '../settings/schema.js';

const RECORD_FORMAT = 3;
const CHECKSUM_LENGTH = 64;
const MARK_USE_EVERY_MS = 60 * 60 * 1000;

/** Read once, since a build opens the cache for each branch and remote. */
let release: string | undefined;

export function recordsDirectory(settings: Settings): string {
  return cachePath(settings, 'records');
}

export function downloadsDirectory(settings: Settings): string {
  return cachePath(settings, 'downloads');
}

/**
 * Answers that can be worked out again, as JSON under a key of everything that decides them. A record carries
 * a checksum over its key and content, so one that is damaged, misplaced or of another format reads as absent.
 */
export class RecordCache<T> {
  private readonly directory: string;

  constructor(
    settings: Settings,
    /** By default another release of Pupistry works its answers out afresh. */
    private readonly scope: string = (release ??= packageVersion()),
  ) {
    this.directory = recordsDirectory(settings);
  }

  get(key: unknown): T | undefined {
    const name = this.nameOf(key);
    const file = join(this.directory, name);
    try {
      const content = readFileSync(file, 'utf8');
      const json = content.slice(CHECKSUM_LENGTH);
      if (!content.startsWith(sha256(name + json))) return undefined;
      markUsed(file);
      return JSON.parse(json) as T;
    } catch {
      return undefined;
    }
  }

  set(key: unknown, value: T): void {
    const name = this.nameOf(key);
    const file = join(this.directory, name);
    const temporary = temporaryNameFor(file);
    const json = JSON.stringify(value);
    makeRoomFor(file);
    try {
      writeFileSync(temporary, sha256(name + json) + json, { mode: 0o600 });
      renameSync(temporary, file);
    } catch (error) {
      throw withWrittenPath(file, error);
    }
  }

  private nameOf(key: unknown): string {
    return sha256(JSON.stringify([RECORD_FORMAT, this.scope, key]));
  }
}

/** Makes a cache file's folder, and clears away a directory that damage has left in its place. */
export function makeRoomFor(file: string): string {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  if (lstatSync(file, { throwIfNoEntry: false })?.isDirectory())
    rmSync(file, { recursive: true, force: true });
  return file;
}

/** Pruning goes by the time of last change. */
export function markUsed(path: string): void {
  const now = new Date();
  if (now.getTime() - statSync(path).mtimeMs > MARK_USE_EVERY_MS) utimesSync(path, now, now);
}
