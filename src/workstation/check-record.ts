// Which builds have passed a full "pupistry check". The check writes it, and push reads it.
import { mkdir, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import * as z from 'zod';
import { PupistryError } from '../basics/errors.js';
import { readFileIfExists, syncDirectory, writeFileAtomic } from '../basics/files.js';
import { waitForLock } from '../basics/lock.js';
import { versionSchema } from '../format/names.js';
import { NewerFormatError, parseVersioned } from '../format/versioned.js';
import type { Context } from '../settings/context.js';
import { cachePath } from '../settings/paths.js';
import type { Settings } from '../settings/schema.js';
import { buildDirectory } from './last-build.js';

const RECORD_FORMAT = 1;
const recordSchema = z.object({
  format: z.literal(RECORD_FORMAT),
  version: versionSchema,
  earlier: z.array(versionSchema).default([]),
});
/** Jobs that share a cache each check a build of their own. */
const MOST_VERSIONS = 20;

/** One for each site, as with the last build. */
function recordFile(settings: Settings): string {
  return join(cachePath(settings, 'checks'), `${basename(buildDirectory(settings))}.json`);
}

export async function hasPassedCheck(settings: Settings, version: string): Promise<boolean> {
  return (await readPassed(settings)).includes(version);
}

/** Newest first. A damaged record vouches for nothing. */
async function readPassed(settings: Settings): Promise<string[]> {
  const content = await readFileIfExists(recordFile(settings));
  if (content === undefined) return [];
  try {
    const name = 'the record of the last check';
    const { version, earlier } = parseVersioned(content, {
      name,
      format: RECORD_FORMAT,
      schema: recordSchema,
    });
    return [version, ...earlier];
  } catch (cause) {
    if (cause instanceof NewerFormatError)
      throw new PupistryError(cause.message, { advice: cause.advice, cause });
    return [];
  }
}

async function writePassed(file: string, [version, ...earlier]: readonly string[]): Promise<void> {
  if (version !== undefined)
    return writeFileAtomic(file, JSON.stringify({ format: RECORD_FORMAT, version, earlier }), {
      mode: 0o600,
    });
  await rm(file, { force: true });
  await syncDirectory(dirname(file));
}

/**
 * Runs a check. The build's record is withdrawn first, so one that fails or is killed leaves none. One that passes without
 * being full leaves the build as it found it.
 */
export async function attemptCheck<T extends { passed: boolean; full: boolean }>(
  { settings, log }: Context,
  version: string,
  check: () => Promise<T>,
): Promise<T> {
  const file = recordFile(settings);
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  const lock = await waitForLock(`${file}.lock`, {
    timeoutSeconds: Infinity,
    onWait: () => log.info('Waiting for another check of this site.'),
  });
  try {
    const passed = await readPassed(settings);
    const others = passed.filter((each) => each !== version);
    await writePassed(file, others);
    const result = await check();
    if (result.passed && (result.full || passed.includes(version)))
      await writePassed(file, [version, ...others].slice(0, MOST_VERSIONS));
    return result;
  } finally {
    await lock?.release();
  }
}
