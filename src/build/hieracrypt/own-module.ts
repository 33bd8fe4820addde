import { PupistryError } from '../../basics/errors.js';
import type { ModuleDeclaration } from '../../puppetfile/declaration.js';
import type { Settings } from '../../settings/schema.js';
import { placeOf } from '../../sources/git/remote-url.js';
import type { ResolvedModule } from '../../sources/resolved-module.js';
import { type Branch, configuredRepos } from '../branches.js';

/** A module is not encrypted, so the control repo as a module would be a copy of all the data in clear. */
export function refuseControlRepoAsModule(
  settings: Settings,
  branch: Branch,
  module: ModuleDeclaration,
  { resolved }: ResolvedModule,
): void {
  if (!settings.build.hieracrypt || module.type !== 'git') return;
  const place = placeOf(module.source);
  if (
    resolved !== branch.commit &&
    configuredRepos(settings).every(({ remote }) => placeOf(remote) !== place)
  )
    return;
  throw new PupistryError('it is the control repo itself, so it would carry the Hiera data in clear.', {
    advice: 'Remove it from the Puppetfile, and keep that code in a directory on the modulepath.',
  });
}
