import { gzipSync } from 'node:zlib';
import { Header, type HeaderData, Pax } from 'tar';

/** A file's content, or any tar header with the content that follows it. */
export type ArchiveItem = string | Buffer | (HeaderData & { content?: string | Buffer });
export type ArchiveFiles = Record<string, ArchiveItem> | [string, ArchiveItem][];

/** Tar entries exactly as given, in order and without an end marker, so that they can be wrong in any way. */
export function tarEntries(files: ArchiveFiles) {
  const blocks = listed(files).flatMap(([path, item]) => {
    const { content = '', ...fields } =
      typeof item === 'string' || Buffer.isBuffer(item) ? { content: item } : item;
    const body = Buffer.from(content);
    const owner = { uid: 0, gid: 0, mtime: new Date(1e12) };
    const data: HeaderData = { path, type: 'File', mode: 0o644, size: body.length, ...owner, ...fields };
    const block = Buffer.alloc(512);
    const pax = new Header(data).encode(block) ? [new Pax(data).encode()] : [];
    return [...pax, block, body, Buffer.alloc(-body.length & 511)];
  });
  return Buffer.concat(blocks);
}

export function tarArchive(files: ArchiveFiles) {
  return Buffer.concat([tarEntries(files), Buffer.alloc(1024)]);
}

export function tarball(files: ArchiveFiles) {
  return gzipSync(tarArchive(files));
}

/** A release as the Forge serves it: one top directory, with a metadata.json unless `files` has its own. */
export function moduleArchive(slug: string, version: string, files: ArchiveFiles = {}) {
  const all = new Map([['metadata.json', JSON.stringify({ name: slug, version })], ...listed(files)]);
  return tarball([...all].map(([path, item]) => [`${slug}-${version}/${path}`, item]));
}

function listed(files: ArchiveFiles): [string, ArchiveItem][] {
  return Array.isArray(files) ? files : Object.entries(files);
}
