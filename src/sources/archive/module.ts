import { readSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { type TreeEntry, smallContent } from '../../artifact/tree-entry.js';
import { PupistryError, RefusedError } from '../../basics/errors.js';
import { readChunks } from '../../basics/file-chunks.js';
import { MiB } from '../../basics/units.js';
import type { ResolvedModule } from '../resolved-module.js';
import { type ArchiveKind, moduleLayout } from './layout.js';
import type { Member } from './members.js';
import { type DownloadSession, notCached } from './session.js';
import { unpack } from './unpack.js';

/** Raise it whenever the same archive would give other entries. */
const LAYOUT_FORMAT = 1;
const LARGEST_BUFFERED_FILE = 1 * MiB;

export interface ModuleArchive {
  kind: ArchiveKind;
  /** How messages name it. */
  label: string;
  sha256: string;
  /** Puts it in the cache anew, and returns the SHA-256 of what the source gave this time. */
  fetchAgain(): Promise<string>;
}

/** The content half of a resolved module, for an archive that is in the cache. */
export function archiveContent(
  session: DownloadSession,
  archive: ModuleArchive,
): Pick<ResolvedModule, 'sha256' | 'contentKey' | 'entries' | 'metadata'> {
  session.cache.take(archive.sha256);
  return {
    sha256: archive.sha256,
    contentKey: `${archive.kind}:${LAYOUT_FORMAT}:${archive.sha256}`,
    entries: () => archiveEntries(session, archive),
    metadata: () =>
      session.once(['metadata', archive.kind, archive.sha256], () =>
        session.unpacking(readMetadata, session, archive),
      ),
  };
}

async function readMetadata(session: DownloadSession, archive: ModuleArchive): Promise<Buffer | undefined> {
  for await (const entry of archiveEntries(session, archive)) {
    if (entry.path === 'metadata.json') return smallContent(entry);
  }
  return undefined;
}

async function* archiveEntries(session: DownloadSession, archive: ModuleArchive): AsyncGenerator<TreeEntry> {
  const spool = await session.cache.openSpool();
  try {
    const { members, warnings } = await unpackModule(session, archive, spool);
    for (const warning of warnings) session.warnOnce(`${archive.label}: ${warning}`);
    for (const [path, member] of members) yield entryFor(path, member, spool);
  } finally {
    await spool.close();
  }
}

async function unpackModule(
  session: DownloadSession,
  archive: ModuleArchive,
  spool: FileHandle,
): Promise<ReturnType<typeof moduleLayout>> {
  const file = (await session.cache.openArchive(archive.sha256)) ?? (await repair(session, archive));
  try {
    return moduleLayout(archive.kind, await unpack(file, spool));
  } catch (cause) {
    if (!(cause instanceof RefusedError)) throw cause;
    session.cache.refuse(archive.sha256);
    throw new PupistryError(`${archive.label}: ${cause.message}`, {
      advice:
        'Check that the source gives a whole .tar.gz or .tar file, and not a zip file or a login page. ' +
        'If it does, use another release of the module, or have its publisher repair this one.',
      cause,
    });
  } finally {
    await file.close();
  }
}

async function repair(session: DownloadSession, archive: ModuleArchive): Promise<FileHandle> {
  if (session.offline) throw notCached(`An undamaged copy of ${archive.label}`);
  await session.once(['repair', archive.sha256], () => {
    session.log.warn(`The cached copy of ${archive.label} is damaged or gone. Fetching it again.`);
    return archive.fetchAgain();
  });
  const file = await session.cache.openArchive(archive.sha256);
  if (file !== undefined) return file;
  session.cache.refuse(archive.sha256);
  throw new PupistryError(`${archive.label} has changed at its source since it was looked up.`, {
    advice: 'Run the command again.',
  });
}

function entryFor(path: string, member: Member, spool: FileHandle): TreeEntry {
  if (member.type !== 'file') return { ...member, path };
  const { executable, size, offset } = member;
  if (size > LARGEST_BUFFERED_FILE) {
    return { type: 'file', path, executable, size, content: readChunks(spool, offset, size) };
  }
  // Most files are tiny and were written a moment ago: a trip to the thread pool costs more than the read.
  const content = Buffer.alloc(size);
  readSync(spool.fd, content, 0, size, offset);
  return { type: 'file', path, executable, size, content };
}
