// What a workstation remembers about one store.
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import * as z from 'zod';
import { sha256 } from '../basics/digest.js';
import { PupistryError } from '../basics/errors.js';
import { readFileIfExists, writeFileAtomic } from '../basics/files.js';
import { waitForLock } from '../basics/lock.js';
import { parseSignersList } from '../format/signers-list.js';
import { type TrustMemory, emptyTrustMemory, trustMemorySchema } from '../format/trust-memory.js';
import { NewerFormatError, parseVersioned } from '../format/versioned.js';
import { cachePath } from '../settings/paths.js';
import type { Settings } from '../settings/schema.js';
import { raiseFloors } from '../trust/floors.js';

const MEMORY_FORMAT = 1;
const fileSchema = trustMemorySchema.extend({ format: z.literal(MEMORY_FORMAT) });

export function storeId({ general }: Settings, location: string): string {
  return sha256(JSON.stringify([general.store_path === null ? general.s3_endpoint : null, location])).slice(
    0,
    16,
  );
}

export function memoryFile(settings: Settings, location: string): string {
  return join(cachePath(settings, 'trust'), `${storeId(settings, location)}.json`);
}

export async function readMemory(file: string): Promise<TrustMemory> {
  const content = await readFileIfExists(file);
  if (content === undefined) return emptyTrustMemory();
  try {
    return trustMemorySchema.parse(
      parseVersioned(content, { name: file, format: MEMORY_FORMAT, schema: fileSchema }),
    );
  } catch (cause) {
    if (cause instanceof NewerFormatError) throw cause;
    throw new PupistryError(
      `${file}, this workstation's record of what it has seen in the store, is damaged.`,
      {
        advice: 'Delete it, then check with "pupistry history" that the live release is the one you expect.',
        cause,
      },
    );
  }
}

/** Saves the change from `before` to `after`, keeping what another command learnt meanwhile. */
export async function saveMemory(file: string, before: TrustMemory, after: TrustMemory): Promise<void> {
  if (JSON.stringify(before) === JSON.stringify(after)) return;
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  const lock = await waitForLock(`${file}.lock`, { timeoutSeconds: 60 });
  if (lock === undefined) throw new PupistryError(`Another command has held ${file}.lock for a minute.`);
  try {
    const current = await readMemory(file);
    const learnt = current.floors.filter(
      (floor) => !before.floors.some(({ digest }) => digest === floor.digest),
    );
    const listLearnt =
      current.signers?.text !== before.signers?.text && sequenceOf(current) > sequenceOf(after);
    const merged: TrustMemory = {
      ...after,
      floors: raiseFloors([...after.floors, ...learnt]),
      signers: listLearnt ? current.signers : after.signers,
      keys: mergedKeys(before, current, after),
    };
    await writeFileAtomic(file, JSON.stringify({ format: MEMORY_FORMAT, ...merged }), { mode: 0o600 });
  } finally {
    await lock.release();
  }
}

function mergedKeys(before: TrustMemory, current: TrustMemory, after: TrustMemory): TrustMemory['keys'] {
  const keys = { ...after.keys };
  for (const [fingerprint, copies] of Object.entries(current.keys)) {
    const learnt = copies.filter((copy) => before.keys[fingerprint]?.includes(copy) !== true);
    keys[fingerprint] = [...new Set([...(keys[fingerprint] ?? []), ...learnt])];
  }
  return keys;
}

function sequenceOf({ signers }: TrustMemory): number {
  return signers === null ? -1 : parseSignersList(signers.text).sequence;
}
