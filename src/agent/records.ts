import type { z } from 'zod';
import { readUpTo } from '../basics/bounded-read.js';
import { PupistryError, errorCode } from '../basics/errors.js';
import { writeFileAtomic } from '../basics/files.js';
import { MiB } from '../basics/units.js';
import { NODE_FORMAT } from '../format/node-state.js';
import { NewerFormatError, parseVersioned } from '../format/versioned.js';

const LARGEST_RECORD = 64 * MiB;

export type Reading<T> = { status: 'found'; value: T; text: string } | { status: 'missing' | 'damaged' };

/** Reads one of the node's JSON files. A newer format throws, so that no caller takes it for damage. */
export async function readRecord<T>(
  file: string,
  schema: z.ZodType<T>,
  largest = LARGEST_RECORD,
): Promise<Reading<T>> {
  try {
    const text = await readBounded(file, largest);
    const value = parseVersioned(text, { name: file, format: NODE_FORMAT, schema });
    return { status: 'found', value, text };
  } catch (error) {
    // Exit code 3 is for what the store sent.
    if (error instanceof NewerFormatError) throw new PupistryError(error.message, { advice: error.advice });
    if (errorCode(error) === 'ENOENT') return { status: 'missing' };
    if (error instanceof PupistryError || errorCode(error) === 'EIO') return { status: 'damaged' };
    throw error;
  }
}

/** For files that only inform, and start afresh when damaged. */
export async function readRecordOrNull<T>(
  file: string,
  schema: z.ZodType<T>,
  largest?: number,
): Promise<T | null> {
  const reading = await readRecord(file, schema, largest);
  return reading.status === 'found' ? reading.value : null;
}

export function writeRecord(file: string, value: object, { durable = true } = {}): Promise<void> {
  const text = `${JSON.stringify({ format: NODE_FORMAT, ...value })}\n`;
  return writeFileAtomic(file, text, { mode: 0o600, durable });
}

async function readBounded(file: string, largest: number): Promise<string> {
  const bytes = await readUpTo(file, largest);
  if (bytes.length > largest) throw new PupistryError(`${file} is too large.`);
  return bytes.toString();
}
