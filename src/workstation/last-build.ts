import { createReadStream } from 'node:fs';
import { mkdir, readdir, rename, rm, stat, truncate, utimes, writeFile } from 'node:fs/promises';
import { isAbsolute, join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import * as z from 'zod';
import type { Artifact } from '../artifact/artifact.js';
import { type Digested, sha256 } from '../basics/digest.js';
import { PupistryError } from '../basics/errors.js';
import { readFileIfExists, unlessMissing, writeFileAtomic } from '../basics/files.js';
import { tryLock, waitForLock } from '../basics/lock.js';
import { settleAll } from '../basics/tasks.js';
import { type ArtifactIndex, checkIndex, decodeIndex } from '../format/artifact-index.js';
import { countSchema, sha256Schema, versionSchema } from '../format/names.js';
import { NewerFormatError, parseVersioned } from '../format/versioned.js';
import { cachePath } from '../settings/paths.js';
import type { Settings } from '../settings/schema.js';

const RECORD_FORMAT = 1;
/** A release that knows nothing of stand-ins would push them, so it must refuse the record. */
const WITH_STAND_INS = 2;
const RECORD_FILE = 'last-build.json';
/** Locked while a build runs, and empty unless that build has yet to succeed. */
const ATTEMPT_FILE = 'attempt';
/** A copy of each build's record, named after its version. */
const KEPT_FILE = /^[0-9a-f]{32}\.json$/;
// A push may still be reading the tarball of an earlier build, or be about to name it.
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
  format: z.literal([RECORD_FORMAT, WITH_STAND_INS]),
  tarball: z.object({ sha256: sha256Schema, length: countSchema }),
  /** Base64 of the encoded index. It is kept here so that one rename replaces the whole record. */
  index: z.string(),
  /** The index's, which earlier releases did not repeat here. */
  version: versionSchema.optional(),
  /** The live release that environments were carried over from, if any were. */
  basedOn: z.object({ channel: z.string(), version: versionSchema }).nullable(),
  workingTree: z.string().nullable().default(null),
  survey: surveySchema.nullable().default(null),
  named: z.array(z.string()).default([]),
  standIns: z.string().nullable().default(null),
  /** Higher for each build in the directory, whatever the clock does. */
  serial: countSchema.default(0),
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
  /** The environments that `build --environment` named. Empty for a full build. */
  named: string[];
  /** Why its secrets are stand-ins, if they are. */
  standIns: string | null;
}

/** `outdated`: a later build took over its work, and was pushed. */
export type BuildFate = 'pushed' | 'outdated';

/** A busy cache keeps dozens of builds, and most of their indexes are never needed. */
export interface KeptBuild extends Omit<LocalBuild, keyof Artifact> {
  version: string;
  serial: number;
  fate: BuildFate | undefined;
  /** Throws if its index is damaged. */
  open(): LocalBuild;
  /** Its index, checked only by gzip, which is enough to compare it with another. Undefined if it is damaged. */
  peek(): ArtifactIndex | undefined;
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
  const withdraw = async (): Promise<void> => {
    await touchLastBuild(settings);
    await rm(join(directory, RECORD_FILE), { force: true });
  };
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
    Partial<Pick<LocalBuild, 'workingTree' | 'survey' | 'named' | 'standIns'>>,
): Promise<LocalBuild> {
  const { tarball, index, basedOn, workingTree = null, survey = null, named = [], standIns = null } = build;
  const directory = buildDirectory(settings);
  const kept = await keptBuilds(settings);
  const record = {
    format: standIns === null ? RECORD_FORMAT : WITH_STAND_INS,
    tarball,
    index: encodeAfter(kept.at(-1), index).toString('base64'),
    version: index.version,
    basedOn,
    workingTree,
    survey,
    named,
    standIns,
    serial: (kept.at(-1)?.serial ?? 0) + 1,
  };
  const tarballFile = builtTarballFile(settings, tarball);
  await mkdir(directory, { recursive: true, mode: 0o700 });
  await rename(build.tarballFile, tarballFile);
  await touchLastBuild(settings);
  // A version that comes back after other builds is a change of its own, even if it was pushed once.
  if (kept.at(-1)?.version !== index.version) await rm(fateFile(settings, index), { force: true });
  await writeFileAtomic(join(directory, `${index.version}.json`), JSON.stringify(record), { mode: 0o600 });
  await writeFileAtomic(join(directory, RECORD_FILE), JSON.stringify(record), { mode: 0o600 });
  await unlessMissing(truncate(join(directory, ATTEMPT_FILE)));
  await removeOldBuilds(directory, [
    tarballFile,
    join(directory, `${index.version}.json`),
    fateFile(settings, index),
  ]);
  return {
    ...artifactOnDisk(tarballFile, index),
    tarballFile,
    tarball,
    basedOn,
    workingTree,
    survey,
    named,
    standIns,
  };
}

