// Holding a Puppetfile to its lock.
import { posix } from 'node:path';
import { withoutCredentials } from '../../basics/address.js';
import { PupistryError } from '../../basics/errors.js';
import { excerpt } from '../../basics/text.js';
import {
  type ForgeDeclaration,
  type InstalledDeclaration,
  type ModuleDeclaration,
  type Pin,
  versionOf,
} from '../../puppetfile/declaration.js';
import type { Puppetfile } from '../../puppetfile/read.js';
import { FULL_ID } from '../../sources/git/revisions.js';
import { isInstalled } from '../declarations.js';
import type { Lock, LockEntry, LockedModule } from './lock-file.js';
import { LOCK_FILE } from './names.js';

const DIFFERENCES_SHOWN = 20;

/** The Puppetfile's modules with their pins, and then the dependencies that the lock adds. */
export async function obeyLock(puppetfile: Puppetfile, lock: Lock): Promise<ModuleDeclaration[]> {
  const entries = new Map(lock.modules.map(({ name, entry }) => [name, entry]));
  const drift: string[] = [];
  const modules: ModuleDeclaration[] = [];
  for (const module of puppetfile.modules) {
    const entry = entries.get(module.name);
    const difference = await differenceOf(module, entry);
    if (difference !== undefined) drift.push(`${module.name} ${difference}`);
    modules.push(entry === undefined ? module : { ...module, pin: pinOf(entry) });
  }
  const named = new Set(modules.map(({ name }) => name));
  // From the Puppetfile down, since dependencies that need only each other are needed by nothing.
  const needed = new Set(lock.dependencies ? named : []);
  for (const name of needed) for (const other of entries.get(name)?.needs ?? []) needed.add(other);
  for (const locked of lock.modules.filter(({ name }) => !named.has(name))) {
    const { name, entry } = locked;
    if (needed.has(name) && requirersOf(entry).length > 0)
      modules.push({ ...dependencyOf(puppetfile, entry.source, locked), pin: pinOf(entry) });
    else drift.push(`${name} is locked, but the Puppetfile does not name it`);
  }
  for (const [name, { needs = [] }] of entries) {
    for (const lost of needs.filter((other) => !entries.has(other)))
      drift.push(`${name} needs ${lost}, which is not locked`);
  }
  if (lock.dependencies && String(lock.exclusions) !== String(exclusionsOf(puppetfile)))
    drift.push('the exclusions have changed');
  if (drift.length === 0) return modules;
  const more = drift.length - DIFFERENCES_SHOWN;
  const lines = [...drift.slice(0, DIFFERENCES_SHOWN), ...(more > 0 ? [`and ${more} more`] : [])];
  throw new PupistryError(`the Puppetfile has drifted from ${LOCK_FILE}:\n  ${lines.join('\n  ')}`, {
    advice: `Run "pupistry lock" in a checkout of that branch, and commit ${LOCK_FILE}.`,
  });
}

/** Undefined when the entry is what `lock` could have written for this declaration. */
export async function differenceOf(
  module: ModuleDeclaration,
  entry: LockEntry | undefined,
): Promise<string | undefined> {
  if (!isInstalled(module)) return entry && 'is locked, but is now :local';
  if (entry === undefined) return 'is not locked';
  if (requirersOf(entry).length > 0) return 'was locked as a dependency, before the Puppetfile named it';
  const [now, then] = [describe(askedBy(module)), describe(entry)];
  if (now !== then) return `is ${excerpt(now)}, but was locked as ${excerpt(then)}`;
  if (await allows(module, entry)) return undefined;
  return `is locked at ${pinnedAt(entry)}, which is not ${excerpt(entry.declared ?? '')}`;
}

export interface Asked {
  type: LockEntry['type'];
  source: string;
  declared?: string | undefined;
  default_branch?: string | undefined;
}

/** All of a declaration that bears on which files it gets. Where they go is left to the Puppetfile. */
export function askedBy(module: InstalledDeclaration): Asked {
  return {
    type: module.type,
    source: module.maskedSource ?? withoutCredentials(module.source),
    declared: versionOf(module) || undefined,
    default_branch: (module.type === 'git' && module.defaultBranch) || undefined,
  };
}

function describe({ type, source, declared, default_branch: fallback }: Asked): string {
  return `${type} ${source}${declared ? ` at "${declared}"` : ''}${fallback ? ` or "${fallback}"` : ''}`;
}

/** A merge or an edit can leave one line of an entry at odds with another. */
async function allows(module: InstalledDeclaration, entry: LockEntry): Promise<boolean> {
  const declared = entry.declared?.trim().toLowerCase();
  if (declared === undefined) return true;
  switch (entry.type) {
    case 'git':
      if (entry.used !== undefined) return [entry.declared, entry.default_branch].includes(entry.used);
      return !FULL_ID.test(declared) || declared === entry.commit;
    case 'tarball':
      return declared === entry.sha256;
    case 'svn':
      return !/^r?\d+$/.test(declared) || Number(declared.replace('r', '')) === Number(entry.revision);
    case 'forge': {
      const { version } = module as ForgeDeclaration;
      if (typeof version === 'string') return version === entry.version;
      if (version === null || !('range' in version)) return true;
      const { isInRange } = await import('../../basics/version-range.js');
      return isInRange(entry.version, version.range);
    }
  }
}

export function requirersOf(entry: LockEntry): string[] {
  return (entry.type === 'forge' && entry.required_by) || [];
}

export function exclusionsOf({ exclusions = [] }: Puppetfile): string[] {
  return [...new Set(exclusions.map((title) => title.replace('/', '-').toLowerCase()))].sort();
}

/** Undefined for a module that floats. */
export function pinOf(entry: LockEntry): Pin | undefined {
  switch (entry.type) {
    case 'git':
      return entry.commit === undefined ? undefined : { ref: entry.used ?? null, resolved: entry.commit };
    case 'forge':
      return { ref: entry.version, resolved: entry.sha256 };
    case 'tarball':
      return { ref: null, resolved: entry.sha256 };
    case 'svn':
      return { ref: entry.revision, resolved: entry.sha256 };
  }
}

/** What people know the pin by: a version, a revision, a commit or a checksum. */
export function pinnedAt(entry: LockEntry): string {
  if (entry.type === 'git') return entry.commit ?? entry.declared ?? '';
  return entry.type === 'forge' ? entry.version : entry.type === 'svn' ? `r${entry.revision}` : entry.sha256;
}

/** A dependency lies beside the first module that the Puppetfile puts in its moduledir. */
export function dependencyOf(
  { modules }: Puppetfile,
  slug: string,
  { name, line = 1 }: Omit<LockedModule, 'entry'>,
): ForgeDeclaration {
  const first = modules.find((module) => isInstalled(module) && !module.hasInstallPath);
  const path = posix.join(first === undefined ? 'modules' : posix.dirname(first.path), name);
  const other = modules.find(
    (module) => module.path.startsWith(`${path}/`) || path.startsWith(`${module.path}/`),
  );
  if (other !== undefined) {
    throw new PupistryError(`the dependency ${slug} belongs in ${path}, which overlaps ${other.path}.`, {
      advice: 'Name it in the Puppetfile, with an :install_path.',
    });
  }
  const place = { name, title: slug, path, hasInstallPath: false, excludeSpec: null, file: LOCK_FILE, line };
  return { ...place, type: 'forge', source: slug, version: null };
}
