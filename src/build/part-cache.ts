import { mkdirSync } from 'node:fs';
import { partFile } from '../artifact/artifact.js';
import { PART_LAYOUT, type PartEntries, writePart } from '../artifact/part-writer.js';
import { digestFileSync, sameDigest } from '../basics/digest.js';
import type { Part } from '../format/artifact-index.js';
import { cachePath } from '../settings/paths.js';
import type { Settings } from '../settings/schema.js';
import { RecordCache, markUsed } from '../sources/record-cache.js';

export interface CachedPart<Notes> {
  part: Part;
  /** What was learned while its entries were read. */
  notes: Notes;
}

export interface PartRecipe<Notes> extends Pick<Part, 'kind' | 'root'> {
  /** With the kind and the root, everything that decides the part's bytes. */
  inputs: unknown;
  /** Called only if the cache lacks the part. `notes` is read after the entries. */
  read(): { entries: PartEntries; notes: Notes };
}

export function partsDirectory(settings: Settings): string {
  return cachePath(settings, 'built-parts');
}

/** Compressed parts, so that a build compresses only what has changed. */
export class PartCache {
  private readonly directory: string;
  private readonly records: RecordCache<CachedPart<unknown>>;
  /** How many parts were not found. */
  written = 0;

  constructor(settings: Settings) {
    this.directory = partsDirectory(settings);
    this.records = new RecordCache(settings);
    mkdirSync(this.directory, { recursive: true, mode: 0o700 });
  }

  async obtain<Notes>(recipe: PartRecipe<Notes>): Promise<CachedPart<Notes>> {
    const key = ['part', PART_LAYOUT, recipe.kind, recipe.root, recipe.inputs];
    const known = this.records.get(key) as CachedPart<Notes> | undefined;
    if (known !== undefined && holdsPart(this.directory, known.part)) return known;
    const { entries, notes } = recipe.read();
    const made = { part: await writePart(recipe, entries, this.directory), notes };
    this.records.set(key, made);
    this.written += 1;
    return made;
  }
}

/** Whether the cache has this part's bytes. It marks them as used, so that they are not pruned. */
export function holdsPart(directory: string, part: Part): boolean {
  const file = partFile(directory, part);
  try {
    markUsed(file);
    return sameDigest(digestFileSync(file), part);
  } catch {
    return false;
  }
}