/** A build refuses an index that readers would refuse. One that names just what the last one did needs no new check. */
function encodeAfter(last: KeptBuild | undefined, index: ArtifactIndex): Buffer {
  const named = ({ modules, environments }: ArtifactIndex): string =>
    JSON.stringify([modules, environments.map((environment) => ({ ...environment, commit: '' }))]);
  const before = last?.peek();
  if (before === undefined || named(before) !== named(index)) checkIndex(index);
  return gzipSync(JSON.stringify(index));
}

function peekAt(encoded: Buffer): ArtifactIndex | undefined {
  try {
    return JSON.parse(gunzipSync(encoded).toString()) as ArtifactIndex;
  } catch {
    return undefined;
  }
}

/** Undefined when nothing has been built, or the last attempt failed. */
export async function findLastBuild(settings: Settings): Promise<LocalBuild | undefined> {
  const content = await readFileIfExists(join(buildDirectory(settings), RECORD_FILE));
  if (content === undefined || (await lastAttemptFailed(settings))) return undefined;
  try {
    return (await openRecord(settings, content)).open();
  } catch (cause) {
    throw damagedBuild(cause);
  }
}

/** The last build and those that it replaced, oldest first. One that is half removed, or has a damaged record, is not kept. */
export async function keptBuilds(settings: Settings): Promise<KeptBuild[]> {
  const directory = buildDirectory(settings);
  const names = ((await unlessMissing(readdir(directory))) ?? []).filter((name) => KEPT_FILE.test(name));
  // The last build has no copy if an earlier release made it.
  const found = await settleAll(
    [...names, RECORD_FILE].map((name) => readKept(settings, join(directory, name))),
  );
  const builds = new Map<string, KeptBuild>();
  for (const build of found) if (build && !builds.has(build.version)) builds.set(build.version, build);
  return [...builds.values()].sort((one, other) => one.serial - other.serial);
}

async function readKept(settings: Settings, file: string): Promise<KeptBuild | undefined> {
  const content = await readFileIfExists(file);
  const build = content && (await openRecord(settings, content).catch(() => undefined));
  if (build === undefined) return undefined;
  const fate = (await readFileIfExists(fateFile(settings, build)))?.toString();
  // An earlier release did not note what it pushed.
  const untracked = build.serial === 0 ? 'outdated' : undefined;
  return { ...build, fate: fate === 'pushed' || fate === 'outdated' ? fate : untracked };
}

export function settleBuild(settings: Settings, version: string, fate: BuildFate): Promise<void> {
  return writeFileAtomic(fateFile(settings, { version }), fate, { mode: 0o600, durable: false });
}

/** Each build, an unchanged one too, gives its files one time, and only a push then writes its fate. */
export async function wasPushedSinceBuilt(
  settings: Settings,
  { index, tarballFile }: LocalBuild,
): Promise<boolean> {
  const [fate, tarball] = await Promise.all(
    [fateFile(settings, index), tarballFile].map((file) => unlessMissing(stat(file))),
  );
  const isPushed = String(await readFileIfExists(fateFile(settings, index))) === 'pushed';
  return isPushed && fate !== undefined && tarball !== undefined && fate.mtimeMs > tarball.mtimeMs;
}

function fateFile(settings: Settings, { version }: { version: string }): string {
  return join(buildDirectory(settings), `${version}.fate`);
}

async function openRecord(settings: Settings, content: Buffer): Promise<Omit<KeptBuild, 'fate'>> {
  const name = 'the record of the last build';
  const record = parseVersioned(content, { name, format: WITH_STAND_INS, schema: recordSchema });
  const { tarball, basedOn, workingTree, survey, named, standIns, serial } = record;
  const tarballFile = builtTarballFile(settings, tarball);
  await stat(tarballFile);
  const described = { tarballFile, tarball, basedOn, workingTree, survey, named, standIns };
  const encoded = Buffer.from(record.index, 'base64');
  const open = (): LocalBuild => ({
    ...artifactOnDisk(tarballFile, decodeIndex(encoded)),
    ...described,
  });
  return {
    ...described,
    version: record.version ?? open().index.version,
    serial,
    open,
    peek: () => peekAt(encoded),
  };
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
async function touchLastBuild(settings: Settings): Promise<void> {
  const directory = buildDirectory(settings);
  const build = await readKept(settings, join(directory, RECORD_FILE));
  if (build === undefined) return;
  const now = new Date();
  for (const file of [build.tarballFile, join(directory, `${build.version}.json`), fateFile(settings, build)])
    await unlessMissing(utimes(file, now, now));
}

async function removeOldBuilds(directory: string, current: readonly string[]): Promise<void> {
  for (const name of await readdir(directory)) {
    const file = join(directory, name);
    if (name === RECORD_FILE || name === ATTEMPT_FILE || current.includes(file)) continue;
    const status = await unlessMissing(stat(file));
    if (status && Date.now() - status.mtimeMs > SPARE_REPLACED_MS)
      await rm(file, { recursive: true, force: true });
  }
}
