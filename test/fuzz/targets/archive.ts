import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { open } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { readGemTarball } from '../../../src/artifact/gem-tarball.js';
import { readPart } from '../../../src/artifact/read-part.js';
import { type TarEntry, readTar } from '../../../src/artifact/tar-reader.js';
import { encodeHeader, endMarker, paddingAfter } from '../../../src/artifact/tar-writer.js';
import { type TreeEntry, wholeFile } from '../../../src/artifact/tree-entry.js';
import { writeTree } from '../../../src/artifact/write-tree.js';
import { sha256 } from '../../../src/basics/digest.js';
import { RefusedError } from '../../../src/basics/errors.js';
import { LIMITS } from '../../../src/format/limits.js';
import { isInnerPath } from '../../../src/format/names.js';
import { unpackContent } from '../../../src/hieracrypt/package-content.js';
import { moduleLayout } from '../../../src/sources/archive/layout.js';
import { unpack } from '../../../src/sources/archive/unpack.js';
import { type Edit, edited, pick, rareEdits } from '../generators/common.js';
import { ROOT, tarEntries } from '../generators/tar.js';
import { type Target, attempt, checkMessage } from '../target.js';

interface Input {
  reader: string;
  entries: string;
  /** To the compressed bytes. */
  edits: Edit[];
  chunkBytes: number;
}

type Entry = TreeEntry & { content?: Buffer };

const FOR_GNU_TAR = 60;
/** Where in an archive each reader's tree starts. */
const TOPS: Record<string, string> = { part: ROOT, gem: 'puppetcode', svn: '.' };
const trees = new WeakMap<Input, Record<string, string>>();

async function collect(entries: AsyncIterable<TarEntry>) {
  const all: Entry[] = [];
  for await (const entry of entries)
    all.push(entry.type === 'file' ? { ...entry, content: Buffer.from(await wholeFile(entry)) } : entry);
  return all;
}

/** The entries or the refusal, when the bytes arrive in pieces of this size. */
function readInChunks(tar: Buffer, size: number) {
  async function* chunks() {
    for (let start = 0; start < tar.length; start += size) yield tar.subarray(start, start + size);
  }
  return collect(readTar(chunks(), { endMarker: false })).catch(String);
}

function partOf(tar: Buffer, file: string, edits: Edit[] = []) {
  fs.writeFileSync(file, edited(gzipSync(tar, { level: 1 }), edits));
  const stored = { offset: 0, length: 1, sha256: '', size: tar.length, digest: sha256(tar) };
  return collect(readPart(file, { kind: 'module', root: ROOT, ...stored }));
}

async function moduleOf(kind: 'forge' | 'tarball' | 'svn', file: string): Promise<Entry[]> {
  const [archive, spool] = [await open(file), await open(`${file}.spool`, 'w+')];
  try {
    const { members, warnings } = moduleLayout(kind, await unpack(archive, spool));
    for (const warning of warnings) checkMessage(warning);
    const spooled = fs.readFileSync(`${file}.spool`);
    return members.map(([path, member]) => {
      if (member.type === 'file')
        return { ...member, path, content: spooled.subarray(member.offset, member.offset + member.size) };
      if (member.type === 'symlink' && kind !== 'svn')
        assert(
          kind === 'tarball' &&
            /^in(\/|$)/.test(posix.join('in', path, '..', member.target)) &&
            member.target[0] !== '/',
        );
      return { ...member, path };
    });
  } finally {
    await Promise.all([archive.close(), spool.close()]);
  }
}

async function read({ reader, entries, edits }: Input, file: string) {
  const tar = Buffer.from(entries, 'base64');
  if (reader === 'part') return partOf(tar, file, edits);
  const whole = Buffer.concat([tar, endMarker()]);
  const bytes = edited(reader === 'tarball' ? whole : gzipSync(whole, { level: 1 }), edits);
  if (reader === 'package') {
    const { files } = await unpackContent(bytes, { name: 'web1', cipher: 'age' });
    assert([...files.keys()].every(isInnerPath));
    return [];
  }
  fs.writeFileSync(file, bytes);
  return reader === 'gem' ? collect(readGemTarball(file)) : moduleOf(reader as 'svn', file);
}

