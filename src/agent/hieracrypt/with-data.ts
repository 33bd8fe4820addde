// The tree that a node installs: the environment, with its own data in place of everyone's packages.
import { refuseEntry } from '../../artifact/refusal.js';
import { type TreeEntry, wholeFile } from '../../artifact/tree-entry.js';
import { TreeShape } from '../../artifact/tree-shape.js';
import {
  PACKAGE_DIRECTORY,
  PACKAGE_RECORD_FILE,
  parsePackagePath,
  sameReader,
} from '../../format/data-package.js';
import type { PlacedPackage } from '../../format/environment-layout.js';
import type { PackageContent } from '../../hieracrypt/package-content.js';
import { LARGEST_PACKAGE, readPackagePart } from '../../hieracrypt/package-part.js';
import type { Run } from '../run.js';
import { type SealedPackage, findOwn, openPackage, ownReader } from './own-package.js';

type Entries = AsyncIterable<TreeEntry>;

/** Opens a package that has been fetched, and so verified. */
export async function openPart(run: Run, version: string, own: PlacedPackage): Promise<PackageContent> {
  return openPackage(run, version, { ...own, ciphertext: await readPackagePart(run.home.parts, own.part) });
}

/** The data's files, and the directories that only they need, are private. */
export async function* withData(entries: Entries, data: () => Promise<PackageContent | undefined>): Entries {
  const shape = new TreeShape('the environment with its data', Infinity);
  for await (const entry of entries) {
    if (!`${entry.path}/`.startsWith(`${PACKAGE_DIRECTORY}/`)) yield* shape.admit(entry);
  }
  const { files = [], record } = (await data()) ?? {};
  const recorded =
    record === undefined ? [] : [[PACKAGE_RECORD_FILE, Buffer.from(JSON.stringify(record))] as const];
  for (const [path, content] of [...files, ...recorded]) {
    const admitted = shape.admit({ type: 'file', path, executable: false, size: content.length, content });
    for (const entry of admitted) yield { ...entry, private: true };
  }
}

/** The gem's tarball has no index, so the packages are found on the way through it. */
export function withGemData(run: Run, version: string, entries: Entries): Entries {
  const reader = ownReader(run.settings);
  const found: SealedPackage[] = [];
  let encrypted = false;

  async function* watched(): Entries {
    for await (const entry of entries) {
      encrypted ||= entry.path === PACKAGE_DIRECTORY;
      const named = parsePackagePath(entry.path);
      if (entry.type === 'file' && named !== undefined && sameReader(named, reader)) {
        if (entry.size > LARGEST_PACKAGE) throw refuseEntry(entry.path, 'is too large for a package');
        found.push({ ...named, ciphertext: await wholeFile(entry) });
      }
      yield entry;
    }
  }

  return withData(watched(), async () => {
    const own = encrypted ? findOwn(run, version, found) : undefined;
    return own && openPackage(run, version, own);
  });
}
