import { createReadStream } from 'node:fs';
import { mkdir, readdir, rename, rm, stat, truncate, utimes, writeFile } from 'node:fs/promises';
import { isAbsolute, join } from 'node:path';
import { z } from 'zod';
import type { Artifact } from '../artifact/artifact.js';
import { type Digested, sha256 } from '../basics/digest.js';
import { PupistryError } from '../basics/errors.js';
import { readFileIfExists, unlessMissing, writeFileAtomic } from '../basics/files.js';
import { tryLock, waitForLock } from '../basics/lock.js';
import { type ArtifactIndex, decodeIndex, encodeIndex } from '../format/artifact-index.js';
import { countSchema, sha256Schema, versionSchema } from '../format/names.js';
import { NewerFormatError, parseVersioned } from '../format/versioned.js';
import { cachePath } from '../settings/paths.js';
import type { Settings } from '../settings/schema.js';

const RECORD_FORMAT = 1;
const RECORD_FILE = 'last-build.json';
/** Locked while a build runs, and empty unless that build has yet to succeed. */
const ATTEMPT_FILE = 'attempt';
// A push may still be reading the tarball of an earlier build.
const SPARE_REPLACED_MS = 60 * 60 * 1000;
const BUILD_FIRST = 'Run "pupistry build" first.';

const surveySchema = z.object({
  /** Of a build without HieraCrypt: its branches and modules that have node files. */
  enrolled: z.array(z.string()),
  /** No other branch could have any. */
  everyBranch: z.boolean().default(false),
  /** Why some branches could not be looked at. */
  unread: z.string().nullable(),
  /** For each environment that has packages: the Hiera data that it holds in clear, public or not. */
  clear: z.array(
    z.object({
      environment: z.string(),
      files: z.array(
        z.object({
          path: z.string(),
          why: z.string(),
          original: z.string().optional(),
          advice: z.string().optional(),
        }),
      ),
    }),
  ),
});

const recordSchema = z.object({
  format: z.literal(RECORD_FORMAT),
  tarball: z.object({ sha256: sha256Schema, length: countSchema }),
  /** Base64 of the encoded index. It is kept here so that one rename replaces the whole record. */
  index: z.base64(),
  /** The live release that environments were carried over from, if any were. */
  basedOn: z.object({ channel: z.string(), version: versionSchema }).nullable(),
  workingTree: z.string().nullable().default(null),
  survey: surveySchema.nullable().default(null),
});

export type BuildBase = z.infer<typeof recordSchema>['basedOn'];

export type DataSurvey = z.infer<typeof surveySchema>;

export interface LocalBuild extends Artifact {
  tarballFile: string;
  tarball: Digested;
  basedOn: BuildBase;
  /** The environment that this build took from a working tree. The index also marks those that were carried over. */
  workingTree: string | null;
  /** Null for a build by a release that made none. */
  survey: DataSurvey | null;
}

/** Sites that share a cache each have a last build of their own, so that one is never pushed as another. */
export function buildDirectory(settings: Settings): string {
  const { puppetcode, sources, subdirectory } = settings.build;
  const repos = sources.map((source) => ({ ...source, subdirectory: source.subdirectory ?? undefined }));
  const site = [puppetcode, repos, ...(subdirectory === null ? [] : [subdirectory]), ...otherMarks(settings)];
  return join(cachePath(settings, 'builds'), sha256(JSON.stringify(site)).slice(0, 16));
}

/** What tells one site from another when it names no control repo: its store, or with no settings file the working directory. */
function otherMarks({ general, build, file }: Settings): unknown[] {
  if (build.puppetcode !== null || build.sources.length > 0) return [];
  return isAbsolute(file) ? [general.store_path, general.s3_bucket, general.s3_prefix] : [process.cwd()];
}

function builtTarballFile(settings: Settings, tarball: Pick<Digested, 'sha256'>): string {
  return join(buildDirectory(settings), `${tarball.sha256}.tar.gz`);
}

/**
 * Runs a build, which ends with `saveLastBuild`. If it fails or is killed, the build before it is withdrawn,
 * so that "build; push" can never publish older code as if it were new.
 */
export async function attemptBuild<T>(settings: Settings, build: () => Promise<T>): Promise<T> {
  const directory = buildDirectory(settings);
  const attemptFile = join(directory, ATTEMPT_FILE);
  const withdraw = (): Promise<void> => rm(join(directory, RECORD_FILE), { force: true });
  await mkdir(directory, { recursive: true, mode: 0o700 });
  const lock = await waitForLock(attemptFile, { timeoutSeconds: Infinity });
  try {
    if (await isUnfinished(attemptFile)) await withdraw();
    await writeFile(attemptFile, 'unfinished\n');
    return await build();
  } catch (error) {
    await withdraw();
    throw error;
  } finally {
    await lock?.release();
  }
}

