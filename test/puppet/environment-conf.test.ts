import { expect, test } from '@jest/globals';
import { parseEnvironmentConf } from '../../src/puppet/environment-conf.js';
import { gemModulepath, searchedDirectories } from '../../src/puppet/modulepath.js';
import { scratch, writeFiles } from '../support/scratch.js';

test.each([
  ['', 'manifests'],
  ['manifest =', 'manifests'],
  ['  manifest = "main.pp" \nmanifest = second.pp', 'main.pp'],
  ['# manifest = a.pp\n[agent]\nmanifest = b.pp\n[main]\nmanifest = c.pp', 'c.pp'],
])('the manifest of %j is %s', (text, manifest) => {
  expect(parseEnvironmentConf(text).manifest).toBe(manifest);
});

// The second column is what Puppet's command line gets, and the third what check and outdated search.
test.each([
  ['', undefined, ['modules']],
  ['modulepath = site:modules:$basemodulepath', undefined, ['site', 'modules']],
  ['modulepath = "./modules/:site"', undefined, ['modules', 'site']],
  ['modulepath = mod*', undefined, ['modules']],
  ['modulepath = modules/forge:modules/site', undefined, ['modules/forge', 'modules/site']],
  ['# modulepath = site\n[other]\nmodulepath = site', undefined, ['modules']],
  [
    '  modulepath=site:/srv/modules:$basemodulepath \r\n',
    'E/modules:E/site:/srv/modules:$basemodulepath',
    ['modules', 'site'],
  ],
  ['modulepath = site/*', 'E/modules:E/site/a:E/site/b', ['modules', 'site/a', 'site/b']],
  ['modulepath =', 'E/modules', ['modules']],
])('environment.conf %j gives --modulepath %s', async (conf, flag, searched) => {
  const directory = scratch();
  writeFiles(directory, { 'environment.conf': conf, 'modules/m/f': '', 'site/a/f': '', 'site/b/f': '' });
  expect((await gemModulepath(directory))?.replaceAll(directory, 'E')).toBe(flag);
  const directories = ['site/b', 'site/a', 'site', 'modules/m', 'modules'];
  expect(await searchedDirectories(parseEnvironmentConf(conf), directories)).toEqual(searched);
});
