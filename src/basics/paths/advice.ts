// What is wrong with a path, and what to do about it. A command is given only where it harms nobody else.
import { type Stats, existsSync, realpathSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { shellWord } from '../quoting.js';
import { type PathFault, STICKY, isWithin } from './control.js';
import { readAccounts } from './groups.js';

export const TEMPORARY_FOLDERS = ['/tmp', '/var/tmp'];
/** Users of a directory service are not in /etc/passwd. */
const FOLDERS_OF_HOMES = ['/home', '/usr/home', '/Users'];

export interface FaultReport {
  reason: string;
  /** The command that mends it all. Undefined where none should be run, and `instead` says what to do. */
  mend?: string;
  instead?: string;
}

/** `ownFolder` holds only what Pupistry put there, so it is mended whole. */
export function describeFaults(path: string, faults: readonly PathFault[], ownFolder?: string): FaultReport {
  const reasons = faults.map(({ path: at, kind, stats }) => {
    const name = at === path ? 'it' : at;
    if (kind === 'owner') return `${name} belongs to another user (uid ${stats.uid})`;
    if (kind === 'unclaimed') return `${name} does not exist, and other users could make it`;
    return `other users can write to ${name}${kind === 'group' ? ', by its group or an ACL' : ''}`;
  });
  const reason = reasons.join('; ');
  const whole = mendableWhole(ownFolder);
  const isOurs = ({ path: at }: PathFault): boolean => whole !== undefined && isWithin(whole, at);
  const present = faults.filter(({ kind }) => kind !== 'unclaimed');
  if (present.length === 0) return { reason, instead: 'Check the path, or make it first.' };
  const others = present.filter((fault) => !isOurs(fault));
  const instead = others.map(otherPlaceFor).find((advice) => advice !== undefined);
  if (instead !== undefined) return { reason, instead };

  const commands = others.flatMap(commandsFor);
  if (whole !== undefined && present.some(isOurs)) {
    // An owner who is no fault is trusted, and keeps the folder.
    const isTaken = present.some((fault) => isOurs(fault) && fault.kind === 'owner');
    if (isTaken || statSync(whole).uid === process.geteuid?.())
      commands.push(`chown -hR ${thisUser()} ${shellWord(whole)}`);
    commands.push(`chmod -R go-w ${shellWord(whole)}`);
  }
  return { reason, mend: [...new Set(commands)].join(' && ') };
}

/** Its real path, unless it is a home or is there to be shared, whatever Pupistry has put in it. */
function mendableWhole(folder: string | undefined): string | undefined {
  const path = realPathOf(folder);
  if (path === undefined) return undefined;
  const stats = statSync(path);
  return isOthersHome(path, stats) || isThereToShare(path, stats) ? undefined : path;
}

/** A user who is not root cannot close a folder of root's, and root will have opened it for a reason. */
function isThereToShare(path: string, { mode, uid }: Stats): boolean {
  const isOpenedByRoot = uid === 0 && (mode & 0o022) !== 0 && thisUser() !== 'root';
  return (mode & STICKY) !== 0 || TEMPORARY_FOLDERS.includes(path) || isOpenedByRoot;
}

function commandsFor({ path, kind, stats, isEnd }: PathFault): string[] {
  const close = `chmod go-w ${shellWord(path)}`;
  if (kind !== 'owner') return [close];
  // The owner's personal group is no fault now, but would be one once the owner has changed.
  const isOpen =
    !stats.isSymbolicLink() && (stats.mode & 0o022) !== 0 && (isEnd || (stats.mode & STICKY) === 0);
  return [`chown -h ${thisUser()} ${shellWord(path)}`, ...(isOpen ? [close] : [])];
}

function otherPlaceFor({ path, kind, stats, isEnd }: PathFault): string | undefined {
  if (!stats.isDirectory()) return undefined;
  if (kind === 'owner') {
    const place =
      thisUser() === 'root'
        ? 'only root controls, such as /etc/pupistry or /var/lib/pupistry'
        : 'is your own';
    return isOthersHome(path, stats)
      ? `${path} is a user's home, so leave it as it is. Keep this in a folder that ${place}.`
      : undefined;
  }
  const isSticky = (stats.mode & STICKY) !== 0;
  if (!isThereToShare(path, stats)) return undefined;
  const place =
    isEnd && (isSticky || thisUser() !== 'root') ? `, such as ${join(path, 'pupistry')}` : ' elsewhere';
  return `${path} is there to be shared, so leave it as it is. Name a folder of your own${place}.`;
}

function isOthersHome(path: string, stats: Stats): boolean {
  const homesOf = (uid: number | undefined): (string | undefined)[] =>
    readAccounts().users.flatMap(([, , id, , , home]) => (id === String(uid) ? [realPathOf(home)] : []));
  if (homesOf(process.geteuid?.()).includes(path)) return false;
  return (
    FOLDERS_OF_HOMES.includes(dirname(path)) ||
    [...homesOf(stats.uid), realPathOf(process.env.HOME)].includes(path)
  );
}

function realPathOf(path = ''): string | undefined {
  return existsSync(path) ? realpathSync(path) : undefined;
}

function thisUser(): string {
  const uid = process.geteuid?.() ?? 0;
  return uid === 0 ? 'root' : String(uid);
}