async function isUnfinished(attemptFile: string): Promise<boolean> {
  return ((await unlessMissing(stat(attemptFile)))?.size ?? 0) > 0;
}

/** False while a build is still running: until it ends, the one before it stands. */
async function lastAttemptFailed(settings: Settings): Promise<boolean> {
  const attemptFile = join(buildDirectory(settings), ATTEMPT_FILE);
  const lock = (await isUnfinished(attemptFile)) ? await tryLock(attemptFile, { shared: true }) : undefined;
  try {
    return lock !== undefined && (await isUnfinished(attemptFile));
  } finally {
    await lock?.release();
  }
}

/** Makes a finished tarball the last build. It is moved, so it must be on the cache's file system. */
export async function saveLastBuild(
  settings: Settings,
  build: Pick<LocalBuild, 'tarballFile' | 'tarball' | 'index' | 'basedOn'> &
    Partial<Pick<LocalBuild, 'workingTree' | 'survey'>>,
): Promise<LocalBuild> {
  const { tarball, index, basedOn, workingTree = null, survey = null } = build;
  const directory = buildDirectory(settings);
  const record = {
    format: RECORD_FORMAT,
    tarball,
    index: encodeIndex(index).toString('base64'),
    basedOn,
    workingTree,
    survey,
  };
  const tarballFile = builtTarballFile(settings, tarball);
  await mkdir(directory, { recursive: true, mode: 0o700 });
  await rename(build.tarballFile, tarballFile);
  await touchCurrentTarball(settings);
  await writeFileAtomic(join(directory, RECORD_FILE), JSON.stringify(record), { mode: 0o600 });
  await unlessMissing(truncate(join(directory, ATTEMPT_FILE)));
  await removeOldTarballs(directory, tarballFile);
  return { ...artifactOnDisk(tarballFile, index), tarballFile, tarball, basedOn, workingTree, survey };
}

/** Undefined when nothing has been built, or the last attempt failed. */
export async function findLastBuild(settings: Settings): Promise<LocalBuild | undefined> {
  const content = await readFileIfExists(join(buildDirectory(settings), RECORD_FILE));
  if (content === undefined || (await lastAttemptFailed(settings))) return undefined;
  try {
    const name = 'the record of the last build';
    const { tarball, index, basedOn, workingTree, survey } = parseVersioned(content, {
      name,
      format: RECORD_FORMAT,
      schema: recordSchema,
    });
    const tarballFile = builtTarballFile(settings, tarball);
    await stat(tarballFile);
    return {
      ...artifactOnDisk(tarballFile, decodeIndex(Buffer.from(index, 'base64'))),
      tarballFile,
      tarball,
      basedOn,
      workingTree,
      survey,
    };
  } catch (cause) {
    throw damagedBuild(cause);
  }
}

export function damagedBuild(cause?: unknown): PupistryError {
  const message =
    cause instanceof NewerFormatError ? cause.message : 'The last build in the cache is damaged.';
  return new PupistryError(message, { advice: 'Run "pupistry build" again.', cause });
}

export async function readLastBuild(settings: Settings): Promise<LocalBuild> {
  const build = await findLastBuild(settings);
  if (build !== undefined) return build;
  const message = (await lastAttemptFailed(settings))
    ? 'The last build failed or was cut short, so there is no build to use.'
    : 'Nothing has been built yet.';
  throw new PupistryError(message, { advice: BUILD_FIRST });
}

export function artifactOnDisk(file: string, index: ArtifactIndex): Artifact {
  return {
    index,
    onDisk: true,
    readRange: ({ offset, length }) => createReadStream(file, { start: offset, end: offset + length - 1 }),
  };
}

/** Its time of grace starts when it is replaced, however long ago it was built. */
async function touchCurrentTarball(settings: Settings): Promise<void> {
  const record = await readFileIfExists(join(buildDirectory(settings), RECORD_FILE));
  const digest = /"sha256":"([0-9a-f]{64})"/.exec(record?.toString() ?? '')?.[1];
  const now = new Date();
  if (digest !== undefined)
    await unlessMissing(utimes(builtTarballFile(settings, { sha256: digest }), now, now));
}

async function removeOldTarballs(directory: string, current: string): Promise<void> {
  for (const name of await readdir(directory)) {
    const file = join(directory, name);
    if (name === RECORD_FILE || name === ATTEMPT_FILE || file === current) continue;
    const status = await unlessMissing(stat(file));
    if (status && Date.now() - status.mtimeMs > SPARE_REPLACED_MS)
      await rm(file, { recursive: true, force: true });
  }
}
