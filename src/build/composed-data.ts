// A site without pupistry/compose/ loads none of compose, and one with it pays once for each commit.
import { COMPOSE_DIRECTORY } from '../format/environment-layout.js';
import type { Settings } from '../settings/schema.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import { RecordCache } from '../sources/record-cache.js';

/** Throws if a data file is not what its pieces give. */
export async function checkComposedData(settings: Settings, tree: CommitTree): Promise<void> {
  if ((await tree.walkTo(COMPOSE_DIRECTORY))?.path !== COMPOSE_DIRECTORY) return;
  const records = new RecordCache<true>(settings);
  const key = ['composed', tree.key];
  if (records.get(key) === true) return;
  await (await import('../compose/commit.js')).refuseStale(tree);
  records.set(key, true);
}
