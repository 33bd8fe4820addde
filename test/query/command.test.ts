import { beforeAll, expect, test } from '@jest/globals';
import { ExactNumber } from '../../src/facts/facts.js';
import { queryFleet, rowsAsJson } from '../../src/fleet/query.js';
import { DAY, RULES, member, sharingSite } from '../sharing/support.js';
import { runCli } from '../support/cli.js';

const INVENTORY = 'inventory:\n  from: { role: web }\n  to: { role: web }\n  facts: { load: number }\n';
let fleet: Awaited<ReturnType<typeof sharingSite>>;
const query = (...args: string[]) => runCli(['query', ...args, '--config', fleet.workstation.file]);

beforeAll(async () => {
  const keys = 'keys:\n  type: Key\n  to: { role: web }\n  allow: {}\n';
  fleet = await sharingSite({ rules: RULES + INVENTORY + keys, names: ['lb1', 'web1', 'web2'] });
  for (const name of ['lb1', 'web1', 'web2']) {
    const node = fleet.node(name);
    node.puppet.offer.facts = { load: new ExactNumber(`${name.at(-1)}.0`) };
    await node.apply();
  }
});

test('prints a table of what any rule shares', async () => {
  expect(await query('resources[certname, parameters.ip, parameters.port] { type = "Member" }')).toEqual({
    code: 0,
    stdout:
      'certname  parameters.ip  parameters.port\nweb1      10.0.0.1       -\nweb2      10.0.0.2       -\n',
    stderr: '',
  });
});

test('takes the AST form, keeps a Float, and leaves out a node that shares other things', async () => {
  const { stdout } = await query(
    '["from","inventory",["extract",["certname","facts.load"],["not",["=","facts.load",2]]]]',
    '--json',
  );
  expect(stdout).toBe('[\n  {"certname":"web1","facts.load":1.0}\n]\n');
});

test("others' text cannot drive a terminal", () => {
  expect(rowsAsJson([{ value: '\x1b\x9b\u202e' }])).toBe('[\n  {"value":"\\u001b\\u009b\\u202e"}\n]');
});

test('--node sees only what that node receives', async () => {
  const { code, stderr } = await query('inventory[facts.load] {}', '--node', 'lb1');
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining('rule inventory shares, and lb1 is not among its receivers'),
  ]);
});

test.each([
  ['nodes { certname }', 'At line 1, column 18'],
  ["['from', 'nodes']", 'double quotes'],
])('%s is a usage error, which needs no settings', async (text, expected) => {
  expect(await runCli(['query', text])).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringContaining(expected),
  });
});

test('fails for senders whose data is refused or missing, if it asks about that data', async () => {
  await fleet.send('web1', { resources: [member('web1')] }, {}, 'web2');
  await fleet.store.remove(fleet.keyOf('web2'));
  const { code, stdout, stderr } = await query('resources { type = "Member" }', '--json');
  expect([code, stdout]).toEqual([1, '[]\n']);
  expect(stderr).toMatch(
    /The answer may be partial.*sender web1.*its key has changed.*\(web2\): nothing is published/s,
  );
  expect((await query('resources { type = "Member" }', '--allow-partial')).code).toBe(0);
  expect(await query('inventory[facts.load] {}')).toMatchObject({ code: 0, stderr: '' });
});

test('a group with no members is not missing data, even where the last one died', async () => {
  const site = await sharingSite({ names: ['@web'] });
  const ask = (offset = 0) =>
    queryFleet(
      { ...site.workstation, now: () => new Date(Date.now() + offset * 1000) },
      'resources { type = "Member" }',
      { channel: 'latest' },
    );
  expect(await ask()).toEqual({ rows: [], isPartial: false });
  await site.send('web1', { resources: [member('web1')] }, {}, '@web');
  expect((await ask()).rows).toHaveLength(1);
  expect(await ask(2 * DAY)).toEqual({ rows: [], isPartial: false });
  await site.store.write(site.keyOf('web1'), Buffer.from('damaged'));
  expect((await ask()).isPartial).toBe(true);
});
