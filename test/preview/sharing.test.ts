import { describe, expect, test } from '@jest/globals';
import { parseRules } from '../../src/build/roster/rules-file.js';
import { check } from '../../src/preview/check/check.js';
import { checkAsMarkdown, describeCheck } from '../../src/preview/check/describe.js';
import { compareCatalogs } from '../../src/preview/diff/diff-catalogs.js';
import { lookup } from '../../src/preview/lookup.js';
import { resourceRule } from '../../src/preview/sharing/rule-to-paste.js';
import { builder } from '../build/fixture.js';
import { sshKey } from '../hieracrypt/keys.js';
import { gitRepo } from '../support/git.js';

const RULES = 'pupistry/sharing.yaml';

function enrolled(name: string, facts: object) {
  const all = JSON.stringify({ clientcert: `${name}.example.com`, ...facts });
  return {
    [`pupistry/nodes/${name}`]: `${sshKey().text}${all}\n`,
    [`facts/${name}.example.com.json`]: all,
  };
}

const MEMBER =
  'define member($ip, $port = 80, $note = undef, $key = undef) { notify { "${title} ${ip} ${note}": } } define host($ip) {}';
const MEMBERS = `members:
  type: Member
  from: { role: web }
  to: { role: lb }
  title: '%{node}'
  allow: { ip: ip, port: port, note: word }
`;

