// For a scheme that it does not know, git runs whichever git-remote-SCHEME is installed. A Puppetfile must not choose one.
import { parseAddress, withoutCredentials } from '../../basics/address.js';
import { PupistryError } from '../../basics/errors.js';
import type { Settings } from '../../settings/schema.js';
import type { GitConfiguration } from './configuration.js';

const GITS_OWN = /^(ssh|git\+ssh|ssh\+git|git)$/;
const GITS_OWN_HELPER = /^(https?|ftps?)$/;

/** A helper is allowed by a control repo that uses it too, or by the user's own git configuration. */
export async function checkHelper(
  url: string,
  { build }: Settings,
  userConfiguration: () => Promise<GitConfiguration>,
): Promise<void> {
  const helper = helperOf(url);
  const controlRepos = [build.puppetcode ?? '', ...build.sources.map(({ remote }) => remote)];
  if (helper === undefined || controlRepos.map(helperOf).includes(helper)) return;
  if (process.env.GIT_ALLOW_PROTOCOL?.split(':').includes(helper)) return;
  const configuration = await userConfiguration();
  const policy = configuration.get(`protocol.${helper}.allow`) ?? configuration.get('protocol.allow');
  if (policy?.toLowerCase() === 'always' || configuration.rewrites(url)) return;
  throw new PupistryError(`${withoutCredentials(url)} would run the program git-remote-${helper}.`, {
    advice: `If Puppetfiles may use it, run "git config --global protocol.${helper}.allow always".`,
  });
}

function helperOf(url: string): string | undefined {
  const address = parseAddress(url);
  if (address.kind === 'helper') return GITS_OWN_HELPER.test(address.helper) ? undefined : address.helper;
  // Git knows its own schemes only in lower case.
  if (address.kind === 'path') return /^(?!file)\w+(?=:\/\/)/.exec(url)?.[0];
  if (address.kind === 'scp' || GITS_OWN.test(address.scheme) || GITS_OWN_HELPER.test(address.scheme))
    return undefined;
  return address.scheme;
}
