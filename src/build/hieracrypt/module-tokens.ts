// The tokens in the data of a Puppetfile's modules.
import { partFile } from '../../artifact/artifact.js';
import { readPart } from '../../artifact/read-part.js';
import { discard, smallContent } from '../../artifact/tree-entry.js';
import { PupistryError } from '../../basics/errors.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import {
  type DataFile,
  type Request,
  mayMentionSecrets,
  misreadIn,
  readDataFile,
} from '../../secrets/needs/data-file.js';
import { DATA_FILE_NAME, moduleDataRule } from '../../secrets/needs/module-data.js';
import type { Settings } from '../../settings/schema.js';
import { RecordCache } from '../../sources/record-cache.js';
import type { LinkedModule } from '../link-part.js';
import { partsDirectory } from '../part-cache.js';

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
      const files = await readData(settings, shared);
      const fault = misreadIn(files);
      if (fault !== undefined) throw new PupistryError(`${path}/${fault.message}`, { advice: fault.advice });
      own = files.flatMap(({ requests }) => requests);
      records.set(key, own);
    }
    for (const token of own)
      if (token.options === undefined) tokens.push({ ...token, file: `${path}/${token.file}` });
  }
  return tokens;
}

/** The files that may say something of secrets. hiera.yaml, which tells which are data, may come last. */
async function readData(settings: Settings, { part }: LinkedModule['shared']): Promise<DataFile[]> {
  const found = new Map<string, Buffer>();
  for await (const entry of readPart(partFile(partsDirectory(settings), part), part)) {
    const content = DATA_FILE_NAME.test(entry.path) ? await smallContent(entry) : undefined;
    if (content === undefined) await discard(entry);
    else if (entry.path === HIERARCHY_FILE || mayMentionSecrets(content)) found.set(entry.path, content);
  }
  const isData = moduleDataRule(found.get(HIERARCHY_FILE) ?? Buffer.alloc(0));
  return [...found].filter(([path]) => isData(path)).map(([path, content]) => readDataFile(path, content));
}
