import { writeFileSync } from 'node:fs';
import { partFile } from '../../artifact/artifact.js';
import { sha256 } from '../../basics/digest.js';
import type { Part } from '../../format/artifact-index.js';
import { makePackagePart } from '../../hieracrypt/package-part.js';
import type { Settings } from '../../settings/schema.js';
import { RecordCache } from '../../sources/record-cache.js';
import { holdsPart, partsDirectory } from '../part-cache.js';

/** Starts the key of a package that holds more than files as they are committed. */
export const WITH_SECRETS = 'secrets-';

/**
 * Ciphertext that was made here, by plaintext and recipient. It keeps a package the same until it is live.
 * Its keys would let someone test a guess at a secret: they never leave the cache.
 */
export class PackageCache {
  private readonly directory: string;
  private readonly records: RecordCache<Part>;
  private readonly sound = new Map<string, Part>();

  constructor(settings: Settings) {
    this.directory = partsDirectory(settings);
    // Its own scope, so that upgrading Pupistry does not send every node a new package.
    this.records = new RecordCache(settings, 'hieracrypt package 1');
  }

  find(key: string): Part | undefined {
    const checked = this.sound.get(key);
    if (checked !== undefined) return checked;
    const part = this.records.get(key);
    if (part === undefined || !holdsPart(this.directory, part)) return undefined;
    this.sound.set(key, part);
    return part;
  }

  /** For a build that cannot decrypt. It is no ciphertext at all, so no key opens it. */
  standIn(root: string, key: string): Part {
    const own = `stand-in for ${key}`;
    // The key rests on random revisions or on ciphertext, so its digest lets nobody test a guess.
    if (this.find(own) === undefined)
      this.add(own, makePackagePart(root, Buffer.from(`A stand-in, with no data: ${sha256(key)}\n`)));
    return this.find(own) as Part;
  }

  /** The name is new each time, and the record comes last, so a file that is cut short is never found. */
  add(key: string, { part, bytes }: { part: Part; bytes: Buffer }): void {
    writeFileSync(partFile(this.directory, part), bytes, { mode: 0o600 });
    this.records.set(key, part);
    this.sound.set(key, part);
  }
}
