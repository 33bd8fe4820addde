// Root trusts no path that another user controls. docs/threat-model.md gives the rule and its main exceptions. Also trusted:
// the user who ran sudo, for --facts-file, --html and programs on PATH; whoever controls the tree of --local, for
// --facts-file; and the owner of HOME, for a cache, a signing key or a GnuPG home inside it. The owner of --config is never
// trusted for agent.puppetcode itself, the cache of apply --local, or the settings in /etc and /usr/local/etc.
import { existsSync, mkdirSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { PupistryError, asExpectedError } from '../errors.js';
import { describeFaults } from './advice.js';
import { type PathFault, findPathFaults, findTreeFaults, isWithin, stepsOf } from './control.js';

export class UntrustedPathError extends PupistryError {}

export interface PathUse {
  /** What names the path, such as a setting or a flag. */
  origin: string;
  /** Paths that the operator chose to obey. Whoever controls one decides what runs already, so is not held against this one. */
  chosen?: readonly string[];
  /** More users to trust. */
  users?: readonly number[];
  /** Other users than root are refused too, though only for what the path itself names. */
  everyUser?: boolean;
  /** What the path itself names gets no exception for `chosen` or `users`. With `alone`, it gets none for its group either. */
  own?: 'ours' | 'alone';
  /** The caller will make it and ask again, so it may be missing from a folder such as /tmp. */
  toBeMade?: boolean;
  /** The folder that the setting names. If it holds one of `marks`, it is Pupistry's own, and advice mends it whole. */
  filled?: { folder: string; marks: readonly string[] };
  /** A fault that is let pass. */
  excuses?: ((fault: PathFault) => boolean) | undefined;
}

export function isRoot(): boolean {
  return process.geteuid?.() === 0;
}

/** For what a person names on the command line or by PATH: their own files are theirs to name. */
export function sudoUser(): number[] {
  const { SUDO_UID: uid = '' } = process.env;
  return /^\d+$/.test(uid) ? [Number(uid)] : [];
}

/** Throws UntrustedPathError if another user could change what `path` leads to. */
export function requireTrusted(path: string, use: PathUse): void {
  if (!isRoot() && use.everyUser !== true) return;
  const faults = faultsAgainst(path, use).filter(({ isEnd }) => isEnd || isRoot());
  if (faults.length > 0) throw refusal(path, use, faults);
}

/** For trees in `top` that Pupistry did not write itself: all that they hold is judged, with no exceptions. */
export function requireTrustedTrees(top: string, names: readonly string[], use: PathUse): void {
  if (!isRoot()) return;
  const real = realpathSync(top);
  const faults = findTreeFaults(
    real,
    names.map((name) => join(real, name)),
  );
  if (faults.length > 0) throw refusal(top, use, faults);
}

/** The real path of a folder that is safe to fill. It is made, closed to others, if it is absent. */
export function makeTrustedFolder(path: string, use: PathUse): string {
  requireTrusted(path, { ...use, toBeMade: true });
  mkdirSync(path, { recursive: true, mode: 0o700 });
  requireTrusted(path, use);
  return realpathSync(path);
}

/**
 * For a folder that may be another user's, where we only put a file of our own. They must not be able to send that file
 * elsewhere, so each link on the way has to be trusted. Returns where the links then lead.
 */
export function followTrustedLinks(path: string, use: PathUse): string | undefined {
  let end: string | undefined;
  for (const { path: at, stats, isEnd } of stepsOf(path)) {
    end = isEnd && stats !== undefined ? at : undefined;
    if (stats?.isSymbolicLink() !== true || !isRoot()) continue;
    const faults = faultsAgainst(at, use).filter((fault) => isWithin(fault.path, at));
    if (faults.length > 0) throw refusal(at, { origin: `a link on the way to ${use.origin}` }, faults);
  }
  return end;
}

export type Guard = () => unknown;

/** Asks each guard. Whatever else one finds wrong is for the step that meets it to report. */
export function refusalsBy(guards: readonly Guard[]): UntrustedPathError[] {
  const refusals = guards.flatMap((guard) => {
    try {
      guard();
      return [];
    } catch (error) {
      if (asExpectedError(error) === undefined) throw error;
      return error instanceof UntrustedPathError ? [error] : [];
    }
  });
  return [...new Map(refusals.map((each) => [each.message, each])).values()];
}

function faultsAgainst(
  path: string,
  { chosen = [], users = [], own, toBeMade, excuses }: PathUse,
): PathFault[] {
  const strict = findPathFaults(path);
  const lenient = strict.length === 0 ? [] : withExceptions(path, chosen, users);
  const faults =
    own === undefined
      ? lenient
      : [...lenient.filter(({ isEnd }) => !isEnd), ...strict.filter(({ isEnd }) => isEnd)];
  if (own === 'alone' && !faults.some(({ isEnd }) => isEnd)) {
    const end = [...stepsOf(path)].at(-1);
    if (
      end?.isEnd === true &&
      end.stats !== undefined &&
      !end.stats.isSymbolicLink() &&
      (end.stats.mode & 0o020) !== 0
    )
      faults.push({ path: end.path, kind: 'group', stats: end.stats, isEnd: true });
  }
  return faults.filter(
    (fault) => !(fault.kind === 'unclaimed' && toBeMade === true) && excuses?.(fault) !== true,
  );
}

/** The owners of a chosen path are trusted anywhere. A folder on it that is open to many excuses only what lies in that folder. */
function withExceptions(path: string, chosen: readonly string[], users: readonly number[]): PathFault[] {
  const accepted = chosen.filter((each) => each.startsWith('/')).flatMap((each) => findPathFaults(each));
  const owners = accepted.filter(({ kind }) => kind === 'owner').map(({ stats }) => stats.uid);
  const isAccepted = (fault: PathFault): boolean =>
    accepted.some(
      ({ path: open, kind, stats }) =>
        isWithin(open, fault.path) &&
        (kind === 'everyone' ||
          (kind === 'group' && fault.kind === 'group' && stats.gid === fault.stats.gid)),
    );
  return findPathFaults(path, [...users, ...owners]).filter((fault) => !isAccepted(fault));
}

function refusal(
  path: string,
  { origin, filled }: PathUse,
  faults: readonly PathFault[],
): UntrustedPathError {
  const isOwn = filled?.marks.some((name) => existsSync(join(filled.folder, name))) === true;
  const { reason, mend, instead } = describeFaults(path, faults, isOwn ? filled.folder : undefined);
  return new UntrustedPathError(`Will not use ${path} (${origin}): ${reason}.`, {
    advice:
      instead ??
      `If others need that access, use another path. If not, check what it holds, then run${isRoot() ? '' : ' as its owner or root'}: ${mend}`,
  });
}

/** The owner of a path, as a list for `users`. */
export function ownerOf(path: string): number[] {
  try {
    return [statSync(path).uid];
  } catch {
    return [];
  }
}
