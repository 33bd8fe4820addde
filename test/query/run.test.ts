// puppetdb.check.ts compares far more with a real PuppetDB.
import { describe, expect, test } from '@jest/globals';
import type { PupistryError } from '../../src/basics/errors.js';
import { ExactNumber, factsToJson } from '../../src/facts/facts.js';
import type { QueryData, SharedScope } from '../../src/query/data.js';
import { runQuery } from '../../src/query/run.js';

const scope: SharedScope = {
  facts: ['role', 'cores', 'zones', 'networking.ip'],
  types: new Map<string, string[] | 'anything'>([
    ['Sshkey', ['key']],
    ['Host', 'anything'],
  ]),
  classes: ['profile::*'],
  classParameters: new Map([['profile::web', ['port']]]),
};
const aClass = (title: string, parameters = {}) => ({
  type: 'Class',
  title,
  tags: [],
  parameters,
  exported: false,
});
const anExport = (type: string, title: string, parameters: object) => ({
  type,
  title,
  tags: ['blue'],
  parameters: { ...parameters },
  exported: true,
});
const data: QueryData = {
  environment: 'production',
  scope,
  nodes: [
    {
      certname: 'web2',
      facts: { role: 'web', cores: new ExactNumber('4.0'), zones: ['a', 'b'] },
      resources: [aClass('Profile::Web', { port: 81 }), anExport('Host', 'web2', { ip: '10.0.0.2' })],
    },
    {
      certname: 'web1',
      facts: { role: 'web', cores: 2, networking: { ip: '10.0.0.1' } },
      resources: [aClass('Profile::Web', { port: 80 }), anExport('Sshkey', 'web1', { key: 'AAA' })],
    },
    {
      certname: 'db1',
      facts: { role: 'db', cores: new ExactNumber('9007199254740993') },
      resources: [aClass('Profile::Db')],
    },
  ],
};

const names = (query: unknown, from = data) =>
  runQuery(query, from)
    .map((row) => (row as { certname: string }).certname)
    .join(' ');

function refusal(query: unknown, from = data) {
  try {
    return `answered: ${factsToJson(runQuery(query, from))}`;
  } catch (error) {
    const { message, advice, exitCode } = error as PupistryError;
    if (exitCode === undefined) throw error;
    return `${message} ${advice}`;
  }
}

test.each<[unknown, string]>([
  ['nodes {}', 'db1 web1 web2'],
  ['inventory { environment != "staging" and environment ~ "^prod" }', 'db1 web1 web2'],
  ['nodes { deactivated is null and expired is null order by certname desc limit 1 offset 1 }', 'web1'],
  ['inventory { facts.role = "db" or facts.role = "web" and facts.cores = 4 }', 'db1 web2'],
  ['inventory { facts.cores > 9007199254740992 }', 'db1'],
  ['inventory { facts.cores = "2" }', ''],
  ['inventory { facts.networking.ip != "10.0.0.1" }', 'db1 web2'],
  ['inventory { facts.networking.ip is null }', ''],
  ['inventory { facts.networking.ip is not null }', 'web1'],
  ['inventory { facts.zones[1] = "b" and facts.zones = ["b"] }', 'web2'],
  ['inventory { facts.zones !~ "c" }', 'web2'],
  [String.raw`inventory { trusted.certname ~ '(?i)^WEB\d$' and facts.role in ["web", "x"] }`, 'web1 web2'],
  ['inventory { !resources { type = "Class" and title = "Profile::Web" } }', 'db1'],
  ['nodes { certname in facts[certname] { name = "cores" and value < 3 } }', 'web1'],
  ['resources { type = "Class" and title ~ "^Profile::(Db|X)" }', 'db1'],
  ['resources { type = "Class" and title = "Profile::Web" and parameters.port = 81 }', 'web2'],
  [
    'resources { (type = "Sshkey" and parameters.key = "AAA") or (type = "Host" and parameters.ip ~ "^10[.]") }',
    'web1 web2',
  ],
  ['resources { type = "Host" and tag = "BLUE" and exported = true }', 'web2'],
  [
    'resources { (type = "Class" and title = "Profile::Db" and exported = false) or type = "Host" }',
    'db1 web2',
  ],
  [['from', 'nodes', ['AND', ['=', ['node', 'active'], true], ['=', ['fact', 'role'], 'db']]], 'db1'],
  [['from', 'resources', ['and', ['=', 'type', 'Sshkey'], ['=', ['parameter', 'key'], 'AAA']]], 'web1'],
  [
    [
      'from',
      'nodes',
      ['in', 'certname', ['extract', 'certname', ['select_resources', ['=', 'type', 'Host']]]],
    ],
    'web2',
  ],
])('%j', (query, expected) => expect(names(query)).toBe(expected));

