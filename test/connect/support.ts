import { evaluate } from '../../src/connect/evaluate.js';
import type { World } from '../../src/connect/load.js';
import { ParsedFiles } from '../../src/connect/parsed-files.js';
import type { Value } from '../../src/connect/values.js';
import { parentsOf } from '../../src/basics/parents-of.js';
import { FileTree } from '../../src/hiera/file-tree.js';

export type Files = Record<string, string | Buffer>;

export function treeOf(files: Files) {
  const folders = new Set(Object.keys(files).flatMap((path) => parentsOf(path)));
  return new FileTree([
    ...[...folders].map((path) => ({ type: 'directory', path }) as const),
    ...Object.keys(files).map((path) => ({ type: 'file', path }) as const),
  ]);
}

/** Paths start at the environment's root, and the datadir is data/. */
export function worldOf(files: Files, facts: Record<string, string> = {}, levels = ['common']): World {
  const tree = treeOf(files);
  return {
    levels: levels
      .map((name) => ({ file: `data/${name}.config`, datadir: 'data' }))
      .filter(({ file }) => file in files),
    files: new ParsedFiles((file) => Buffer.from(files[file]!)),
    glob: (pattern) => tree.glob(pattern),
    variable: (name) => new Map(Object.entries(facts)).get(name.replace(/^::/, '')) ?? '',
  };
}

export function plain(value: Value): unknown {
  if (value instanceof Map) return Object.fromEntries([...value].map(([key, inner]) => [key, plain(inner)]));
  return Array.isArray(value) ? value.map(plain) : typeof value === 'bigint' ? Number(value) : value;
}

/** Each key's value as JSON would have it, or its error's message. */
export function lookUpAll(...world: Parameters<typeof worldOf>) {
  const found = { values: {} as Record<string, unknown>, errors: {} as Record<string, string> };
  for (const [key, outcome] of evaluate(worldOf(...world))) {
    if ('value' in outcome) found.values[key] = plain(outcome.value);
    else found.errors[key] = outcome.error.message;
  }
  return found;
}
