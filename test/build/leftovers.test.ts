import { cpSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { parentsOf } from '../../src/basics/parents-of.js';
import { HieraConfig } from '../../src/hiera/config.js';
import { FileTree } from '../../src/hiera/file-tree.js';
import { findMissedData } from '../../src/hiera/missed-data.js';
import { startForge } from '../support/forge.js';
import { gitRepo } from '../support/git.js';
import { builder, mod } from './fixture.js';

const INSTALLS_GEM = {
  'manifests/install.pp': "class pupistry::install {\n  package { 'pupistry': provider => gem }\n}\n",
};
const v5 = (datadir: string, ...levels: string[]) =>
  `version: 5\ndefaults: {datadir: "${datadir}", data_hash: yaml_data}\nhierarchy:\n` +
  ['path: common.yaml', ...levels].map((level, n) => `  - {name: level${n}, ${level}}\n`).join('');
const v3 = (datadir: string) =>
  `:backends: [yaml]\n:yaml:\n  :datadir: "${datadir}"\n:hierarchy: ["nodes/%{::hostname}", common]\n`;

/** What a build from an empty cache warns of. One from a warm cache must say the same, and give the same version. */
async function warningsOf(site: ReturnType<typeof builder>) {
  const warnings = (text: string) => text.split('\n').filter((line) => line.startsWith('Warning:'));
  const { version } = await site.build();
  const cold = site.logged();
  expect((await site.build({ offline: true })).version).toBe(version);
  expect(warnings(site.logged().slice(cold.length))).toEqual(warnings(cold));
  return warnings(cold);
}

describe("the gem's companion module", () => {
  const warned = (subject: string) => [
    expect.stringContaining(`${subject} is the Ruby gem's companion module`),
  ];

  test('from the Forge', async () => {
    const forge = await startForge();
    forge.publish('jethrocarr-pupistry', '1.0.0');
    const control = gitRepo({ Puppetfile: "\nmod 'jethrocarr/pupistry', '1.0.0'\n" });
    expect(await warningsOf(builder(control, { forge_url: forge.url }))).toEqual(
      warned('Branch master, module pupistry (Puppetfile:2): it'),
    );
  });

  test('from a fork in git', async () => {
    const control = gitRepo({ Puppetfile: mod('pupistry', gitRepo(INSTALLS_GEM)) });
    expect(await warningsOf(builder(control))).toEqual(warned('(Puppetfile:1): it'));
  });

  test('committed, by its metadata or its manifest', async () => {
    const control = gitRepo({
      'modules/vendor/pupistry/metadata.json': '{"name": "jethrocarr-pupistry"}',
      'site/pupistry/manifests/install.pp': INSTALLS_GEM['manifests/install.pp'],
    });
    expect(await warningsOf(builder(control))).toEqual([
      ...warned('modules/vendor/pupistry'),
      ...warned('site/pupistry'),
    ]);
  });

  test('but not ours, nor a committed copy that a module replaces', async () => {
    const ours = gitRepo();
    cpSync(packageFile('templates/control-repo/site-modules/pupistry'), ours.path, { recursive: true });
    ours.commit({});
    const control = gitRepo({
      Puppetfile: mod('pupistry', ours),
      'modules/pupistry/metadata.json': '{"name": "jethrocarr-pupistry"}',
      'site/pupistry/manifests/install.pp': '# Once: provider => gem\n',
    });
    expect((await warningsOf(builder(control))).join()).not.toContain('companion');
  });
});

describe('a datadir outside the environment', () => {
  const FILES = [
    'data/common.yaml',
    'data/nodes/web1.yaml',
    'secrets/db.eyaml',
    'facts/web1.yaml',
    'hiera.yaml',
  ];
  const tree = new FileTree([
    ...[...new Set(FILES.flatMap(parentsOf))].map((path) => ({ type: 'directory' as const, path })),
    ...FILES.map((path) => ({ type: 'file' as const, path })),
  ]);
  const missed = async (hierarchy: string) => {
    const installed = { puppetcode: '/etc/puppet/environments', environment: 'master' };
    const found = await findMissedData(HieraConfig.lenient(hierarchy), installed, async () => tree);
    return found.map((text) => /will not read (.*), and Puppet/.exec(text)[1]);
  };
  const [COMMON, BOTH] = ['data/common.yaml', 'data/nodes/web1.yaml, data/common.yaml'];

  test.each([
    ['an old clone', v5('/opt/config/data'), COMMON],
    ['a folder of another name', v5('/etc/hiera/'), COMMON],
    ["one level's own", v5('data', 'datadir: /opt/config/secrets, glob: "*.eyaml"'), 'secrets/db.eyaml'],
    ["the clone's top", v5('data', 'datadir: /opt/x, path: "data/nodes/%{fqdn}.yaml"'), FILES[1]],
    ['an absolute path', v5('data', 'path: "/opt/x/data/nodes/%{fqdn}.yaml"'), FILES[1]],
    ["r10k's folder", v5('/etc/puppetlabs/code/environments/%{environment}/data'), COMMON],
    ['another environment', v5('/etc/puppet/environments/production/data'), COMMON],
    ['a setting, in version 5', v5('%{settings::confdir}/%{environment}/data'), COMMON],
    ['version 3', v3('/var/lib/hiera'), BOTH],
    ["the node's own confdir", v3('%{::settings::confdir}/data'), BOTH],
  ])('is warned of: %s', async (_, hierarchy, files) => {
    expect(await missed(hierarchy)).toEqual([files]);
  });

  test.each([
    ['a relative one', v5('data')],
    ["a node's own overrides", v5('data', 'datadir: /etc/site/data, path: common.yaml')],
    ["a node's own file", v5('data', 'datadir: /etc/site, path: local.yaml')],
    ["a node's own folder", v5('data', 'datadir: /etc/site.d, glob: "*.yaml"')],
    ["a node's file by its name", v5('data', 'datadir: /etc/site, path: "%{fqdn}.yaml"')],
    ['agent.puppetcode', v5('/etc/puppet/environments/%{environment}/data')],
    ['agent.puppetcode and this environment', v3('/etc/puppet//environments/master/data/')],
    ["the gem's confdir", v3('%{::settings::confdir}/%{::environment}/data')],
    ['environments in the confdir', v3('%{settings::confdir}/environments/%{::environment}/data')],
    ['the codedir', v3('%{settings::codedir}/environments/%{environment}/data')],
    ['the environment path', v3('%{settings::environmentpath}/%{environment}/data')],
    ['a fact', v3('%{::repo}/data')],
  ])('is left alone: %s', async (_, hierarchy) => {
    expect(await missed(hierarchy)).toEqual([]);
  });

  test('build warns of it, follows links, and leaves a broken hiera.yaml to Puppet', async () => {
    const control = gitRepo({ 'hiera.yaml': v5('/opt/config/data'), 'real/common.yaml': '' });
    const site = builder(control);
    expect(await warningsOf(site)).toEqual([
      expect.stringMatching(
        /Branch master: hiera.yaml has the datadir \/opt\/config\/data.*real\/common.yaml/,
      ),
    ]);
    symlinkSync('real', join(control.path, 'data'));
    for (const hierarchy of [v5('data', 'datadir: /etc/site, path: common.yaml'), v5("/%{lookup('a')}")]) {
      control.commit({ 'hiera.yaml': hierarchy });
      expect(await warningsOf(builder(control))).toEqual([]);
    }
  });
});
