// Who else could change what a path leads to. Once nobody can, it stays so, and the path is safe to use by name.
import { type Stats, lstatSync, readdirSync, readlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errorCode } from '../errors.js';
import {
  type Accounts,
  isDebianStaff,
  isPersonalGroup,
  mayHaveAccessList,
  readAccessLists,
  readAccounts,
} from './groups.js';

export const STICKY = 0o1000;
const MOST_LINKS = 40;
/** What these name was opened by whoever started us. */
const OWN_DESCRIPTORS = ['/dev/fd', `/proc/${process.pid}/fd`];

export interface PathFault {
  /** A folder, link or file on the way, by its real path. */
  path: string;
  /** `unclaimed`: it does not exist, in a folder such as /tmp where others could make it first. */
  kind: 'owner' | 'group' | 'everyone' | 'unclaimed';
  /** Of `path`, or for `unclaimed` of its folder. */
  stats: Stats;
  /** It is what the whole path names, and not a folder above that. */
  isEnd: boolean;
}

export interface Step {
  path: string;
  /** Undefined where nothing is there. That is the last step. */
  stats: Stats | undefined;
  isEnd: boolean;
}

/** Each folder, link and file that the kernel would pass, in order. It stops where the kernel would fail. */
export function* stepsOf(path: string): Generator<Step> {
  const namesIn = (text: string): string[] => text.split('/').filter((name) => !['', '.'].includes(name));
  // Not resolve(), since ".." after a link starts at the link's target.
  const names = namesIn(path.startsWith('/') ? path : `${process.cwd()}/${path}`);
  let [folder, links] = ['/', 0];
  yield { path: folder, stats: lstatSync(folder), isEnd: names.length === 0 };
  for (let name = names.shift(); name !== undefined; name = names.shift()) {
    const next = join(folder, name);
    let stats: Stats | undefined;
    try {
      stats = lstatSync(next, { throwIfNoEntry: false });
    } catch (error) {
      if (['EACCES', 'ENOTDIR', 'ENAMETOOLONG'].includes(errorCode(error) ?? '')) return;
      throw error;
    }
    yield { path: next, stats, isEnd: names.length === 0 };
    if (stats === undefined) return;
    if (stats.isSymbolicLink()) {
      if (++links > MOST_LINKS) return;
      const target = readlinkSync(next);
      names.unshift(...namesIn(target));
      if (target.startsWith('/')) folder = '/';
      if (names.length === 0) yield { path: folder, stats: lstatSync(folder), isEnd: true };
    } else {
      folder = next;
    }
    if (OWN_DESCRIPTORS.includes(folder) && /^\d+$/.test(names.join('/'))) return;
  }
}

/** Where anyone but root, this user and `alsoTrusted` has a say, from the top down. */
export function findPathFaults(path: string, alsoTrusted: readonly number[] = []): PathFault[] {
  const trusted = [...alwaysTrusted(), ...alsoTrusted];
  const faults = new Map<string, PathFault>();
  const note = (fault: PathFault): unknown => faults.set(`${fault.kind} ${fault.path}`, fault);
  for (const { path: at, stats, isEnd } of stepsOf(path)) {
    if (stats === undefined) {
      const above = lstatSync(dirname(at));
      if ((above.mode & STICKY) !== 0 && otherWriters(dirname(at), above, trusted) !== undefined)
        note({ path: at, kind: 'unclaimed', stats: above, isEnd });
      break;
    }
    if (!trusted.includes(stats.uid)) note({ path: at, kind: 'owner', stats, isEnd });
    // In a sticky folder others can add entries, but cannot replace the one that comes next.
    if (stats.isDirectory() && (stats.mode & STICKY) !== 0 && !isEnd) continue;
    const kind = otherWriters(at, stats, [...trusted, stats.uid]);
    if (kind !== undefined) note({ path: at, kind, stats, isEnd });
  }
  return [...faults.values()];
}

/**
 * The first place in these trees where anyone but root and this user has a say. A link is followed if it leads to
 * somewhere in `top`, a real path. One that leads out of it is the choice of the code that holds it.
 */
export function findTreeFaults(top: string, trees: readonly string[]): PathFault[] {
  const [trusted, accounts] = [alwaysTrusted(), readAccounts()];
  const writable: { path: string; stats: Stats }[] = [];
  // A set's loop also meets what is added meanwhile, and meets nothing twice.
  const paths = new Set(trees);
  for (const path of paths) {
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (stats === undefined) continue;
    if (!trusted.includes(stats.uid)) return [{ path, kind: 'owner', stats, isEnd: true }];
    if (stats.isSymbolicLink()) {
      const end = [...stepsOf(path)].at(-1);
      const leadsIn = end?.isEnd === true && end.stats !== undefined && isWithin(top, end.path);
      const onTheWay = findPathFaults(path).filter((fault) => isWithin(top, fault.path));
      if (onTheWay.length > 0) return onTheWay;
      if (leadsIn || trees.includes(path)) paths.add(end?.path ?? path);
      continue;
    }
    if ((stats.mode & 0o022) !== 0) writable.push({ path, stats });
    if (stats.isDirectory()) for (const name of readdirSync(path)) paths.add(join(path, name));
  }
  readAccessLists(writable);
  for (const { path, stats } of writable) {
    const kind = otherWriters(path, stats, trusted, accounts);
    if (kind !== undefined) return [{ path, kind, stats, isEnd: true }];
  }
  return [];
}

export function isWithin(folder: string, path: string): boolean {
  return folder === '/' || `${path}/`.startsWith(`${folder}/`);
}

function alwaysTrusted(): number[] {
  // In a container with users of its own, the real root shows as the owner of "/".
  return [0, lstatSync('/').uid, process.geteuid?.() ?? 0];
}

function otherWriters(
  path: string,
  stats: Stats,
  trusted: number[],
  known?: Accounts,
): 'group' | 'everyone' | undefined {
  // A link's mode means nothing, and writing to /dev/null changes nothing.
  if (stats.isSymbolicLink() || stats.isCharacterDevice()) return undefined;
  if ((stats.mode & 0o002) !== 0) return 'everyone';
  if ((stats.mode & 0o020) === 0) return undefined;
  const accounts = known ?? readAccounts();
  const isHarmless =
    isPersonalGroup(stats.gid, trusted, accounts) || isDebianStaff(path, stats.gid, accounts);
  return isHarmless && !mayHaveAccessList(path, stats) ? undefined : 'group';
}
