// The tokens in the data of a Puppetfile's modules.
import { partFile } from '../../artifact/artifact.js';
import { readPart } from '../../artifact/read-part.js';
import { discard, smallContent } from '../../artifact/tree-entry.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import { type Request, mayMentionSecrets, readDataFile } from '../../secrets/needs/data-file.js';
import type { Settings } from '../../settings/schema.js';
import { RecordCache } from '../../sources/record-cache.js';
import type { LinkedModule } from '../link-part.js';
import { partsDirectory } from '../part-cache.js';

const MODULE_DATA = /^data\/.*\.(e?yaml|yml|json)$/s;

/** Each version of a module is read once. */
export async function tokensInModules(
  settings: Settings,
  modules: readonly LinkedModule[],
): Promise<Request[]> {
  const records = new RecordCache<Request[]>(settings);
  const tokens: Request[] = [];
  for (const { path, shared } of modules) {
    if (!shared.notes.listing.includes(JSON.stringify(HIERARCHY_FILE))) continue;
    const key = ['tokens of a module', shared.part.digest];
    let own = records.get(key);
    if (own === undefined) {
      own = [];
      for await (const entry of readPart(partFile(partsDirectory(settings), shared.part), shared.part)) {
        const content = MODULE_DATA.test(entry.path) ? await smallContent(entry) : undefined;
        if (content === undefined) await discard(entry);
        else if (mayMentionSecrets(content)) own = own.concat(readDataFile(entry.path, content).requests);
      }
      records.set(key, own);
    }
    for (const token of own)
      if (token.options === undefined) tokens.push({ ...token, file: `${path}/${token.file}` });
  }
  return tokens;
}
