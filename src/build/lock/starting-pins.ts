// Which pins a run of `lock` keeps.
import { withoutCredentials } from '../../basics/address.js';
import { PupistryError, UsageError } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import { nearest } from '../../basics/suggest.js';
import { excerpt } from '../../basics/text.js';
import { isInRange } from '../../basics/version-range.js';
import type { InstalledDeclaration, Pin } from '../../puppetfile/declaration.js';
import type { Puppetfile } from '../../puppetfile/read.js';
import { placeOf } from '../../sources/git/remote-url.js';
import { isInstalled } from '../declarations.js';
import { DEFAULT_REF } from '../module-sources.js';
import type { LibrarianModule } from './librarian-lock.js';
import type { Lock } from './lock-file.js';
import { LIBRARIAN_LOCK, LOCK_FILE } from './names.js';
import { differenceOf, exclusionsOf, pinOf } from './obey.js';

export interface Kept {
  /** For a Forge module: `owner-name`, and its version. */
  release?: { slug: string; version: string };
  /** Undefined for a release whose checksum is not known yet. */
  pin: Pin | undefined;
}

export interface StartingPins {
  /** The file that they come from. */
  origin: string;
  /** A module that the Puppetfile names stays at its pin. A dependency does unless another module needs it to move. */
  kept: Map<string, Kept>;
}

export async function pinsOfLock({ modules }: Puppetfile, lock: Lock | undefined): Promise<StartingPins> {
  const declared = new Map(modules.map((module) => [module.name, module]));
  const kept = new Map<string, Kept>();
  for (const { name, entry } of lock?.modules ?? []) {
    const module = declared.get(name);
    if (module !== undefined && (await differenceOf(module, entry)) !== undefined) continue;
    const release = entry.type === 'forge' ? { slug: entry.source, version: entry.version } : undefined;
    kept.set(name, { pin: pinOf(entry), ...(release && { release }) });
  }
  return { origin: LOCK_FILE, kept };
}

export function pinsOfLibrarian(
  puppetfile: Puppetfile,
  locked: ReadonlyMap<string, LibrarianModule[]>,
  log: Logger,
): StartingPins {
  const kept = new Map<string, Kept>();
  const seen = new Set(puppetfile.modules.map(({ name }) => name));
  const excluded = exclusionsOf(puppetfile);
  const needed: LibrarianModule[] = [];
  for (const module of puppetfile.modules.filter(isInstalled)) {
    if (module.type === 'git' && module.ref !== null && typeof module.ref !== 'string') continue;
    const found = locked.get(module.name)?.find((one) => isLockOf(module, one));
    if (found === undefined) {
      log.warn(
        `${LIBRARIAN_LOCK} does not have ${module.name} as the Puppetfile names it, so it is pinned afresh.`,
      );
      continue;
    }
    kept.set(module.name, keptOf(found));
    needed.push(found);
  }
  for (const { slug, needs } of needed) {
    for (const need of needs) {
      const name = need.replace(/.*-/, '');
      const found = locked.get(name)?.find((one) => one.slug === need);
      if (found === undefined || seen.has(name) || excluded.includes(need.toLowerCase())) continue;
      seen.add(name);
      if (found.section !== 'FORGE') {
        const remote = excerpt(withoutCredentials(found.options.get('remote') ?? ''));
        throw new PupistryError(`${LIBRARIAN_LOCK} takes ${name}, which ${slug} needs, from ${remote}.`, {
          advice:
            'Dependencies come only from the Forge. Give that module a line of its own in the Puppetfile.',
        });
      }
      kept.set(name, keptOf(found));
      needed.push(found);
    }
  }
  // A module that is pinned afresh may well go on needing what it did.
  for (const [name, [found]] of locked) {
    if (found?.section === 'FORGE' && !seen.has(name) && !excluded.includes(found.slug.toLowerCase()))
      kept.set(name, keptOf(found));
  }
  return { origin: LIBRARIAN_LOCK, kept };
}

function keptOf({ section, slug, version, options }: LibrarianModule): Kept {
  return section === 'GIT'
    ? { pin: { ref: null, resolved: options.get('sha') ?? '' } }
    : { pin: undefined, release: { slug, version } };
}

function isLockOf(
  module: InstalledDeclaration,
  { section, options, slug, version }: LibrarianModule,
): boolean {
  if (module.type === 'git') {
    const isSamePlace = placeOf(options.get('remote') ?? '') === placeOf(module.source);
    return (
      section === 'GIT' && isSamePlace && (options.get('ref') ?? DEFAULT_REF) === (module.ref ?? DEFAULT_REF)
    );
  }
  if (module.type !== 'forge' || section !== 'FORGE' || slug.toLowerCase() !== module.source.toLowerCase())
    return false;
  const asked = module.version;
  if (typeof asked === 'string') return asked === version;
  return asked === null || !('range' in asked) || isInRange(version, asked.range);
}

/** Lets go of the pins that `--update` names, or of all. It returns the names, as the lock has them. */
export function release(
  { kept }: StartingPins,
  { modules }: Puppetfile,
  titles: readonly string[],
): string[] {
  const known = [...modules.filter(isInstalled).map(({ name }) => name), ...kept.keys()];
  const names = titles.map((title) => title.replace(/^\w+[-/]/, ''));
  for (const [position, name] of names.entries()) {
    if (known.includes(name)) continue;
    const meant = nearest(name, known);
    throw new UsageError(`There is no module "${excerpt(titles[position] ?? '')}" to update.`, {
      advice:
        meant === undefined ? `Name one of the Puppetfile or of ${LOCK_FILE}.` : `Did you mean ${meant}?`,
    });
  }
  if (names.length === 0) kept.clear();
  for (const name of names) kept.delete(name);
  return names;
}