test.each([
  [
    'inventory[facts.cores, facts.networking.ip] { facts.role = "web" }',
    '[{"facts.cores":2,"facts.networking.ip":"10.0.0.1"},{"facts.cores":4.0,"facts.networking.ip":null}]',
  ],
  ['nodes[count()] { certname = "none" }', '[{"count":0}]'],
  [
    'facts[value, count()] { name = "role" group by value order by count desc }',
    '[{"value":"web","count":2},{"value":"db","count":1}]',
  ],
  [
    'resources { type = "Sshkey" }',
    '[{"certname":"web1","environment":"production","type":"Sshkey","title":"web1","exported":true,"tags":["blue"],"parameters":{"key":"AAA"}}]',
  ],
])('the rows of %s', (query, rows) => expect(factsToJson(runQuery(query, data))).toBe(rows));

describe('a question about what is not shared', () => {
  test.each([
    [
      'inventory { facts.rolle = "web" }',
      /the fact rolle, which no rule shares.*"role".*facts: \{ rolle: line \}/,
    ],
    ['inventory { facts.role = "web" or !(facts.kernel = "x") }', /the fact kernel/],
    ['inventory[facts.kernel] {}', /the fact kernel/],
    ['inventory { order by facts.kernel }', /the fact kernel/],
    ['inventory[facts.networking] {}', /only parts.*facts\.networking\.ip/],
    ['facts { name = "networking" }', /only parts/],
    ['facts { name = "networking.ip" }', /a dot in its name/],
    ['inventory { facts.role.name = "x" }', /the fact role\.name/],
    ['facts { certname = "web1" }', /facts that it does not name/],
    ['facts { name ~ "^role" }', /facts that it does not name/],
    ['facts { name != "role" }', /facts that it does not name/],
    ['nodes { facts { name = "kernel" } }', /the fact kernel/],
    ['resources { exported = true }', /types that it does not name.*Sshkey, Host, Class/],
    ['resources { type = "Host" or title = "x" }', /types that it does not name/],
    ['resources { type ~ "^Host$" }', /types that it does not name/],
    ['resources { type in ["Host", "File"] }', /File resources.*type: File/],
    ['resources { type = "sshkey" }', /Did you mean "Sshkey"/],
    ['resources { type = "Host" and exported = false }', /Host resources that are not exported/],
    ['resources { type = "Host" and (title = "x" or exported != true) }', /not exported/],
    [
      'resources[parameters.ip] { type in ["Host", "Sshkey"] }',
      /the parameter ip of Sshkey.*allow: \{ ip: line \}/,
    ],
    ['resources { type = "Class" and title = "Role::Web" }', /the class role::web.*classes: \[role::web\]/],
    ['resources { type = "Class" and title != "Profile::Web" }', /classes of any name/],
    ['resources { type = "Class" and title ~ "Profile::" }', /classes of any name/],
    ['resources { type = "Class" and title ~ "^Profile::|Role" }', /classes of any name/],
    ['resources { type = "Class" and title ~ "^Profile::[(]|Role" }', /classes of any name/],
    ['resources { type = "Class" and title ~ "^Profile::?" }', /classes of any name/],
    [
      'resources { type = "Class" and title = "Profile::Web" and parameters.user = 1 }',
      /parameters: \{ profile::web: \{ user: line \} \}/,
    ],
    [
      'resources[parameters] { type = "Class" and title = "Profile::Db" }',
      /the parameters of the class profile::db/,
    ],
    [
      'resources { type = "Class" and title ~ "^Profile::" and parameters.port = 80 }',
      /classes that it does not name/,
    ],
    [
      'resources { type = "Class" and title = "Profile::Web" and parameters.port.tls = 1 }',
      /a key in the class parameter port/,
    ],
    ['resources { type = "Class" and title = "Profile::Db" and tag = "x" }', /the tags of classes/],
    ['inventory { environment = "staging" }', /the environment staging, but only the nodes of production/],
    ['nodes { catalog_environment in ["production", "staging"] }', /the environment staging/],
    ['nodes { resources { type = "Host" and environment != "production" } }', /other environments/],
    ['inventory { environment ~ "^stag" }', /other environments/],
    ['nodes { deactivated is not null or expired is not null }', /deactivated or expired nodes/],
  ])('%s', (query, expected) => expect(refusal(query)).toMatch(expected));

  test('with no rule at all', () => {
    const nothing = { facts: [], types: new Map(), classes: [], classParameters: new Map() };
    expect(refusal('nodes {}', { ...data, nodes: [], scope: nothing })).toMatch(/no rule shares/);
  });

  test.each([
    ['nodes {}', 'db1 quiet web1 web2'],
    ['inventory { facts.role != "web" }', 'db1'],
    ['inventory[certname, facts.role] {}', 'db1 web1 web2'],
    ['inventory { facts.role = "db" or certname = "quiet" }', 'db1 quiet'],
    ['nodes { !resources { type = "Class" and title = "Profile::Web" } }', 'db1'],
    ['nodes { !resources { type = "Sshkey" } }', 'db1 quiet web2'],
  ])('silence of a node that is no sender is not taken for a no: %s', (query, expected) => {
    const own = { facts: [], types: new Map([['Sshkey', ['key']]]), classes: [], classParameters: new Map() };
    const quiet = { certname: 'quiet', facts: {}, resources: [], scope: own };
    expect(names(query, { ...data, nodes: [...data.nodes, quiet] })).toBe(expected);
  });
});

