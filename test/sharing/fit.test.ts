import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { findCulprits } from '../../src/agent/sharing/blame.js';
import { matchesWildcard } from '../../src/basics/wildcard.js';
import { parseRules } from '../../src/build/roster/rules-file.js';
import { parseExactJson } from '../../src/facts/exact-json.js';
import { factsToJson } from '../../src/facts/facts.js';
import { type Rule, VALUE_KINDS, type ValueKind } from '../../src/format/roster.js';
import { sharingNoticeSchema } from '../../src/format/shared-data.js';
import { findMisfit } from '../../src/sharing/checks.js';
import { receive } from '../../src/sharing/receive.js';
import { member } from './support.js';

const sender = {
  node: 'web1',
  member: {
    kind: 'node' as const,
    name: 'web1',
    key: null,
    certname: 'web1.example.com',
    facts: { 'net.ip': '10.0.0.1', odd: '*' },
  },
};
const fits = (value: unknown, check: object) =>
  findMisfit(value, { kinds: [], choices: [], ...check }, sender) === undefined;

test.each<[ValueKind, unknown[], unknown[]]>([
  ['ip', ['10.0.0.1', '::1', ['10.0.0.1', '10.0.0.2']], ['10.0.0', '10.0.0.1 ', 'fe80::1%x;y', '010.0.0.1']],
  ['cidr', ['10.0.0.0/8', '::/128'], ['10.0.0.0', '10.0.0.0/33', 'a/8']],
  ['port', [80, '65535'], [0, 65536, '80,81', 1.5]],
  ['hostname', ['a', 'a-b.example.com'], ['-a', 'a b', 'a..b', '*', 'a,b']],
  ['word', ['a.b:c@d', 12, true], ['-rf', 'a b', 'a/b', '$(x)', '']],
  ['path', ['/', '/srv/a.b'], ['a', '/a/../b', '/a b']],
  ['base64', ['AAAA+/=='], ['A A', 'A=A', '']],
  ['integer', [-1, '7'], [1.5, '1e3']],
  ['number', [1.5, parseExactJson('1.0')], ['1.', 'NaN']],
  ['boolean', [true, 'false'], ['yes']],
  ['line', ['a b; c', ''], ['a\tb', 'x'.repeat(9000), { a: 1 }, [['a']], null, Array(201).fill('a')]],
])('kind %s', (kind, good, bad) => {
  expect(good.filter((value) => !fits(value, { kinds: [kind] }))).toEqual([]);
  expect(bad.filter((value) => fits(value, { kinds: [kind] }))).toEqual([]);
});

test.each(['\n', '\r', '\0', '\x85', '\u2028', '\x1b', '\ud800', '\udc00'])(
  'no kind or choice passes %j',
  (character) => {
    const check = { kinds: [...VALUE_KINDS], choices: ['*', `1${character}`] };
    expect([`1${character}`, ['1', `${character}1`]].filter((value) => fits(value, check))).toEqual([]);
  },
);

test.each([
  ['%{node}', ['web1'], ['web10', 'xweb1']],
  [
    '%{certname}_*',
    ['web1.example.com_rsa'],
    ['web1Xexample.com_rsa', 'web1.example.com_a b', 'web1.example.com_a/b'],
  ],
  ['/srv/*/conf', ['/srv/a..b/conf'], ['/srv/../conf']],
  ['false', [false], ['false', [], [false], true]],
  ['%{facts.net.ip}', ['10.0.0.1'], ['10.0.0.2']],
  ['%{facts.odd}', ['*'], ['anything']],
  ['%{facts.absent}*', [], ['', 'a']],
  ['%{facts.constructor}', [], ['function Object() { [native code] }']],
])('choice %s', (choice, good, bad) => {
  expect([...good, ...bad].filter((value) => fits(value, { choices: [choice] }))).toEqual(good);
});

