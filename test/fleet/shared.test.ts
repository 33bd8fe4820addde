import { beforeAll, expect, test } from '@jest/globals';
import { ExactNumber } from '../../src/facts/facts.js';
import { describeShared } from '../../src/fleet/shared-describe.js';
import { surveyShared } from '../../src/fleet/shared.js';
import { RULES, member, sharingSite } from '../sharing/support.js';
import { runCli, runCliJson } from '../support/cli.js';

const MORE_RULES = `${RULES}inventory:
  from: { role: lb }
  facts: { load: number }
syslog:
  tag: 'svc:syslog'
  from: { role: log }
  value: ip
`;
const WEBS = [1, 2, 3, 4, 5, 6].map((n) => `web${n}`);

let fleet: Awaited<ReturnType<typeof sharingSite>>;
const command = (...args: string[]) => ['fleet', '--shared', ...args, '--config', fleet.workstation.file];
const shown = async (...args: string[]) =>
  (await runCli(command(...args))).stdout
    .replace(/\d{4}-\d\d-\d\dT[\d:]+Z/g, 'TIME')
    .replace('TIME to TIME', 'TIME');

beforeAll(async () => {
  fleet = await sharingSite({ rules: MORE_RULES, names: ['lb1', 'db1', '@log', ...WEBS] });
  const web1 = fleet.node('web1');
  web1.puppet.offer.exports.push(member('extra'));
  await web1.apply();
  await fleet.send('web2', {
    resources: [member('web2', { ip: 'not one' })],
    dropped: [{ what: '\x1b[2Jx', reason: 'two\nlines' }],
  });
  await fleet.send('web3', { resources: [member('web3')] }, {}, 'web4');
  await fleet.send('web4', null);
  await fleet.send('db1', { resources: [member('db1')] });
  const log = fleet.node('log-1', { hieracrypt_group: 'log', facts: { tags: { 'svc:syslog': '10.1.1.1' } } });
  log.puppet.offer.exports = [];
  await log.apply();
  const lb = fleet.node('lb1', { reports: true });
  lb.puppet.offer.facts = { load: new ExactNumber('1.0') };
  await lb.apply();
  await fleet.node('stray', { reports: true }).apply();
});

test('it shows each rule, what was dropped and why, and what nodes say', async () => {
  expect(await shown()).toMatchInlineSnapshot(`
   "There are 3 rules in environment master of channel latest.

   inventory: facts and classes
     From lb1
     To @log, db1, lb1, web1, web2 and 4 more
     Published by 1 of 1 node: 1 fact
     Signed TIME; the first to expire is lb1, at TIME

   members: Member
     From web1, web2, web3, web4, web5 and 1 more
     To lb1
     Published by 2 of 6 nodes: 1 resource
     Signed TIME; the first to expire is web1, at TIME
     Ignored, because they are not senders: db1
     Refused, because it was not signed with the key of node web3, so its key has changed or another machine signed it: web3
     Withdrawn: web4
     Nothing published: web5, web6
     Dropped by the rule: Member[web2] of web2: its ip is not of kind ip
     Kept back by the sender: a Member of web1: its title is not "web1"
     Kept back by the sender: \\x1b[2Jx of web2: two\\x0alines

   syslog: tag svc:syslog
     From @log
     To @log, db1, lb1, web1, web2 and 4 more
     Published by 1 member of a group: 1 value
     Signed TIME; the first to expire is log-1, at TIME

   In their reports, nodes say:
     lb1: Sharing (rule inventory): 1 sender (lb1): nothing is published yet.
     lb1: Sharing (rule members, sender web3): its object: it was not signed with the key of node web3, so its key has changed or another machine signed it.
     lb1: Sharing (rule members): 2 senders (web5, web6): nothing is published yet.
     lb1: Sharing (rule members, sender web1): a Member: its sender says: its title is not "web1".
     lb1: Sharing (rule members, sender web2): ...: its sender says: two\\x0alines.
     lb1: Sharing (rule members, sender web2): Member[web2]: its ip is not of kind ip.
     stray (not verified): Sharing: this node shares nothing: stray is not enrolled in environment master.

   Add a node's name for its values, or --json for everything.
   "
  `);
});