test.each<[unknown, RegExp]>([
  ['reports {}', /entity "reports" is not supported.*resources, inventory, facts, nodes/],
  ['nodes { report_timestamp is null }', /nodes field "report_timestamp" is not supported/],
  ['inventory { trusted.extensions.pp_role = "x" }', /trusted fact "trusted.extensions.pp_role"/],
  ['inventory { facts.match(".*") = 1 }', /uses match\(\)/],
  ['facts[avg(value)] { name = "cores" }', /function "avg"/],
  ['nodes { certname ~> ["a"] }', /operator "~>"/],
  ['nodes { certname < "a" }', /"<" is not supported on certname/],
  ['nodes { certname = 5 }', /has 5 where it needs text for certname/],
  ['nodes[certname, count()] {}', /needs "group by certname"/],
  ['nodes { certname in nodes {} }', /must select as many fields/],
  [String.raw`nodes { certname ~ '\bweb' }`, /uses \\b, which is not supported/],
  [String.raw`nodes { certname ~ '(a)\1' }`, /uses \\1/],
  ['nodes { certname ~ "^(?!db)" }', /uses \(\?!/],
  ['nodes { certname ~ "[[.a.]]" }', /uses \[\./],
  ['nodes { certname ~ "(" }', /is not valid/],
  [
    'nodes {\r\n  certname = web1 }',
    /At line 2, column 14, the query needs text in quotes.*but has: web1 \}/,
  ],
  ['nodes { certname = “web1” }', /column 20.*typographic quote/],
  [String.raw`nodes { certname ~ "\d" }`, /column 20.*single quotes/],
  ['nodes { certname = "a" ', /column 24, the query needs "and", "or" or "\}", but ends/],
  ['', /needs an entity/],
  [['=', 'certname', 'a'], /needs \["from", ENTITY/],
  [['from', 'nodes', ['not']], /has \["not"\] where it needs one condition/],
])('%j is an error that names the cause', (query, expected) => expect(refusal(query)).toMatch(expected));

describe('limits', () => {
  const many = (count: number, each: (n: number) => string) =>
    Array.from({ length: count }, (_, n) => each(n));
  const fleet = {
    ...data,
    nodes: many(10_000, (n) => `n${n}`).map((certname, n) => ({
      certname,
      facts: { role: `r${n % 100}` },
      resources: [aClass('Profile::Db')],
    })),
  };

  test('of length, nesting and terms', () => {
    expect(refusal(`nodes { certname = "${'a'.repeat(500_000)}" }`)).toMatch(/over 500000 characters/);
    expect(names(`nodes { ${'!'.repeat(32)} certname = "db1" }`)).toBe('db1');
    for (const opener of ['!', '(', 'nodes {', 'certname in nodes[certname] {', '!('])
      expect(refusal(`nodes { ${opener.repeat(10_000)}`)).toMatch(/nested more than 32 deep/);
    expect(refusal(`nodes { certname = ${'['.repeat(10_000)}`)).toMatch(/nested more than 32 deep/);
    expect(refusal(many(10_000, String).reduce<unknown>((inner) => ['not', inner], []))).toMatch(
      /nested more/,
    );
    expect(refusal(`nodes { ${many(1001, (n) => `certname = "${n}"`).join(' or ')} }`)).toMatch(
      /more than 1000 comparisons/,
    );
    expect(refusal(`nodes { certname ~ "${'a{999}'.repeat(3)}" }`)).toMatch(/repeats too much/);
  });

  test('subqueries and long lists on 10,000 nodes stay within the steps, which a quadratic one would not', () => {
    const inner = `nodes { certname in ${JSON.stringify(many(10_000, (n) => `n${n}`))} and inventory { facts.role ~ "^r7$" } }`;
    expect(
      runQuery(`resources[count()] { type = "Class" and title = "Profile::Db" and ${inner} }`, fleet),
    ).toEqual([{ count: 100 }]);
  });

  test('a pattern that would backtrack for ever is answered, and too much work is refused', () => {
    const long = {
      ...data,
      nodes: [{ certname: 'a', facts: { role: `${'a'.repeat(8000)}!` }, resources: [] }],
    };
    expect(names('inventory { facts.role ~ "^(a+)+$" }', long)).toBe('');
    const costly = many(100, () => 'facts.role ~ "b{900}"').join(' or ');
    expect(refusal(`inventory { ${costly} }`, long)).toMatch(/more than 50 million steps/);
  });
});
