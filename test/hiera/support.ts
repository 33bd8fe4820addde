import { readFileSync, readdirSync, readlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import { parentsOf } from '../../src/basics/parents-of.js';
import type { Item } from '../../src/hiera/file-tree.js';
import { planAccess } from '../../src/hieracrypt/access.js';

/** The example in age's manual. */
export const RECIPIENT = 'age1ql3z7hjy54pw3hyww5ayyfg7zqgvc7w3j2elw8zmrj2kg5sfn9aqmcac8p';

/** A text that starts with "-> " is a symlink. */
export type Files = Record<string, string | Buffer>;

export function accessOf(files: Files, publicPatterns: string[] = [], environment = 'production') {
  const directories = [...new Set(Object.keys(files).flatMap(parentsOf))];
  const items: Item[] = [
    ...directories.map((path): Item => ({ type: 'directory', path })),
    ...Object.entries(files).map(([path, content]): Item =>
      String(content).startsWith('-> ')
        ? { type: 'symlink', path, target: String(content).slice(3) }
        : { type: 'file', path },
    ),
  ];
  const read = async (paths: readonly string[]) => paths.map((path) => Buffer.from(files[path]));
  return planAccess({ items, read }, environment, publicPatterns);
}

/** What a node with these facts gets. */
export async function grantOf(files: Files, facts: object) {
  const { grants } = await accessOf({
    ...files,
    'hieracrypt/nodes/node': `${RECIPIENT}\n${JSON.stringify(facts)}`,
  });
  return grants[0];
}

export async function pathsFor(files: Files, facts: object) {
  return (await grantOf(files, facts)).files.map(({ path }) => path);
}

export function filesOnDisk(root: string): Files {
  const entries = readdirSync(root, { recursive: true, withFileTypes: true }).filter(
    (entry) => !entry.isDirectory(),
  );
  return Object.fromEntries(
    entries.map((entry) => {
      const file = join(entry.parentPath, entry.name);
      return [relative(root, file), entry.isSymbolicLink() ? `-> ${readlinkSync(file)}` : readFileSync(file)];
    }),
  );
}

export function version5(...levels: object[]) {
  return JSON.stringify({
    version: 5,
    hierarchy: levels.map((level, n) => ({ name: `level ${n + 1}`, ...level })),
  });
}

export function emptyFiles(...paths: string[]): Files {
  return Object.fromEntries(paths.map((path) => [path, '{}']));
}