describe('receive', () => {
  function received(rule: string, ...resources: object[]) {
    const rules = parseRules(Buffer.from(`r: { type: Member, ${rule} }`)) as unknown as Rule[];
    return receive({ environment: 'master', rules }, [
      { ...sender, rule: rules[0], content: { resources } as never },
    ]);
  }
  const parameters = (view: ReturnType<typeof received>) =>
    view.received[0].content.resources!.map((each) => each.parameters);

  test('"set" replaces and removes, and Puppet\'s tags pass', () => {
    const sent = member('a', { options: 'x\ny', before: 'Exec[x]', tag: ['pool', 'a::b'] });
    expect(parameters(received('set: { options: check, before: null }', sent))).toEqual([
      { options: 'check', tag: ['pool', 'a::b'] },
    ]);
    expect(
      parameters(received('allow: {}', member('a', { tag: 'a\n' }), { ...member('b', {}), tags: ['a b'] })),
    ).toEqual([]);
    expect(parameters(received('allow: {}', member('a', { tag: [['a'], null] })))).toHaveLength(1);
    const past = [Array(101).fill('a'), 'a'.repeat(501)].map((tag, n) => member(`m${n}`, { tag }));
    expect(parameters(received('allow: {}', ...past))).toEqual([]);
  });

  test('a tag that the rule sets is one that collectors see', () => {
    const [{ content }] = received('set: { tag: [Pool::Web] }', member('a', {})).received;
    expect(content.resources![0].tags).toEqual(['member', 'pool::web', 'pool', 'web']);
  });

  test('two senders agree on a resource whatever the order of its parameters, and under two rules', () => {
    const text = 'r: { type: Member, allow: anything }\ns: { type: Member, allow: anything, set: { c: 3 } }';
    const rules = parseRules(Buffer.from(text)) as unknown as Rule[];
    const sent = Object.entries({ web1: { a: 1, b: 2 }, web2: { b: 2, a: 1 } }).flatMap(([node, given]) =>
      rules.map((rule) => ({ ...sender, node, rule, content: { resources: [member('vip', given)] } })),
    );
    expect(parameters(receive({ environment: 'master', rules }, sent))).toEqual([{ a: 1, b: 2 }]);
  });

  test('"allow: anything" passes what PuppetDB would', () => {
    const given = { noop: false, content: 'a\nb', deep: { a: [1] } };
    expect(parameters(received('allow: anything', member('a', given)))).toEqual([given]);
  });

  test('not even that passes half of a character, and no notice holds one', () => {
    const halves = [{ a: 'x\ud800' }, { a: [{ b: '\udc00' }] }, { a: { '\ud800': 1 } }, { '\ud800': 1 }];
    const sent = [...halves, { a: '😀' }].map((each, n) => member(`${'😀'.repeat(200)}${n}`, each));
    const view = received('allow: anything', ...sent, member('\ud800'));
    expect(parameters(view)).toEqual([{ a: '😀' }]);
    expect(view.notices.map(({ what }) => /\p{Cs}/u.test(what))).toEqual(Array(5).fill(false));
  });

  test('a required parameter is given once, unless the resource is to be absent', () => {
    const sent = [
      { ip: '::1' },
      { ensure: 'absent' },
      {},
      { ip: [] },
      { ensure: 'absent', ip: ['::1', '::2'] },
    ];
    const view = received(
      'allow: { ip: ip, ensure: word }, required: [ip]',
      ...sent.map((each, n) => member(`h${n}`, each)),
    );
    expect(parameters(view)).toEqual(sent.slice(0, 2));
    expect(() => received('allow: { ip: ip }, required: [port]')).toThrow(
      'is no parameter that a sender gives',
    );
  });

  test('one sender gives a title once', () => {
    const view = received('allow: { port: port }', member('a', { port: 1 }), member('a', { port: 2 }));
    expect(parameters(view)).toEqual([{ port: 1 }]);
    expect(view.notices).toMatchObject([{ reason: 'it is sent twice' }]);
  });

  test('whatever is sent, only listed values pass, and every notice can be stored', () => {
    const name = fc.oneof(
      fc.constantFrom('port', 'tag', 'noop', '__proto__', 'constructor'),
      fc.string({ unit: 'binary', maxLength: 900, size: 'max' }),
    );
    const resource = fc.record({
      title: fc.string({ unit: 'binary' }),
      given: fc.dictionary(name, fc.oneof(fc.integer({ min: 1, max: 99 }), fc.jsonValue()), { maxKeys: 2 }),
    });
    const property = fc.property(fc.array(resource), (all) => {
      const sent = all.map(({ title, given }) => ({
        ...member(title),
        parameters: parseExactJson(JSON.stringify(given)),
      }));
      const view = received('allow: { port: port }', ...sent);
      for (const each of parameters(view)) {
        expect(['port', 'tag']).toEqual(expect.arrayContaining(Object.keys(each)));
        expect(String(each.port ?? '')).toMatch(/^[\d,]*$/);
      }
      for (const notice of view.notices) sharingNoticeSchema.parse(notice);
    });
    fc.assert(property, { seed: 16, numRuns: 200 });
  });
});

test('exact JSON keeps the numbers that JavaScript would change, and any name', () => {
  const text = '{"a":[1.0,9007199254740993,-1.5,1.0e+20,0],"__proto__":{"b":null}}';
  expect(factsToJson(parseExactJson(text))).toBe(text);
  for (const bad of ['', '{"a":1,}', '1 2', '[1] // no', '['.repeat(100_000)])
    expect(() => parseExactJson(bad)).toThrow(SyntaxError);
});

test('a wildcard agrees with a regular expression', () => {
  const of = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 7 });
  const property = fc.property(of('a', 'b', 'B'), of('a', 'b', '*'), (text, pattern) => {
    expect(matchesWildcard(text, pattern)).toBe(
      new RegExp(`^${pattern.replaceAll('*', '.*')}$`, 'i').test(text),
    );
  });
  fc.assert(property, { seed: 16, numRuns: 2000 });
});

test('the senders that are blamed are the bad ones, whoever the errors name', async () => {
  const some = (maxLength: number) => fc.uniqueArray(fc.nat(31).map(String), { maxLength });
  const suspects = Array.from({ length: 32 }, (_, n) => String(n));
  const property = fc.asyncProperty(some(2), some(3), async (bad, named) => {
    const compiles = async (senders: readonly string[]) => !senders.some((each) => bad.includes(each));
    expect((await findCulprits({ suspects, named, mayNeedSome: true, compiles }))?.toSorted()).toEqual(
      bad.toSorted(),
    );
  });
  await fc.assert(property, { seed: 16, numRuns: 200 });

  let probes = 0;
  const inquiry = { suspects, named: [], mayNeedSome: true };
  expect(await findCulprits({ ...inquiry, compiles: async () => (probes += 1) === 1 })).toEqual(suspects);
  expect(probes).toBe(25);
  expect(await findCulprits({ ...inquiry, compiles: async () => false })).toBeUndefined();
  const needsOne = async (senders: readonly string[]) => senders.length > 0 && !senders.includes('3');
  expect(await findCulprits({ ...inquiry, compiles: needsOne })).toEqual(['3']);
});
