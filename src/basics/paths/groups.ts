// Whom a file's group permissions let in.
import { spawnSync } from 'node:child_process';
import { type Stats, existsSync, readFileSync } from 'node:fs';

/** The rows of /etc/passwd and /etc/group. */
export interface Accounts {
  users: readonly (readonly string[])[];
  groups: readonly (readonly string[])[];
}

/** Below this are accounts such as sync and halt, which Red Hat puts in root's group. */
const FIRST_REAL_UID = 100;
const PATHS_AT_ONCE = 200;
const accessLists = new Map<string, boolean | undefined>();

export function readAccounts(): Accounts {
  const rows = (file: string): string[][] =>
    (existsSync(file) ? readFileSync(file, 'utf8') : '').split('\n').map((line) => line.split(':'));
  return { users: rows('/etc/passwd'), groups: rows('/etc/group') };
}

/**
 * Whether `gid` is the personal group of one of `uids`, as a umask of 002 expects, and has nobody else in it.
 * Any other group may have members in a directory service, even if it looks empty here.
 */
export function isPersonalGroup(gid: number, uids: readonly number[], { users, groups }: Accounts): boolean {
  const ours = users.filter(([, , uid]) => uids.includes(Number(uid)));
  const isOurs = (name: string | undefined): boolean => ours.some(([user]) => user === name);
  const rows = groups.filter(([, , id]) => id === String(gid));
  const isNamedAfterUser = ours.some(([user, , , id]) => id === String(gid) && user === rows[0]?.[0]);
  const isPersonal = gid === 0 || isNamedAfterUser || (rows.length === 0 && uids.includes(gid));
  const members = [
    ...rows.flatMap(([, , , names = '']) => names.split(',').filter((name) => name !== '')),
    ...users
      .filter(([, , uid, id]) => id === String(gid) && (gid !== 0 || Number(uid) >= FIRST_REAL_UID))
      .map(([name]) => name),
  ];
  return isPersonal && members.every(isOurs);
}

/** Debian may give /usr/local to staff. That group can then replace any command of root's, so it counts as root. */
export function isDebianStaff(path: string, gid: number, { groups }: Accounts): boolean {
  const isStaff = groups.some(([name, , id]) => name === 'staff' && id === String(gid));
  return isStaff && `${path}/`.startsWith('/usr/local/') && existsSync('/etc/debian_version');
}

/** With an ACL, the group's bits stand for everyone that it names. */
export function mayHaveAccessList(path: string, stats: Stats): boolean {
  return hasAccessList(path, stats) !== false;
}

/** Undefined where that cannot be told. */
export function hasAccessList(path: string, stats: Stats): boolean | undefined {
  if (!accessLists.has(keyOf(stats))) accessLists.set(keyOf(stats), listsAnyMark([path]));
  return accessLists.get(keyOf(stats));
}

/** Asks about many files at once, which spares a process for each. */
export function readAccessLists(files: readonly { path: string; stats: Stats }[]): void {
  const unknown = files.filter(({ stats }) => !accessLists.has(keyOf(stats)));
  for (let start = 0; start < unknown.length; start += PATHS_AT_ONCE) {
    const some = unknown.slice(start, start + PATHS_AT_ONCE);
    if (listsAnyMark(some.map(({ path }) => path)) !== false) continue;
    for (const { stats } of some) accessLists.set(keyOf(stats), false);
  }
}

function keyOf({ dev, ino, ctimeMs }: Stats): string {
  return [dev, ino, ctimeMs].join();
}

/** Node cannot read an ACL, but ls marks it. */
function listsAnyMark(paths: readonly string[]): boolean | undefined {
  const env = { PATH: '/bin:/usr/bin:/run/current-system/sw/bin' };
  const { status, stdout } = spawnSync('ls', ['-ldL', ...paths], { env, encoding: 'utf8' });
  return status === 0 ? /^.{10}\+/m.test(stdout) : undefined;
}
