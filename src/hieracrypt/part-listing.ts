// What a part really holds in clear, read from its bytes.
import { createHash } from 'node:crypto';
import { readPart } from '../artifact/read-part.js';
import { type TreeEntry, chunksOf, discard, smallContent } from '../artifact/tree-entry.js';
import { memo } from '../basics/tasks.js';
import type { Part } from '../format/artifact-index.js';
import { HIERARCHY_FILE } from '../format/environment-layout.js';
import { FileTree, type Item } from '../hiera/file-tree.js';

/** Git's two kinds of repository. */
const HASHES = ['sha1', 'sha256'];
/** Enough of an id to tell files apart. */
export const ID_DIGITS = 20;
/** Comments, and the marks of an empty document. Countless files are no more than that. */
const SAYS_NOTHING = /^\s*(#.*)?$|^[-.{}[\]~ \t\r]*$/;

export interface PartListing {
  /** Each with the ids that git would give its content; none if it holds no value. */
  files: [path: string, ids: string[]][];
  symlinks: string[];
  /** Of a control part: the file that hiera.yaml is or leads to, in base64. */
  hierarchy: { path: string; content: string } | null;
}

interface Records {
  get(key: unknown): PartListing | undefined;
  set(key: unknown, listing: PartListing): void;
}

export type ListPart = (part: Part) => Promise<PartListing>;

/** `fileOf` is asked only for a part that the records lack. */
export function partLister(records: Records, fileOf: (part: Part) => Promise<string> | string): ListPart {
  const once = memo<Promise<PartListing>>();
  return (part) =>
    once(part.digest, async () => {
      const key = ['part listing', part.digest];
      const known = records.get(key);
      if (known !== undefined) return known;
      const listing = await readListing(await fileOf(part), part);
      records.set(key, listing);
      return listing;
    });
}

async function readListing(file: string, part: Part): Promise<PartListing> {
  const items: Item[] = [];
  const files: PartListing['files'] = [];
  for await (const entry of readPart(file, part)) {
    if (entry.type === 'file') files.push([entry.path, await blobIds(entry)]);
    items.push(entry.type === 'file' ? { type: 'file', path: entry.path } : entry);
  }
  const symlinks = items.filter(({ type }) => type === 'symlink').map(({ path }) => path);
  const path = part.kind === 'control' ? new FileTree(items).findFile(HIERARCHY_FILE) : undefined;
  let hierarchy: PartListing['hierarchy'] = null;
  for await (const entry of path === undefined ? [] : readPart(file, part)) {
    if (entry.path !== path) await discard(entry);
    else hierarchy = { path, content: (await smallContent(entry))?.toString('base64') ?? '' };
  }
  return { files, symlinks, hierarchy };
}

async function blobIds(entry: TreeEntry & { type: 'file' }): Promise<string[]> {
  const content = await smallContent(entry);
  if (content === undefined) return idsOf(entry.size, chunksOf(entry));
  const text = content.toString('latin1');
  if (saysNothing(text)) return [];
  // A checkout or an archive may have changed the line ends of what was committed.
  const forms = text.includes('\r\n')
    ? [content, Buffer.from(text.replaceAll('\r\n', '\n'), 'latin1')]
    : [content];
  return (await Promise.all(forms.map((form) => idsOf(form.length, [form])))).flat();
}

export async function idsOf(
  size: number,
  chunks: Iterable<Buffer> | AsyncIterable<Buffer>,
): Promise<string[]> {
  const hashes = HASHES.map((name) => createHash(name).update(`blob ${size}\0`));
  for await (const chunk of chunks) for (const hash of hashes) hash.update(chunk);
  return hashes.map((hash) => hash.digest('hex').slice(0, ID_DIGITS));
}

export function saysNothing(text: string): boolean {
  return text.split('\n').every((line) => SAYS_NOTHING.test(line.replace(/\r$/, '')));
}