/** Checked before anything is written, so that a faulty reader does no harm here. */
function treeOf(entries: Entry[]) {
  const tree: Record<string, string> = { '/.': 'directory' };
  for (const entry of entries) {
    const { path } = entry;
    assert(isInnerPath(path) && Buffer.byteLength(path) <= LIMITS.pathBytes, 'a path leaves the tree');
    assert(
      tree[`/${posix.dirname(path)}`] === 'directory' && !(`/${path}` in tree),
      'the entries make no tree',
    );
    if (entry.type === 'file') assert.equal(entry.content.length, entry.size);
    tree[`/${path}`] =
      entry.type === 'file'
        ? `${entry.executable} ${sha256(entry.content)}`
        : entry.type === 'symlink'
          ? `-> ${entry.target}`
          : 'directory';
  }
  return tree;
}

function treeAt(root: string, path = '.', tree: Record<string, string> = {}) {
  const at = join(root, path);
  const status = fs.lstatSync(at, { throwIfNoEntry: false });
  if (status?.isSymbolicLink()) return Object.assign(tree, { [`/${path}`]: `-> ${fs.readlinkSync(at)}` });
  // GNU tar may have left it closed to its owner.
  if (status) fs.chmodSync(at, status.mode | (status.isFile() ? 0o400 : 0o700));
  tree[`/${path}`] = status?.isFile()
    ? `${(status.mode & 0o100) > 0} ${sha256(fs.readFileSync(at))}`
    : 'directory';
  if (status?.isDirectory()) for (const name of fs.readdirSync(at)) treeAt(root, join(path, name), tree);
  return tree;
}

function asOurWriterWould(entries: Entry[]) {
  const blocks = entries.flatMap((entry) => [
    encodeHeader({ ...entry, path: `${ROOT}/${entry.path}` }),
    ...(entry.type === 'file' ? [entry.content, paddingAfter(entry.size)] : []),
  ]);
  return Buffer.concat([encodeHeader({ type: 'directory', path: ROOT }), ...blocks]);
}

export default {
  round: 1000,
  inputs: fc.record({
    reader: pick('part part gem gem forge tarball svn svn package'),
    entries: tarEntries,
    edits: rareEdits(15),
    chunkBytes: fc.integer({ min: 100, max: 1100 }),
  }),

  async check(input, folder) {
    const [file, fence] = [join(folder, 'archive'), join(folder, 'fence')];
    const tar = Buffer.from(input.entries, 'base64');
    assert.deepEqual(await readInChunks(tar, input.chunkBytes), await readInChunks(tar, tar.length));
    const entries = await attempt(() => read(input, file), RefusedError);
    if (entries === undefined) return false;
    const tree = treeOf(entries);
    assert.deepEqual(treeOf(await partOf(asOurWriterWould(entries), file)), tree);
    try {
      const written = await attempt(
        () => writeTree(entries, join(fence, 'a/b/tree')).then(() => true),
        RefusedError,
      );
      const outside = Object.keys(treeAt(fence)).filter((path) => !path.startsWith('/a/b/tree/'));
      assert.deepEqual(outside, ['/.', '/a', '/a/b', ...(written ? ['/a/b/tree'] : [])]);
      if (written) assert.deepEqual(treeAt(join(fence, 'a/b/tree')), tree);
      if (written && input.reader in TOPS && input.edits.length === 0) trees.set(input, tree);
    } finally {
      fs.rmSync(fence, { recursive: true, force: true });
    }
    return true;
  },

  async secondOpinion(accepted, folder) {
    const asked = accepted.filter((input) => trees.has(input)).slice(0, FOR_GNU_TAR);
    return asked.flatMap((input) => {
      const directory = fs.mkdtempSync(join(folder, 'tar-'));
      const tar = Buffer.concat([Buffer.from(input.entries, 'base64'), endMarker()]);
      const { status, error } = spawnSync('tar', ['-x', '--no-same-owner', '-f', '-'], {
        input: tar,
        cwd: directory,
        env: process.env,
      });
      assert.ifError(status === null ? error : undefined);
      treeAt(directory);
      const [theirs, ours] = [treeAt(join(directory, TOPS[input.reader])), trees.get(input)];
      fs.rmSync(directory, { recursive: true });
      // It also fails for what we never read, such as a damaged time.
      if (status !== 0 || isDeepStrictEqual(theirs, ours)) return [];
      return [{ input, fault: `GNU tar makes ${JSON.stringify(theirs)}, and we ${JSON.stringify(ours)}` }];
    });
  },
} satisfies Target<Input>;
