import { lstatSync } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import pLimit from 'p-limit';
import { digestFile, expecting, sameDigest } from '../basics/digest.js';
import { RefusedError } from '../basics/errors.js';
import { writeFileAtomic } from '../basics/files.js';
import type { Logger, ProgressMeter } from '../basics/log.js';
import { plural } from '../basics/text.js';
import { formatBytes } from '../basics/units.js';
import type { Part } from '../format/artifact-index.js';
import { shortId } from '../format/names.js';
import { type Artifact, partFile } from './artifact.js';
import { ByteReader } from './byte-reader.js';
import { type RangeRequest, planRequests } from './plan-requests.js';
import { quoted } from './refusal.js';

const PARALLEL_REQUESTS = 8;
const NO_PROGRESS: ProgressMeter = { advance: () => undefined, finish: () => undefined };

/** Puts each part at `partFile(directory, part)`. A file appears there only once its bytes are those of the index. */
export async function fetchParts(
  artifact: Artifact,
  parts: readonly Part[],
  directory: string,
  log: Logger,
): Promise<{ downloadedBytes: number }> {
  await mkdir(directory, { recursive: true, mode: 0o700 });
  const missing: Part[] = [];
  for (const part of new Map(parts.map((part) => [part.sha256, part])).values()) {
    if (!(await keepIfSound(partFile(directory, part), part))) missing.push(part);
  }
  const requests = planRequests(missing);
  const downloadedBytes = requests.reduce((total, { length }) => total + length, 0);
  if (requests.length === 0) return { downloadedBytes };

  if (!artifact.onDisk)
    log.debug(
      `Fetching ${plural(missing.length, 'part')} in ${plural(requests.length, 'request')}, ${formatBytes(downloadedBytes)}.`,
    );
  const progress = artifact.onDisk ? NO_PROGRESS : log.progress('Downloading', downloadedBytes, formatBytes);
  const failure = new AbortController();
  // Every request has ended before a failure is reported, so that nothing writes to the directory afterwards.
  const limit = pLimit(PARALLEL_REQUESTS);
  const fetchOne = (request: RangeRequest): Promise<void> =>
    fetchRange(artifact, request, { directory, progress, signal: failure.signal }).catch((error: unknown) =>
      failure.abort(error),
    );
  await Promise.all(requests.map((request) => limit(fetchOne, request)));
  progress.finish();
  failure.signal.throwIfAborted();
  return { downloadedBytes };
}

async function keepIfSound(file: string, part: Part): Promise<boolean> {
  const status = lstatSync(file, { throwIfNoEntry: false });
  if (status === undefined) return false;
  if (status.isFile() && status.size === part.length && sameDigest(await digestFile(file), part)) return true;
  await rm(file, { recursive: true, force: true });
  return false;
}

async function fetchRange(
  artifact: Artifact,
  { offset, length, parts }: RangeRequest,
  { directory, progress, signal }: { directory: string; progress: ProgressMeter; signal: AbortSignal },
): Promise<void> {
  async function* download(): AsyncIterable<Buffer> {
    signal.throwIfAborted();
    for await (const chunk of artifact.readRange({ offset, length })) {
      signal.throwIfAborted();
      progress.advance(chunk.length);
      yield chunk;
    }
  }

  const reader = new ByteReader(download(), () =>
    refuseTarball(artifact, 'it is shorter than its index says'),
  );
  try {
    for (const part of parts) {
      await reader.skipTo(part.offset - offset);
      const fault = `the part ${quoted(part.root)} does not have the SHA-256 that its index gives`;
      const content = expecting(part, reader.stream(part.length), () => refuseTarball(artifact, fault));
      // No sync is needed: a part is checked again whenever it is used.
      await writeFileAtomic(partFile(directory, part), content, { mode: 0o600, durable: false });
    }
    // Reading to the end also lets the connection be used again.
    if (!(await reader.atEnd())) throw refuseTarball(artifact, 'the store sent more than was asked for');
  } finally {
    await reader.close();
  }
}

function refuseTarball({ index }: Artifact, fault: string): RefusedError {
  return new RefusedError(`Refused the tarball of release ${shortId(index.version)}: ${fault}.`, {
    advice: 'It is damaged or was tampered with. Build and push the release again to replace it.',
  });
}
