// For a scheme that it does not know, git runs whichever git-remote-SCHEME is installed. A Puppetfile must not choose one.
import { PupistryError } from '../../basics/errors.js';
import { redactUrls } from '../../basics/redact.js';
import type { Settings } from '../../settings/schema.js';
import type { GitConfiguration } from './configuration.js';

const GITS_OWN = /^((ssh|git\+ssh|ssh\+git|git|file):\/\/|(https?|ftps?):(\/\/|:))/;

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
  throw new PupistryError(`${redactUrls(url)} would run the program git-remote-${helper}.`, {
    advice: `If Puppetfiles may use it, run "git config --global protocol.${helper}.allow always".`,
  });
}

function helperOf(url: string): string | undefined {
  return GITS_OWN.test(url) ? undefined : /^([a-z0-9][a-z0-9+.-]*|):(:|\/\/)/i.exec(url)?.[1];
}