describe('check', () => {
  test('without rules it passes as ever, and prints rules that then cover the site', async () => {
    const control = gitRepo({
      'manifests/site.pp': `${MEMBER}
        @@member { "on-\${trusted['certname']}":
          ip => $facts['ip'], port => 8080, note => 'two words', key => Sensitive('hunter2'), require => Notify['here'],
        }
        @@host { $trusted['certname']: ip => $facts['ip'] }
        notify { 'here': }
        Member <<| |>>
        Exec <<| |>>`,
      'facts/a.example.com.yaml': 'ip: 10.0.0.1',
      'facts/b.example.com.yaml': 'ip: 10.0.0.2',
    });
    const site = builder(control);
    await site.build();
    const before = await check(site);
    expect(before).toMatchObject({ passed: true, errors: 0 });
    expect(before.problems.filter(({ message }) => !message.includes('storeconfigs'))).toEqual([]);
    expect(before.missingRules?.map(({ what }) => what)).toEqual(['Exec', 'Host', 'Member']);
    expect(before.missingRules?.[1]?.rule).toContain('Lines of /etc/hosts');
    expect(before.missingRules?.[2]?.rule.replace(/ #.*/g, '')).toBe(
      "member:\n  type: Member\n  title: ['on-%{certname}']\n  allow:\n    ip: ip\n    note: line\n    port: port\n  set:\n    key: null\n    require: null",
    );
    expect(await check(site)).toEqual(before);
    expect(checkAsMarkdown(before)).toContain('```yaml\n# For Exec');

    const printed = describeCheck(before);
    control.commit({ [RULES]: printed.slice(printed.indexOf('# For'), printed.indexOf('Build ')) });
    await site.build();
    const after = await check(site);
    expect(after.missingRules).toBeUndefined();
    expect(after.problems).toMatchObject([
      { message: expect.stringContaining('no node file'), nodes: ['a.example.com', 'b.example.com'] },
    ]);
  });

  test('nodes collect, query and look up each other, and what no rule covers or fits is named', async () => {
    const control = gitRepo({
      [RULES]: `${MEMBERS}inventory: { facts: { role: word } }\nsyslog: { tag: 'svc:syslog', value: ip }\n`,
      'manifests/site.pp': `${MEMBER}
        node /^web/ {
          @@member { $trusted['hostname']: ip => $facts['ip'], key => if $facts['secret'] { Sensitive('hunter2') } }
          pupistry_tag { 'svc:syslog': value => $facts['ip']; 'svc:other': value => 5 }
        }
        node /^db/ { @@member { 'db1': ip => '10.0.0.9' } @@notify { 'db1': } }
        node /^lb/ {
          Member <<| |>>
          Host <<| |>>
          # These two fail until the others have compiled.
          $webs = puppetdb_query('inventory[certname] { facts.role = "web" }')
          warning("\${webs[0]['certname'].upcase} \${lookup('svc:syslog')} \${settings::storeconfigs}")
          notify { 'after': require => Member['web1'] }
        }
        node /^app/ { $all = puppetdb_query('inventory[facts.kernel] {}') }`,
      ...enrolled('web1', { role: 'web', ip: '10.0.0.1' }),
      ...enrolled('web2', { role: 'web', ip: 'nonsense' }),
      ...enrolled('web3', { role: 'web', ip: '10.0.0.3', secret: true }),
      ...enrolled('db1', { role: 'db' }),
      ...enrolled('lb1', { role: 'lb' }),
      ...enrolled('app1', { role: 'app' }),
    });
    const site = builder(control);
    await site.build();
    const result = await check(site);
    const told = result.problems.map(
      ({ severity, message, nodes }) => `${severity} ${nodes.map((name) => name.split('.')[0])}: ${message}`,
    );
    expect(told.sort()).toEqual([
      expect.stringMatching(
        /^error app1: .*the fact kernel, which no rule shares.*facts: \{ kernel: line \}/,
      ),
      'error lb1: Rule members lets nothing through from 2 senders (web2, web3).',
      expect.stringMatching(/^error web3: Rule members does not send Member\[web3\]: its key is Sensitive/),
      'warning db1: No rule covers the export @@Notify. No other node gets it.',
      'warning db1: The node has the export @@Member, but is not in the "from" of rule members. No other node gets it.',
      'warning lb1: No rule covers the collector Host <<| |>>. It gets nothing from other nodes.',
      'warning lb1: WEB1.EXAMPLE.COM [10.0.0.1, 10.0.0.3] true',
      'warning web1,web2,web3: No rule covers the tag svc:other. No other node gets it.',
      'warning web2: Rule members does not send Member[web2]: its ip is not of kind ip.',
      'warning web2: Rule syslog does not send tag svc:syslog: its value is not of kind ip.',
    ]);
    expect(result.missingRules?.map(({ what }) => what)).toEqual(['Host', 'Notify', 'tag svc:other']);
    expect(result.missingRules?.[2]?.rule).toBe("tag-svc-other:\n  tag: 'svc:other'\n  value: integer");

    expect(await lookup(site, { key: 'svc:syslog', node: 'web1.example.com' })).toMatchObject({
      found: false,
    });
    expect(site.logged()).toContain('svc:syslog is a tag of rule syslog');
    expect(site.logged()).not.toContain('The manifests fail');
  });

  test('a result is not remembered across a change to a node file', async () => {
    const web = enrolled('web1', { role: 'web' });
    const control = gitRepo({
      [RULES]: MEMBERS,
      'manifests/site.pp': `${MEMBER} @@member { 'web1': ip => '10.0.0.1' }`,
      ...web,
    });
    const site = builder(control);
    await site.build();
    expect((await check(site)).problems).toEqual([]);
    control.commit({ 'pupistry/nodes/web1': web['pupistry/nodes/web1']!.replace('"web"', '"db"') });
    await site.build();
    expect((await check(site)).problems).toMatchObject([
      { message: expect.stringContaining('not in the "from"') },
    ]);
  });
});

test("diff shows what a receiver gains and loses, even by a node file alone, and masks a sender's secret", async () => {
  const control = gitRepo({
    [RULES]: MEMBERS,
    'manifests/site.pp': `${MEMBER}
      node /^web/ { @@member { $trusted['hostname']: ip => $facts['ip'], note => Sensitive('hunter2').unwrap } }
      node /^lb/ { Member <<| |>> }`,
    ...enrolled('web1', { role: 'web', ip: '10.0.0.1' }),
    ...enrolled('lb1', { role: 'lb' }),
  });
  async function release(changes: Parameters<typeof control.commit>[0]) {
    control.commit(changes);
    const site = builder(control);
    await site.build();
    const artifact = await site.last();
    return { kind: 'indexed' as const, version: artifact.index.version, artifact };
  }
  const one = await release({ README: '' });
  const two = await release(enrolled('web2', { role: 'web', ip: '10.0.0.2' }));
  const three = await release({ 'pupistry/nodes/web1': null });
  async function changes(from: typeof one, to: typeof one) {
    const diff = await compareCatalogs(builder(null), { from, to }, { nodes: ['lb1.example.com'] });
    expect(diff.errors).toEqual([]);
    return diff.groups.flatMap(({ resources }) =>
      resources.map(({ status, type, title }) => `${status} ${type}[${title}]`),
    );
  }
  expect(await changes(one, two)).toEqual(['added Member[web2]', 'added Notify[web2 10.0.0.2 ***]']);
  expect(await changes(two, three)).toEqual(['removed Member[web1]', 'removed Notify[web1 10.0.0.1 ***]']);
});

test.each(['Sshkey', 'Host', 'Haproxy::Balancermember'])(
  'the ready rule for %s ties titles to senders',
  (type) => {
    const [rule] = parseRules(Buffer.from(resourceRule(type, [])));
    expect(rule).toMatchObject({
      type,
      title: { kinds: [], choices: expect.arrayContaining(['%{certname}']) },
    });
    expect(resourceRule(type, [])).toContain('  allow:');
  },
);
