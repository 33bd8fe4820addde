import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from '@jest/globals';
import { readNodes } from '../../src/preview/nodes.js';
import { scratch, writeFiles } from '../support/scratch.js';

it('makes a node of each file in facts/, and an error of each that is none', async () => {
  const directory = scratch();
  writeFiles(directory, {
    'facts/a.json': '{ "clientcert": "A.example.com", "fqdn": "other", "trusted": {} }',
    'facts/b.example.com.yaml': '\uFEFFfqdn: b.internal\r\n',
    'facts/db/c.example.com': "export FACTER_Role='db'\n",
    'facts/db/a.yaml': 'twice: true',
    'facts/d.yaml': 'a: [',
    'facts/e e.yaml': 'a: 1',
    'facts/README.md': 'Notes',
    'facts/.gitkeep': '',
  });
  symlinkSync('/etc/passwd', join(directory, 'facts/f.yaml'));
  symlinkSync('a.json', join(directory, 'facts/g.json'));
  const facts = { clientcert: 'A.example.com', fqdn: 'other' };
  const nodes = await readNodes(directory);
  expect(nodes[0]).toEqual({ name: 'a', file: 'facts/a.json', certname: 'a.example.com', facts });
  expect(nodes.slice(1)).toMatchObject([
    { name: 'a', error: 'facts/db/a.yaml: facts/a.json already describes a node of this name.' },
    { name: 'b.example.com', certname: 'b.internal' },
    { name: 'c.example.com', certname: 'c.example.com', facts: { role: 'db' } },
    { name: 'd', error: expect.stringMatching(/^facts\/d.yaml:1: /) },
    { name: 'e e', error: expect.stringContaining('cannot be a certname') },
    { name: 'f', error: expect.stringContaining('leads to no file of the environment') },
    { name: 'g', facts },
  ]);
});

it('finds none without the folder', async () => {
  expect(await readNodes(scratch())).toEqual([]);
});
