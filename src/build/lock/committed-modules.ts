import { posix } from 'node:path';
import { decodeText } from '../../basics/decode.js';
import { MiB } from '../../basics/units.js';
import { ENVIRONMENT_CONF } from '../../format/environment-layout.js';
import { parseEnvironmentConf } from '../../puppet/environment-conf.js';
import type { InstalledModule } from '../../puppet/metadata/dependencies.js';
import { parseMetadata } from '../../puppet/metadata/metadata.js';
import { searchedDirectories } from '../../puppet/modulepath.js';
import type { CommitTree } from '../../sources/git/commit-tree.js';

const LARGEST_FILE = 4 * MiB;

/** The control repo's own modules that Puppet would find, in the order of the modulepath. */
export async function committedModules(tree: CommitTree): Promise<(InstalledModule & { path: string })[]> {
  async function read(path: string): Promise<Buffer | undefined> {
    const file = await tree.findFile(path, { allowBrokenLink: true });
    return file && tree.content(file, LARGEST_FILE);
  }
  const conf = decodeText((await read(ENVIRONMENT_CONF)) ?? Buffer.alloc(0), { file: ENVIRONMENT_CONF });
  const folders = (await tree.list(new Set()))
    .filter(({ kind }) => kind !== 'file' && kind !== 'executable')
    .map(({ path }) => path);
  const modules = [];
  for (const parent of await searchedDirectories(parseEnvironmentConf(conf), folders)) {
    for (const path of folders.filter((folder) => posix.dirname(folder) === (parent || '.')))
      modules.push({
        name: posix.basename(path),
        path,
        metadata: parseMetadata(await read(`${path}/metadata.json`)),
      });
  }
  return modules;
}
