// Modules are shared by all nodes, so none may bring data in.
import { PupistryError } from '../../basics/errors.js';
import { READER_DIRECTORIES, inHieracryptDirectory } from '../../format/data-package.js';
import type { DataAccess } from '../../hieracrypt/access.js';
import type { LinkedModule } from '../link-part.js';
import { listingOf } from '../module-part.js';

export function refuseDataInModules(
  { rules, isPublic }: DataAccess,
  modules: readonly LinkedModule[],
  packaged: ReadonlySet<string>,
): void {
  for (const { path: root, shared } of modules) {
    const listing = listingOf(shared.notes);
    if (listing.some(({ path }) => READER_DIRECTORIES.includes(path)))
      throw ownModuleError(`Puppetfile: ${root}`);
    if (inHieracryptDirectory(root))
      throw new PupistryError(`Puppetfile: ${root} is in a directory that HieraCrypt needs.`);
    if (!rules.reachesInto(root)) continue;
    const replaced = [...packaged].find((path) => path.startsWith(`${root}/`));
    if (replaced !== undefined)
      throw new PupistryError(`${replaced} is data, but the Puppetfile puts a module in its place.`);
    for (const entry of listing) {
      const path = `${root}/${entry.path}`;
      if (entry.type === 'directory' || isPublic(path)) continue;
      // A symlink may stand for a directory of data.
      const level = rules.levelOf(path) ?? (entry.type === 'symlink' ? rules.datadirAt(path) : undefined);
      if (level === undefined) continue;
      throw new PupistryError(
        `Puppetfile: ${path} is data for level "${level}" of hiera.yaml, and modules are not encrypted.`,
        { advice: `Move that data into the control repo, or list ${root} in build.hieracrypt_public.` },
      );
    }
  }
}

function ownModuleError(subject: string): PupistryError {
  return new PupistryError(
    `${subject} has node files, so it is a control repo, and its data would be in clear.`,
    {
      advice: 'Remove it from the Puppetfile.',
    },
  );
}
