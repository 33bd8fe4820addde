import { constants } from 'node:fs';
import { access, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { errorCode } from '../basics/errors.js';
import { unlessMissing } from '../basics/files.js';
import { type Finding, failed } from './check.js';

/** The path itself, or the directory that it would be made in. */
export async function nearestExisting(path: string): Promise<string> {
  return (await unlessMissing(stat(path))) === undefined ? nearestExisting(dirname(path)) : path;
}

/** Nothing, if this user could make and fill the directory. It writes nothing to find out. */
export async function findUnwritable(directory: string, setting: string): Promise<Finding[]> {
  const existing = await nearestExisting(directory);
  if (!(await stat(existing)).isDirectory()) {
    return [failed(`${existing} is not a directory.`, `Move it away, or change ${setting}.`)];
  }
  try {
    await access(existing, constants.W_OK | constants.X_OK);
    return [];
  } catch (error) {
    const advice =
      errorCode(error) === 'EROFS'
        ? `It is on a read-only file system. Change ${setting}.`
        : `Run Pupistry as a user who may (on a node, root), or change ${setting}.`;
    return [failed(`This user cannot write to ${existing} (${setting}).`, advice)];
  }
}
