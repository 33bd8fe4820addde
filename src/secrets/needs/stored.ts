// Which files of a control repo are secrets.
import { PupistryError } from '../../basics/errors.js';
import { excerpt } from '../../basics/text.js';
import { SECRETS_DIRECTORY, inSecretsDirectory } from '../../format/data-package.js';
import { FileTree, type Item } from '../../hiera/file-tree.js';

/** Their paths. Other files there, such as a README, are passed over. */
export function findSecretFiles(items: readonly Item[]): string[] {
  const links = items.filter(({ type }) => type === 'symlink').map(({ path }) => path);
  const link = links.find(inSecretsDirectory) ?? links.find((path) => leadsToSecrets(items, path));
  if (link !== undefined) {
    throw new PupistryError(`${excerpt(link)} is a symlink, through which no secret is read.`, {
      advice: `Keep the files themselves in ${SECRETS_DIRECTORY}/. The option trocla_key gives a secret a second name.`,
    });
  }
  return items
    .filter(({ type, path }) => type === 'file' && inSecretsDirectory(path) && path.endsWith('.age'))
    .map(({ path }) => path);
}

function leadsToSecrets(items: readonly Item[], link: string): boolean {
  if (!SECRETS_DIRECTORY.startsWith(`${link}/`)) return false;
  const tree = new FileTree(items);
  return tree.typeOf(tree.realPath(SECRETS_DIRECTORY)) === 'directory';
}
