// Replaces the files that the bootstrap script installed. The checksums are the caller's word, never the store's.
import { existsSync } from 'node:fs';
import { chmod, readdir, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { digestFile } from '../basics/digest.js';
import { PupistryError, RefusedError, UsageError, messageOf } from '../basics/errors.js';
import {
  TEMPORARY_MARK,
  syncDirectory,
  unlessMissing,
  withTemporaryDirectory,
  writeFileAtomic,
} from '../basics/files.js';
import { packageVersion, singleFile } from '../basics/package-files.js';
import { runProgram } from '../basics/program.js';
import { LARGEST_PUBLISHED_FILE, bootstrapKeys } from '../format/bootstrap-record.js';
import { sha256Schema } from '../format/names.js';
import type { Context } from '../settings/context.js';
import { withStore } from '../store/open.js';
import type { Store } from '../store/store.js';

const ABANDONED_MS = 86_400_000;

export interface Wanted {
  agent?: string | undefined;
  runtime?: string | undefined;
}

export async function upgradeNode(
  context: Context,
  wanted: Wanted,
): Promise<{ changed: boolean; version: string }> {
  const { agent, runtime } = installedFiles(wanted);
  const directory = dirname(agent);
  await clearAbandoned(directory);
  const changed = await withTemporaryDirectory(async (work) => {
    const [newAgent, newRuntime] = await withStore(context, 'node', async (store) => [
      await fetchIfOther(store, wanted.agent, agent, work),
      await fetchIfOther(store, wanted.runtime, runtime, work),
    ]);
    if (newAgent === undefined && newRuntime === undefined) return false;
    await tryOut(newRuntime ?? process.execPath, newAgent ?? agent, context.settings.file);
    // Node.js first: an old agent runs on a new one more surely than the other way round.
    if (newRuntime !== undefined) await rename(newRuntime, runtime);
    if (newAgent !== undefined) await rename(newAgent, agent);
    await syncDirectory(directory);
    return true;
  }, directory);
  return { changed, version: packageVersion() };
}

function installedFiles(wanted: Wanted): { agent: string; runtime: string } {
  const digests = [wanted.agent, wanted.runtime].filter((digest) => digest !== undefined);
  if (digests.length === 0 || !digests.every((digest) => sha256Schema.safeParse(digest).success)) {
    throw new UsageError('--agent or --runtime must be a SHA-256, as 64 lower-case hex digits.', {
      advice: '"pupistry bootstrap --publish" prints them.',
    });
  }
  const agent = singleFile()?.path;
  if (agent === undefined) {
    throw new UsageError('This Pupistry was not installed by the bootstrap script.', {
      advice: 'Upgrade it with npm.',
    });
  }
  const runtime = join(dirname(agent), 'node');
  if (wanted.runtime === undefined || existsSync(runtime)) return { agent, runtime };
  throw new UsageError("This node uses the system's Node.js.", {
    advice: 'Upgrade that with its package manager.',
  });
}

/** The checked download; undefined if what is installed will do. */
async function fetchIfOther(
  store: Store,
  sha256: string | undefined,
  installed: string,
  work: string,
): Promise<string | undefined> {
  if (sha256 === undefined || (await digestFile(installed)).sha256 === sha256) return undefined;
  const [key, file] = [bootstrapKeys.file(sha256), join(work, basename(installed))];
  const advice = 'Run "pupistry bootstrap --publish" with the release that has this checksum.';
  if ((await store.head(key)) === undefined)
    throw new PupistryError(`${store.location} has no ${key}.`, { advice });
  await writeFileAtomic(file, store.stream(key, { maxBytes: LARGEST_PUBLISHED_FILE }), { mode: 0o600 });
  if ((await digestFile(file)).sha256 !== sha256)
    throw new RefusedError(`${key} in the store has another SHA-256.`, { advice });
  await chmod(file, (await stat(installed)).mode);
  return file;
}

/** An agent that cannot read this node's settings and state could never be sent its own repair. */
async function tryOut(node: string, agent: string, settingsFile: string): Promise<void> {
  const fault = await runProgram(node, [agent, 'status', '--json', '--config', settingsFile], {
    timeoutSeconds: 120,
  }).then(
    ({ exitCode, stdout, stderr }) =>
      exitCode === 0 && stdout.toString().startsWith('{') ? undefined : stderr.trim().slice(-500),
    messageOf,
  );
  if (fault === undefined) return;
  throw new PupistryError(
    `The new files fail "pupistry status" on this node, so the old ones stay. ${fault}`.trim(),
  );
}

/** What a killed upgrade left. */
async function clearAbandoned(directory: string): Promise<void> {
  for (const name of (await readdir(directory)).filter((entry) => entry.startsWith(TEMPORARY_MARK))) {
    const status = await unlessMissing(stat(join(directory, name)));
    if (status && Date.now() - status.mtimeMs > ABANDONED_MS)
      await rm(join(directory, name), { recursive: true, force: true });
  }
}
