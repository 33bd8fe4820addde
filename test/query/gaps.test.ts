// What a query makes of data that was dropped, or never came.
import { expect, test } from '@jest/globals';
import { findGaps } from '../../src/fleet/query-gaps.js';
import type { Roster, Rule } from '../../src/format/roster.js';
import { readQuery } from '../../src/query/ast.js';
import { runQuery } from '../../src/query/run.js';
import { queryData } from '../../src/sharing/answers.js';
import { type Sent, receive } from '../../src/sharing/receive.js';

const [word, port] = [
  { kinds: ['word'], choices: [] },
  { kinds: ['port'], choices: [] },
];
const inventory = {
  ...{ name: 'inventory', kind: 'inventory', facts: { role: word, zone: word } },
  ...{ classes: [], parameters: { web: { port } } },
} as unknown as Rule;
const hosts = {
  name: 'hosts',
  kind: 'resources',
  type: 'Host',
  title: word,
  allow: { port },
  set: {},
} as unknown as Rule;
const host = (title: string, value: unknown = 1) => ({
  type: 'Host',
  title,
  tags: [],
  parameters: { port: value },
});
const web = (parameters: object) => [{ name: 'web', parameters }];
const from = (node: string, rule: Rule, content: object) =>
  ({ node, member: { kind: 'node', name: node, key: null }, rule, content }) as Sent;
const viewOf = (...sent: Sent[]) => receive({ environment: 'production', rules: [inventory, hosts] }, sent);

const view = viewOf(
  from('bare', inventory, { facts: { zone: 'a' }, classes: web({}) }),
  from('bare', hosts, { resources: [] }),
  from('unfit', inventory, { facts: { role: 'web\n', zone: 'a' }, classes: web({ port: 'http' }) }),
  from('unfit', hosts, { resources: [host('good'), host('bad', 'http')] }),
  from('withheld', inventory, {
    facts: { zone: 'a' },
    dropped: [{ what: 'fact role', reason: 'it is no word' }],
  }),
);
const CLASS = 'type = "Class" and title = "Web"';

test.each([
  ['inventory { facts.role != "web" }', 'bare'],
  ['inventory[certname, facts.role] {}', 'bare'],
  ['nodes { !facts { name = "role" and value = "web" } }', 'bare'],
  [`resources { ${CLASS} and parameters.port != 80 }`, 'bare'],
  ['nodes { !resources { type = "Host" and title = "bad" } }', 'bare'],
  ['inventory { facts.zone != "b" }', 'bare unfit withheld'],
  [`nodes { resources { ${CLASS} } }`, 'bare unfit'],
  ['resources { type = "Host" and parameters.port = 1 }', 'unfit'],
])('what was dropped is not taken for absent: %s', (query, expected) => {
  const rows = runQuery(query, queryData(view)) as { certname: string }[];
  expect(rows.map(({ certname }) => certname).join(' ')).toBe(expected);
});

const roster = { members: [{ kind: 'node', name: 'db1' }] } as Roster;
const gaps = (query: string, within = view) =>
  findGaps(readQuery(query), { roster, view: within }).map(({ sender, what }) => `${sender}: ${what}`);

test.each([
  ['nodes {}', []],
  ['inventory[certname] { facts.zone = "a" }', []],
  ['inventory { facts.zone = "a" }', ['unfit: fact role', 'withheld: fact role']],
  ['facts { name = "role" }', ['unfit: fact role', 'withheld: fact role']],
  [`nodes { resources { ${CLASS} } }`, []],
  [`resources { ${CLASS} }`, ['unfit: class web, parameter port']],
  ['nodes { resources { type = "Host" } }', ['unfit: Host[bad]']],
])('only what it asks about makes an answer partial: %s', (query, expected) =>
  expect(gaps(query)).toEqual(expected),
);

test('an export that another node sends alike, and a member that has expired, are no gaps', () => {
  const alike = viewOf(...['a', 'b'].map((node) => from(node, hosts, { resources: [host('same')] })));
  for (const sender of ['db1', 'web-7'])
    alike.notices.push({ rule: 'hosts', sender, what: 'its object', reason: 'it has expired' });
  for (const query of ['nodes {}', 'resources { type = "Host" }'])
    expect(gaps(query, alike)).toEqual(['db1: its object']);
  expect(gaps('inventory[facts.role] {}', alike)).toEqual([]);
});
