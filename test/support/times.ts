import { lstatSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

export type Times = Record<string, number>;

/** The modification time of each file and directory, in the whole seconds that Puppet compares. */
export function timesIn(directory: string): Times {
  const times: Times = {};
  function visit(path: string) {
    const status = lstatSync(path === '.' ? `${directory}/` : join(directory, path));
    if (!status.isSymbolicLink()) times[path] = Math.floor(status.mtimeMs / 1000);
    if (status.isDirectory()) for (const name of readdirSync(join(directory, path))) visit(join(path, name));
  }
  visit('.');
  return times;
}

/** The paths whose time is not what it was. Throws for one that has gone back. */
export function newer(before: Times, after: Times) {
  const paths = Object.keys(after).filter((path) => after[path] !== before[path]);
  const older = paths.filter((path) => after[path]! < (before[path] ?? 0));
  if (older.length > 0) throw new Error(`Older than before: ${older.join(', ')}`);
  return paths.sort();
}