test('with a name it shows the values that the node sends and receives', async () => {
  expect(await shown('WEB1')).toMatchInlineSnapshot(`
   "WEB1 is under 3 rules in environment master of channel latest.

   inventory: facts and classes, which WEB1 receives
     From lb1
     To @log, db1, lb1, web1, web2 and 4 more
     Published by 1 of 1 node: 1 fact
     Signed TIME; the first to expire is lb1, at TIME
     lb1, signed TIME, expires TIME:
       fact load 1.0

   members: Member, which WEB1 sends
     From web1, web2, web3, web4, web5 and 1 more
     To lb1
     Kept back by the sender: a Member of web1: its title is not "web1"
     web1, signed TIME, expires TIME:
       Member[web1] {"ip":"10.0.0.1"}

   syslog: tag svc:syslog, which WEB1 receives
     From @log
     To @log, db1, lb1, web1, web2 and 4 more
     Published by 1 member of a group: 1 value
     Signed TIME; the first to expire is log-1, at TIME
     log-1 of group log, signed TIME, expires TIME:
       "10.1.1.1"
   "
  `);
  expect(await shown('lb1')).toMatch(
    /which lb1 receives[^]*web1, signed TIME.*\n +Member\[web1\] {"ip":"10.0.0.1"}/,
  );
  expect(await shown('lb1')).toContain('fact load 1.0');
  for (const name of ['log-1', '@log'])
    expect(await shown(name)).toMatch(/log-1 of group log.*\n +"10.1.1.1"/);
});

test('--json has every sender, with its times and exact values', async () => {
  const { rules, reports } = await runCliJson(command('--environment', 'master', '--channel', 'latest'));
  const { senders, dropped } = rules[1];
  expect(senders.map(({ node, state }: Record<string, string>) => `${node} ${state}`)).toEqual([
    ...['db1 stranger', 'web1 published', 'web2 published', 'web3 refused'],
    ...['web4 withdrawn', 'web5 missing', 'web6 missing'],
  ]);
  expect(Date.parse(senders[1].expires) - Date.parse(senders[1].signed)).toBe(7 * 86_400_000);
  expect(senders[2].content).toEqual({ resources: [] });
  expect(dropped.map(({ sender, by }: Record<string, string>) => `${sender} ${by}`)).toEqual([
    'web1 sender',
    'web2 sender',
    'web2 rule',
  ]);
  expect(reports).toMatchObject([
    { node: 'lb1', verified: true },
    { node: 'stray', verified: false },
  ]);
  expect((await runCli(command('--json'))).stdout).toContain('"facts":{"load":1.0}');
});

test('1,000 senders, each with a fault of its own, fit on a page, and the rule has the first word', async () => {
  const survey = await surveyShared(fleet.workstation);
  const [, rule] = survey.rules;
  const from = Array.from({ length: 1000 }, (_, n) => `web${n}`);
  const senders = from.map((node) => ({ ...rule.senders[1], node }));
  const claims = from.map((sender) => ({ sender, by: 'sender' as const, what: 'x', reason: sender }));
  const dropped = [...claims, { sender: 'web9', by: 'rule' as const, what: 'y', reason: 'unfit' }];
  const text = describeShared({ ...survey, reports: [], rules: [{ ...rule, from, senders, dropped }] });
  expect(text.split('\n').length).toBeLessThan(24);
  expect(text).toMatch(/1000 of 1000 nodes: 1000 resources\n.*\n +Dropped by the rule[^]*and 991 more/);
});

test.each([
  [['nobody'], /"nobody" is not enrolled in environment master/],
  [['web1', 'web2'], /one node and one environment/],
  [['--environment', 'master', '--environment', 'other'], /one node and one environment/],
  [['--wait'], /--wait/],
])('%j is refused', async (args, message) => {
  expect(await runCli(command(...args))).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
});
