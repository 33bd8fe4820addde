import { refuseEntry } from '../../artifact/refusal.js';
import { type TreeEntries, wholeFile } from '../../artifact/tree-entry.js';
import { PACKAGE_DIRECTORY, parsePackagePath, sameReader } from '../../format/data-package.js';
import { withNodeData } from '../../hieracrypt/node-data.js';
import { LARGEST_PACKAGE } from '../../hieracrypt/package-part.js';
import type { Run } from '../run.js';
import { type SealedPackage, findOwn, openPackage, ownReader } from './own-package.js';

/** The gem's tarball has no index, so the packages are found on the way through it. */
export function withGemData(run: Run, version: string, entries: TreeEntries): TreeEntries {
  const reader = ownReader(run.settings);
  const found: SealedPackage[] = [];
  let encrypted = false;

  async function* watched(): TreeEntries {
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

  return withNodeData(watched(), async () => {
    const own = encrypted ? findOwn(run, version, found) : undefined;
    return own && openPackage(run, version, own);
  });
}
