import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { applyOnce } from '../../src/agent/apply.js';
import { readOwnFacts } from '../../src/agent/own-facts.js';
import { factsAsYaml } from '../../src/facts/as-yaml.js';
import { parseFactsFile } from '../../src/facts/file.js';
import { siftFacts } from '../../src/facts/left-out.js';
import { readNodes } from '../../src/preview/nodes.js';
import { runCli } from '../support/cli.js';
import { fakePuppet } from '../support/fake-puppet.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';

const CLOUD = {
  uptime_seconds: 5,
  memory: { system: { total_bytes: 9, used_bytes: 4, capacity: '44%' } },
  mountpoints: { '/srv/secrets.d': { size: '1 GiB', available: '1 MiB' }, '/run/user/0': {} },
  ec2_userdata: 'HUSH',
  ec2_metadata: {
    'instance-id': 'i-1',
    iam: { 'security-credentials': { web: 'HUSH' } },
    'identity-credentials': 'HUSH',
  },
  gce: {
    instance: { attributes: { role: 'web', 'startup-script': 'HUSH' } },
    project: { attributes: { a: 'HUSH' } },
  },
  az_metadata: { compute: { customData: 'HUSH', osProfile: { disablePasswordAuthentication: true } } },
  app: [
    {
      db_password: 'HUSH',
      url: 'https://me:HUSH@host/',
      pem: '-----BEGIN RSA PRIVATE KEY-----HUSH',
      port: 1,
    },
  ],
};

test('secrets and what changes are left out, at any depth, and the rest is in order', () => {
  expect(JSON.stringify(siftFacts(CLOUD, {}).facts)).toBe(
    JSON.stringify({
      app: [{ port: 1 }],
      az_metadata: { compute: { osProfile: { disablePasswordAuthentication: true } } },
      ec2_metadata: { iam: {}, 'instance-id': 'i-1' },
      gce: { instance: {}, project: {} },
      memory: { system: { total_bytes: 9 } },
      mountpoints: { '/srv/secrets.d': { size: '1 GiB' } },
    }),
  );
  expect(siftFacts(CLOUD, { all: true }).facts).toEqual(CLOUD);
});

test('--keep reaches into what is left out without bringing its neighbours, and --omit wins', () => {
  const { facts, leftOut } = siftFacts(CLOUD, {
    keep: ['gce.instance.attributes.role', 'memory'],
    omit: ['memory.system.capacity'],
  });
  expect(facts.gce).toEqual({ instance: { attributes: { role: 'web' } }, project: {} });
  expect(facts.memory).toEqual({ system: { total_bytes: 9, used_bytes: 4 } });
  expect(leftOut.get('gce.instance.attributes.startup-script')).toBe('secret');
});

test('YAML keeps the type of every value and name', () => {
  const facts = {
    mode: '0755',
    mac: '12:30:45',
    no: 'no',
    day: '2024-01-01',
    n: 1.5,
    text: 'a\n\x1b\u202e\x9b',
    map: { on: 1, '1': 2, '<<': 3, ':a': 4 },
  };
  const yaml = factsAsYaml(facts);
  expect(parseFactsFile(Buffer.from(yaml), 'a.yaml')).toEqual(facts);
  for (const character of '\x1b\u202e\x9b') expect(yaml).not.toContain(character);
});

test("real facts, with no settings file or with the node's own and its modules', make a node for check", async () => {
  const { code, stdout, stderr } = await runCli(['facts', '--fact', 'role=web']);
  expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringMatching(/as facts\/\S+\.json/) });
  const directory = scratch();
  writeFiles(directory, { 'facts/one.json': stdout });
  const first = JSON.parse(stdout);
  expect(await readNodes(directory)).toMatchObject([
    { certname: first.clientcert, facts: { role: 'web', kernel: 'Linux' } },
  ]);

  const site = await newSite();
  const modules = { 'modules/rack': { 'lib/facter/rack.rb': 'Facter.add(:rack) { setcode { 7 } }' } };
  await site.publish({ master: { files: { 'manifests/site.pp': '', 'release.txt': '' }, modules } });
  const puppet_args = ['--certname', 'web1.example.com', '--vardir', join(scratch(), 'var')];
  const node = site.node({ agent: { facts: { role: ['db'] }, puppet_args } });
  expect(await readOwnFacts(node, {})).toMatchObject({ rack: 7 });
  await applyOnce(node, { noop: false, force: false, minimal: false, runPuppet: fakePuppet().run });
  const second = await readOwnFacts(node, {});
  expect(second).toMatchObject({
    clientcert: 'web1.example.com',
    role: ['db'],
    rack: 7,
    pupistry: { environment: 'master' },
  });
  for (const name of ['memory', 'processors', 'os', 'uptime_seconds', 'load_averages', 'memoryfree'])
    expect([name, second[name]]).toEqual([name, first[name]]);
});
