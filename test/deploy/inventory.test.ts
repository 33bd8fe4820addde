import { expect, test } from '@jest/globals';
import { UsageError } from '../../src/basics/errors.js';
import { LARGEST_INVENTORY, parseInventory } from '../../src/deploy/inventory.js';
import { findSsh, sshArguments } from '../../src/deploy/ssh.js';
import { type HostSelection, chooseTargets } from '../../src/deploy/targets.js';
import { type Facts, factsToJson, mergeFacts } from '../../src/facts/facts.js';
import { testContext } from '../support/context.js';

const CLEAN = `defaults:
  environment: production
  sudo: true
  manifests: a.pp
  facts: { site: lab, role: none }
groups:
  web:
    user: www
    facts: { role: web, workers: 2 }
  edge:
    facts: { workers: 4, ratio: 1.0, zone: 010 }
hosts:
  web1:
    groups: [web, edge]
    address: 192.0.2.1
    port: 2222
  web2:
    groups: web
    sudo: false
    environment: 2024
  db1:
`;

const { settings } = testContext({ agent: { environment: 'fallback' } });
const parse = (text: string | Buffer) => parseInventory(Buffer.from(text as string), '/site/hosts.yaml');
const choose = (choice: HostSelection, text = CLEAN) => chooseTargets(settings, parse(text), choice);

test('a host takes the defaults, then its groups in order, then its own settings, then the flags', () => {
  const [web1, web2, db1] = choose({ all: true });
  expect([web1, web2, db1]).toMatchObject([
    { name: 'web1', address: '192.0.2.1', port: 2222, user: 'www', sudo: true, environment: 'production' },
    { name: 'web2', address: 'web2', port: undefined, sudo: false, environment: '2024' },
    { name: 'db1', user: undefined, manifests: ['a.pp'] },
  ]);
  expect(factsToJson(mergeFacts(...(web1!.factSources as Facts[])))).toBe(
    '{"site":"lab","role":"web","workers":4,"ratio":1.0,"zone":"010"}',
  );
  expect(
    choose({ hosts: ['ops@WEB1'], sudo: false, environment: 'test', manifests: ['b.pp'] }),
  ).toMatchObject([{ name: 'web1', user: 'ops', sudo: false, environment: 'test', manifests: ['b.pp'] }]);
  expect(choose({ hosts: ['web2'], groups: ['web'] }).map(({ name }) => name)).toEqual(['web2', 'web1']);
  expect(choose({ all: true }, 'hosts: [a, b]')).toMatchObject([{ environment: 'fallback' }, { name: 'b' }]);
  const [filed] = choose({ all: true }, 'hosts: {a: {facts_files: f/a.sh}}');
  expect(filed!.factSources).toContain('/site/f/a.sh');
});

test.each([
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['a BOM', `\uFEFF${CLEAN}`],
  ['UTF-16', Buffer.from(`\uFEFF${CLEAN}`, 'utf16le')],
  ['yes and no', CLEAN.replace('true', 'Yes').replace('false', 'no')],
  ['quotes', CLEAN.replace('true', '"true"').replace('2222', "'2222'").replace('2024', '"2024"')],
  ['blank values', `format: 1\n${CLEAN}    user:\n    address: ''\n    facts:\n`],
])('%s gives the clean result', (_, text) => {
  expect(parse(text)).toEqual(parse(CLEAN));
});

test.each(
  [
    [
      CLEAN.replace('address', 'adress'),
      ':15: hosts.web1.adress is not a key of an inventory. Did you mean "address"?',
    ],
    [`${CLEAN}    suod:\n`, ':22: hosts.db1.suod is not a key'],
    [`${CLEAN}  sudo:\n`, ':22: hosts.sudo is a key of a host'],
    [CLEAN.replace('defaults', 'default'), ':1: default is not a section. Did you mean "defaults"?'],
    [CLEAN.replace('user: www', 'address: www'), ':8: groups.web.address can be given only for one host'],
    [CLEAN.replace('edge]', 'egde]'), ':14: hosts.web1.groups.1 is not listed'],
    [CLEAN.replace('2222', '70000'), ':16: hosts.web1.port must be a whole number from 1 to 65535'],
    [CLEAN.replace('sudo: true', 'sudo: maybe'), ':3: defaults.sudo must be true or false'],
    [CLEAN.replace('2024', 'off'), ':20: hosts.web2.environment reads as true or false'],
    [CLEAN.replace('192.0.2.1', '-oProxyCommand=x'), ':15: hosts.web1.address must be a host name'],
    [CLEAN.replace('www', '"a;b"'), ':8: groups.web.user must be the name of a user'],
    [`${CLEAN}  -v:\n`, ':22: hosts.-v must be a host name'],
    [`${CLEAN}  db1:\n`, ':22: db1 is given twice'],
    [`${CLEAN}  DB1:\n`, ':22: hosts.DB1 names a host that is listed already'],
    ['hosts:\n  - a\n  - b: {}', ':3: hosts.1 must be a name'],
    ['hosts:\n\ta:', ':2: this is not valid YAML'],
    ['format: 2\nnew: x', ':1: format is not 1, so this inventory needs a newer Pupistry'],
    ['', ':1: hosts must name at least one host'],
    ['web1\nweb2', ':1: this is not an inventory'],
    [`hosts: ${'['.repeat(5000)}`, ':1: the inventory is too large'],
    ['#'.repeat(LARGEST_INVENTORY + 1), ' is larger than 2 MiB'],
  ].map(([text, message]) => [message!, text!]),
)('hosts.yaml%s', (message, text) => {
  expect(() => parse(text)).toThrow(UsageError);
  expect(() => parse(text)).toThrow(`/site/hosts.yaml${message}`);
});

test.each<[HostSelection, string]>([
  [{}, 'Name the hosts'],
  [{ all: true, hosts: ['web1'] }, '--all cannot go with'],
  [{ hosts: ['web3'] }, 'has no host web3'],
  [{ groups: ['db'] }, 'has no host in group db'],
  [{ hosts: [''] }, 'is not a host'],
  [{ hosts: ['-oProxyCommand=x'] }, 'is not a host'],
  [{ hosts: ['-l@web1'] }, 'is not a host'],
  [{ hosts: ['web1:22'] }, 'is not a host'],
  [{ hosts: ['db1:22'] }, 'is not a host'],
  [{ hosts: ['a$(b)'] }, 'is not a host'],
  [{ all: true, environment: '../x' }, 'cannot be the name of an environment'],
])('%j is refused', (choice, message) => {
  expect(() => choose(choice)).toThrow(message);
});

test('ssh never prompts, is told nothing of host keys, and gets the host after its options', () => {
  const [target] = chooseTargets(settings, undefined, { hosts: ['ops@2001:db8::1'], sudo: true });
  const args = sshArguments(target!, { sshOptions: ['BatchMode=no', 'ConnectTimeout=5'] });
  expect(args.slice(-3)).toEqual(['--', '2001:db8::1', 'sudo -n /bin/sh -s pupistry-deploy']);
  expect(args.join(' ')).toMatch(
    /BatchMode=yes.* -l ops .*BatchMode=no.*ConnectTimeout=5.*ConnectTimeout=30/,
  );
  expect(args.join(' ')).not.toMatch(/HostKey|KnownHosts/i);
  expect(() => findSsh({ sshOptions: ['-v'] })).toThrow(UsageError);
});
