// What a package holds before it is encrypted: a tar.gz of data files, and a record of the facts that chose them.
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { refuseArchive, refuseEntry } from '../artifact/refusal.js';
import { readTar } from '../artifact/tar-reader.js';
import { encodeHeader, endMarker, paddingAfter } from '../artifact/tar-writer.js';
import { wholeFile } from '../artifact/tree-entry.js';
import { parentOf } from '../artifact/tree-shape.js';
import { KiB } from '../basics/units.js';
import {
  type Cipher,
  GEM_DATADIR,
  PACKAGE_FORMAT,
  type PackageRecord,
  packageRecordSchema,
} from '../format/data-package.js';
import { isInnerPath } from '../format/names.js';
import { parseVersioned } from '../format/versioned.js';
import type { NodeData } from './node-data.js';
import { LARGEST_PACKAGE, inflateWithin } from './package-part.js';

const RECORD_NAME = '.hieracrypt.json';
/** The exact compressed size would tell one guess at a secret from another. */
const PADDED_TO = 1 * KiB;

interface Addressee {
  name: string;
  cipher: Cipher;
}

export function packContent({ files, record }: NodeData, { name, cipher }: Addressee): Buffer {
  const top = cipher === 'smime' ? `${gemDirectory(name)}/` : '';
  const placed = (path: string): string =>
    cipher === 'smime' && path.startsWith(`${GEM_DATADIR}/`)
      ? top + path.slice(GEM_DATADIR.length + 1)
      : path;
  const blocks: Buffer[] = [];
  const directories = new Set(['']);
  function addDirectory(path: string): void {
    if (directories.has(path)) return;
    addDirectory(parentOf(path));
    directories.add(path);
    blocks.push(encodeHeader({ type: 'directory', path }));
  }
  function addFile(path: string, content: Buffer): void {
    addDirectory(parentOf(path));
    blocks.push(
      encodeHeader({ type: 'file', path, size: content.length }),
      content,
      paddingAfter(content.length),
    );
  }
  if (record !== undefined) addFile(top + RECORD_NAME, Buffer.from(JSON.stringify(record)));
  for (const [path, content] of files) addFile(placed(path), content);
  const packed = gzipSync(Buffer.concat([...blocks, endMarker()]));
  // GNU gzip ignores zeros after its data. The gem's nodes may have another.
  return cipher === 'age'
    ? Buffer.concat([packed], Math.ceil(packed.length / PADDED_TO) * PADDED_TO)
    : packed;
}

export async function unpackContent(plaintext: Buffer, { name, cipher }: Addressee): Promise<NodeData> {
  const archive = inflateWithin(plaintext, LARGEST_PACKAGE);
  if (archive === undefined) throw refuseArchive(`the package of ${name} is damaged, or too large`);
  const top = cipher === 'smime' ? `${gemDirectory(name)}/` : '';
  const files = new Map<string, Buffer>();
  let record: PackageRecord | undefined;
  for await (const entry of readTar(Readable.from([archive]), { endMarker: true })) {
    if (entry.type === 'directory') continue;
    if (entry.type !== 'file' || !isInnerPath(entry.path))
      throw refuseEntry(entry.path, `is in the package of ${name}, and is not a plain file inside it`);
    const content = await wholeFile(entry);
    if (entry.path === top + RECORD_NAME) record = parsePackageRecord(content);
    else if (top !== '' && entry.path.startsWith(top))
      files.set(`${GEM_DATADIR}/${entry.path.slice(top.length)}`, content);
    else files.set(entry.path, content);
  }
  return { files, record };
}

export function parsePackageRecord(content: Buffer): PackageRecord {
  return parseVersioned(content, {
    name: 'the HieraCrypt package',
    format: PACKAGE_FORMAT,
    schema: packageRecordSchema,
  });
}

/** A gem node unpacks its package in the environment, and renames this directory to its datadir. */
function gemDirectory(node: string): string {
  return `hieracrypt.${node}`;
}
