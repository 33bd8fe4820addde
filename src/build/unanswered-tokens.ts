// Nearly every site has no secrets of ours, and must not pay for looking.
import type { TreeEntry } from '../artifact/tree-entry.js';
import type { Settings } from '../settings/schema.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import { RecordCache } from '../sources/record-cache.js';

const DATA_FILE = /\.(e?yaml|yml|json)$/;
const SIGNS = ['trocla_', 'pupistry::secrets', 'pupistry-secrets'];

/** Told while the control repo's files go by. One too large to be in memory may be anything. */
export function mayNameSecrets(entry: TreeEntry): boolean {
  if (entry.type !== 'file' || !DATA_FILE.test(entry.path)) return false;
  const { content } = entry;
  return !Buffer.isBuffer(content) || SIGNS.some((sign) => content.includes(sign));
}

/** Whether the environment may have secrets for us to deliver. Throws if it has tokens that nothing would answer. */
export async function checkTokens(
  settings: Settings,
  tree: CommitTree,
  circumstances: { delivers: boolean; modules: readonly string[] },
): Promise<boolean> {
  const records = new RecordCache<boolean>(settings);
  const key = ['tokens answered', tree.key, circumstances];
  const known = records.get(key);
  if (known !== undefined) return known;
  const [{ controlFiles }, { refuseUnanswered }] = await Promise.all([
    import('../hieracrypt/commit-data.js'),
    import('../secrets/delivery/unanswered.js'),
  ]);
  const isOurs = await refuseUnanswered(await controlFiles(tree), circumstances);
  records.set(key, isOurs);
  return isOurs;
}
