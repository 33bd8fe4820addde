import { expect, test } from '@jest/globals';
import { lookup } from '../../src/preview/lookup.js';
import { fileOf } from '../build/roster/support.js';
import { startSshd } from '../support/sshd.js';
import { builtSite, realHost } from './support.js';

const FACTS = {
  clientcert: 'web1.example.com',
  role: 'web',
  rack: 'filed',
  zone: 'filed',
  tier: 'assigned',
  os: { family: 'Filed' },
  trusted: { extensions: { pp_role: 'filed' } },
};
const FILES = {
  'hiera.yaml': 'version: 5\nhierarchy: [{ name: all, path: common.yaml }]\n',
  'data/common.yaml':
    'seen: "%{trusted.certname} %{facts.role} %{facts.rack} %{tier} %{trusted.extensions.pp_role}"\n',
  'manifests/site.pp': `$tier = 'gold'\nnotice("seen \${facts['role']} \${facts['rack']} \${facts['zone']} \${facts['os']['family']} \${trusted['extensions']['pp_role']}.")\n`,
  'modules/own/lib/facter/zone.rb': "Facter.add(:zone) { setcode { 'own' } }\n",
  'facts/web2.yaml': 'rack: snapshot\nos: { family: Debian }',
  'pupistry/nodes/web1': fileOf('web1', FACTS),
  'pupistry/nodes/web2': fileOf('web2', { ...FACTS, clientcert: 'web2.example.com' }),
};

test('without HieraCrypt, a node file gives deploy and lookup the facts that a node lacks, and replaces none', async () => {
  const sshd = await startSshd();
  const site = await builtSite(sshd, FILES, { agent: { puppet: null } });
  const web1 = realHost(sshd, { facts: { rack: 'given' } });
  const { logged, of } = await site.deployTo({ web1, 'web1.example.org': realHost(sshd) });
  expect(logged).toMatch(/seen web given own (?!Filed)\w+ filed\./);
  expect(of['web1.example.org'].error).toContain('pupistry/nodes/web1 may be meant for web1.example.com');

  const seen = async (node: string) => (await lookup(site, { key: 'seen', node })).value;
  expect(await seen('web1')).toBe('web1.example.com web filed gold filed');
  expect(await seen('web2.example.com')).toBe('web2.example.com web snapshot gold filed');
}, 600_000);
