// What the nodes of a checkout need, for the `secrets` commands.
import { readdir, readlink } from 'node:fs/promises';
import { join } from 'node:path';
import { readEach, readUpTo } from '../../basics/bounded-read.js';
import { childPath } from '../../basics/parents-of.js';
import { compareBytes } from '../../basics/text.js';
import { MOST_DATA_BYTES, type Reader } from '../../format/data-package.js';
import type { Item } from '../../hiera/file-tree.js';
import { planAccess } from '../../hieracrypt/access.js';
import { type ControlFiles, inFile } from '../../hieracrypt/readers.js';
import { encryptionOf } from '../decrypt/files.js';
import { DATA_FILE_NAME } from './module-data.js';
import { type Need, SecretNeeds } from './needs.js';

export interface ReaderNeeds extends Reader {
  needs: Need[];
}

export interface CheckoutQuestion {
  /** What `%{environment}` stands for. */
  environment: string;
  /** `build.hieracrypt_public`. */
  publicPatterns: readonly string[];
  isStored: (key: string) => boolean;
}

/** One for each node and group. `root` has the hiera.yaml. */
export async function needsOfCheckout(root: string, question: CheckoutQuestion): Promise<ReaderNeeds[]> {
  const control = await filesOnDisk(root);
  const access = await planAccess(control, question.environment, question.publicPatterns);
  const granted = access.grants.flatMap(({ files }) => files.map(({ source }) => source));
  // A key of the site's own may be in a file that no node reads.
  const others = access.tree.items.filter(({ type, path }) => type === 'file' && access.withheld.has(path));
  const paths = [...new Set([...granted, ...others.map(({ path }) => path)])];
  const read = await control.read(paths, MOST_DATA_BYTES);
  const contents = new Map(paths.map((path, position) => [path, read[position] as Buffer]));
  const needs = new SecretNeeds({ access, contents, isStored: question.isStored });
  return access.grants.map((grant) => ({
    kind: grant.kind,
    name: grant.name,
    needs: inFile(grant.file, () => needs.of(grant)).needs,
  }));
}

/** Whether eyaml or sops has encrypted any of its data. */
export async function hasEncryptedFiles(root: string): Promise<boolean> {
  for (const { type, path } of (await filesOnDisk(root)).items)
    if (
      type === 'file' &&
      DATA_FILE_NAME.test(path) &&
      encryptionOf(await readUpTo(join(root, path), MOST_DATA_BYTES))
    )
      return true;
  return false;
}

async function filesOnDisk(root: string): Promise<ControlFiles> {
  const items: Item[] = [];
  async function visit(folder: string): Promise<void> {
    const entries = await readdir(join(root, folder), { withFileTypes: true });
    for (const entry of entries.sort((one, other) => compareBytes(one.name, other.name))) {
      const path = childPath(folder, entry.name);
      // In a submodule it is a file.
      if (entry.name === '.git') continue;
      if (entry.isSymbolicLink())
        items.push({ type: 'symlink', path, target: await readlink(join(root, path)) });
      else if (entry.isFile()) items.push({ type: 'file', path });
      else if (entry.isDirectory()) {
        items.push({ type: 'directory', path });
        await visit(path);
      }
    }
  }
  await visit('');
  return { items, read: (paths, limit) => readEach(root, paths, limit) };
}
