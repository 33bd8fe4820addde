// Fleets, and queries about them in both forms. Whatever is named `hidden` is not shared.
import fc from 'fast-check';
import { ExactNumber, type Facts, factsToJson } from '../../../src/facts/facts.js';
import type { Check, Rule } from '../../../src/format/roster.js';
import type { Compiled } from '../../../src/puppet/exchange.js';
import { queryData } from '../../../src/sharing/answers.js';
import { makeOffers } from '../../../src/sharing/offer.js';
import { receive } from '../../../src/sharing/receive.js';
import { mostly, pick, weighted } from './common.js';

const line: Check = { kinds: ['line'], choices: [] };
const everyone = { from: [], to: [], expires: null };

export function exportRule(type: string): Rule {
  const name = type.toLowerCase().replaceAll(':', '-');
  return { ...everyone, name, kind: 'resources', type, title: line, allow: 'anything', set: {} };
}

export function inventoryRule(
  facts: string[],
  classes: string[],
  parameters: Record<string, string[]>,
): Rule {
  const checks = (names: string[]) => Object.fromEntries(names.map((name) => [name, line]));
  const listed = Object.fromEntries(Object.entries(parameters).map(([name, names]) => [name, checks(names)]));
  return {
    ...everyone,
    name: 'inventory',
    kind: 'inventory',
    facts: checks(facts),
    classes,
    parameters: listed,
  };
}

/** What a receiver has, once these nodes have sent under these rules. */
export function viewOf(rules: Rule[], compiles: Record<string, Compiled>) {
  const sent = Object.entries(compiles).flatMap(([node, compiled]) => {
    const sender = { node, member: { kind: 'node' as const, name: node, key: null } };
    const { contents } = makeOffers(rules, sender, [compiled]);
    return rules.map((rule) => ({ ...sender, rule, content: contents.get(rule.name)! }));
  });
  return receive({ environment: 'production', rules }, sent);
}

const RULES = [
  exportRule('Host'),
  exportRule('Lb::Member'),
  inventoryRule(['role', 'size', 'zones', 'os.family', 'os.release.major'], ['profile::*', 'ntp'], {
    'profile::web': ['port', 'name'],
  }),
];

const text = fc.constantFrom('web', 'Web', 'db', 'web-2', '5', '10', 'true', 'é', "it's", 'a"b', 'a.b');
const exact = (written: string) => new ExactNumber(written);
const number = fc.constantFrom<unknown>(
  5,
  10,
  0,
  -1,
  1.5,
  exact('5.0'),
  2 ** 53 - 1,
  exact('9007199254740993'),
);
const scalar = weighted<unknown>([4, text], [3, number], [1, fc.boolean()]);
const list = fc.array(fc.constantFrom<unknown>('web', 'db', 5), { maxLength: 3 });
const plain = mostly<unknown>(scalar, list, 5);
const some = (values: Record<string, fc.Arbitrary<unknown>>) =>
  fc.record(values, { requiredKeys: [], noNullPrototype: true });
const rich = weighted<unknown>(
  [6, plain],
  [2, some({ k: plain, long: scalar })],
  [1, fc.constantFrom('a\nb', '', { k: null })],
);
const tag = pick('blue red a::b');

const node = fc.record({
  facts: fc
    .tuple(
      some({ role: text, size: plain, zones: list, hidden: text }),
      some({ family: text }),
      some({ major: scalar }),
    )
    .map(([top, os, release]): Facts => ({ ...top, os: { ...os, release, hidden: 1 } })),
  exports: fc.array(
    fc.record({
      type: pick('Host Lb::Member Lb::Member Hidden'),
      tags: fc.uniqueArray(tag, { maxLength: 2 }).map((tags) => tags.sort()),
      parameters: some({ port: rich, name: rich }),
    }),
    { maxLength: 4 },
  ),
  classes: fc.subarray(['hidden', 'ntp', 'profile::db', 'profile::web', 'profile::web::tls']),
  parameters: some({ port: plain, name: text, hidden: text }),
});

/** What each node compiled, and what a query sees of that. */
export function fleetOf(seed: number, size: number) {
  const compiles = Object.fromEntries(
    fc.sample(node, { seed, numRuns: size, unbiased: true }).map((made, n): [string, Compiled] => [
      `n${n}.example.com`,
      {
        facts: made.facts,
        exports: made.exports.map((resource, at) => ({ ...resource, title: `n${n}-${at}`, sensitive: [] })),
        classes: made.classes.map((name) => ({
          name,
          parameters: name === 'profile::web' ? made.parameters : { hidden: 1 },
          sensitive: [],
        })),
        tags: [],
      },
    ]),
  );
  return { compiles, data: queryData(viewOf(RULES, compiles)) };
}

export interface Forms {
  pql: string;
  ast: unknown;
}

type Entity = 'nodes' | 'inventory' | 'facts' | 'resources';

const pattern = fc.constantFrom(
  ...String.raw`^web b$ (?i)^WEB \d ^\d+$ ^n1 web|db ^.$ a.b a\.b [^a-z] ^[[:alpha:]]+$ ^(?:db|true)$ e{1,2}b "web", \.0$ ^$ ^Profile:: ^Profile::(Web|Db)$ k.:\s`.split(
    ' ',
  ),
);
const certname = fc.nat(12).map((n) => `n${n}.example.com`);
const title = pick('n1-0 n2-1 n3-0 Ntp Profile::Web Profile::Db profile::web');
const factName = mostly(pick('role size zones'), pick('hidden os'), 20);
const factPath = mostly(
  pick(
    'facts.role facts.size facts.size facts.zones facts.os.family facts.os.release.major facts.os."family".0',
  ),
  pick('facts.zones[0] facts.zones.1 facts.size[1] facts.hidden facts.os'),
  6,
);
const parameterPath = mostly(
  pick('parameters.port parameters.name'),
  pick('parameters.port.k parameters.port[0] parameters.name.1 parameters.hidden'),
  4,
);

function literal(value: unknown, quote = false): string {
  if (Array.isArray(value)) return `[${value.map((item) => literal(item, quote)).join(', ')}]`;
  return quote && typeof value === 'string' ? `'${value.replaceAll("'", "\\'")}'` : factsToJson(value);
}

function compared(field: fc.Arbitrary<string>, operators: string, value: fc.Arbitrary<unknown>) {
  return fc
    .tuple(field, pick(operators), value, fc.boolean())
    .map(([name, operator, given, quote]): Forms => {
      const ast = [operator.replace('!', ''), name, operator === 'in' ? ['array', given] : given];
      return {
        pql: `${name} ${operator} ${literal(given, quote)}`,
        ast: operator.startsWith('!') ? ['not', ast] : ast,
      };
    });
}

const nullTest = (field: fc.Arbitrary<string>) =>
  fc.tuple(field, fc.boolean()).map(([name, isNull]) => ({
    pql: `${name} is ${isNull ? '' : 'not '}null`,
    ast: ['null?', name, isNull],
  }));

const several = <T>(item: fc.Arbitrary<T>) => fc.array(item, { minLength: 1, maxLength: 3 });

const ofText = (name: string, value: fc.Arbitrary<string>) =>
  weighted<Forms>(
    [3, compared(pick(name), '= = !=', value)],
    [2, compared(pick(name), '~ !~', pattern)],
    [2, compared(pick(name), 'in', several(value))],
  );

const ofJson = (field: fc.Arbitrary<string>, bound = mostly<unknown>(number, text, 5)) =>
  weighted<Forms>(
    [4, compared(field, '= !=', scalar)],
    [1, compared(field, '= !=', several(pick('web db')))],
    [3, compared(field, '~ !~', pattern)],
    [2, compared(field, '< <= > >=', bound)],
    [2, nullTest(field.map((name) => name.replace(/\[\d\]/, '')))],
    [1, compared(field, 'in', several(text))],
  );

/** PQL has no way to write these. */
const shorthand = (
  kind: string,
  name: fc.Arbitrary<string>,
  operators: string,
  value: fc.Arbitrary<unknown>,
) =>
  fc
    .tuple(pick(operators), name, value)
    .map(([operator, named, given]) => ({ pql: '\0', ast: [operator, [kind, named], given] }));

const TESTS: Record<Entity, fc.Arbitrary<Forms>> = {
  nodes: fc.oneof(
    ofText('certname', certname),
    nullTest(pick('deactivated expired certname')),
    ofText('catalog_environment', pick('production dev')),
    shorthand('fact', factName, '=', scalar),
    shorthand('fact', factName, '< >=', number),
    shorthand('fact', factName, '~', pattern),
  ),
  inventory: mostly<Forms>(ofJson(factPath), ofText('certname trusted.certname', certname), 6),
  facts: mostly<Forms>(
    ofJson(pick('value'), number),
    fc.oneof(ofText('name', factName), ofText('certname', certname)),
    4,
  ),
  resources: weighted<Forms>(
    [8, ofJson(parameterPath)],
    [3, compared(pick('tag tag tags'), '= != ~ !~', mostly(tag, pick('BLUE ^b'), 3))],
    [2, ofText('title', title)],
    [1, ofText('certname', certname)],
    [1, compared(pick('exported'), '= !=', fc.boolean())],
    [2, shorthand('parameter', pick('port name'), '=', rich)],
  ),
};

function combined(operator: string, parts: Forms[]): Forms {
  const pql = parts.map((part) => part.pql).join(` ${operator} `);
  // Only `or` needs them, so the rest tests precedence.
  return { pql: operator === 'or' ? `(${pql})` : pql, ast: [operator, ...parts.map(({ ast }) => ast)] };
}

const ofClass = compared(pick('type'), '=', pick('Class'));
/** Mostly what makes a query one about shared data alone. */
const BOUNDS: Partial<Record<Entity, fc.Arbitrary<Forms>>> = {
  facts: fc.oneof(compared(pick('name'), '=', factName), compared(pick('name'), 'in', several(factName))),
  resources: weighted<Forms>(
    [8, compared(pick('type'), '=', pick('Host Lb::Member'))],
    [2, compared(pick('type'), 'in', several(pick('Host Lb::Member Host Lb::Member Class Hidden')))],
    [
      3,
      fc
        .tuple(ofClass, compared(pick('title'), '=', pick('Profile::Web')))
        .map((parts) => combined('and', parts)),
    ],
    [
      3,
      fc
        .tuple(ofClass, ofText('title', mostly(title, pick('Hidden'))))
        .map((parts) => combined('and', parts)),
    ],
  ),
};

const entities = pick('nodes inventory inventory facts resources resources') as fc.Arbitrary<Entity>;

function subquery(outer: Entity, depth: number) {
  return entities.chain((entity) =>
    fc.tuple(where(entity, depth), fc.nat(2)).map(([{ pql, ast }, form]): Forms => {
      if (form === 0 && (outer !== 'resources' || entity === 'nodes'))
        return { pql: `${entity} { ${pql} }`, ast: ['subquery', entity, ast] };
      const source =
        form === 1
          ? ['extract', 'certname', [`select_${entity}`, ast]]
          : ['from', entity, ['extract', ['certname'], ast]];
      return { pql: `certname in ${entity}[certname] { ${pql} }`, ast: ['in', 'certname', source] };
    }),
  );
}

function condition(entity: Entity, depth: number): fc.Arbitrary<Forms> {
  if (depth === 0) return TESTS[entity];
  const inner = condition(entity, depth - 1);
  return weighted<Forms>(
    [4, TESTS[entity]],
    [3, fc.tuple(pick('and or or'), inner, inner).map(([operator, ...parts]) => combined(operator, parts))],
    [2, inner.map(({ pql, ast }) => ({ pql: `!(${pql})`, ast: ['not', ast] }))],
    [2, subquery(entity, depth - 1)],
  );
}

function where(entity: Entity, depth: number): fc.Arbitrary<Forms> {
  const bound = BOUNDS[entity];
  if (bound === undefined) return condition(entity, depth);
  const bounded = fc.tuple(bound, condition(entity, depth)).map((parts) => combined('and', parts));
  return weighted<Forms>(
    [12, bounded],
    [3, bound],
    [2, fc.tuple(bounded, bound).map((parts) => combined('or', parts))],
    [1, fc.tuple(bound, TESTS[entity]).map((parts) => combined('or', parts))],
  );
}

/** First those that tell any two rows apart. */
const FIELDS: Record<Entity, [string, string]> = {
  nodes: ['certname', 'deactivated expired facts_environment'],
  inventory: [
    'certname',
    'environment facts.role facts.size facts.zones facts.os.family facts.os.release.major trusted.certname',
  ],
  facts: ['certname name', 'environment value'],
  resources: [
    'certname type title',
    'exported environment parameters.port parameters.name parameters.port.k',
  ],
};

export const queries = entities.chain((entity) => {
  const [keys, others] = FIELDS[entity].map((names) => names.split(' '));
  return fc
    .record({
      filter: where(entity, 2),
      shape: pick('whole whole fields fields fields count group'),
      fields: fc.shuffledSubarray([...keys, ...others], { minLength: 1, maxLength: 3 }),
      isOrdered: mostly(fc.constant(false), fc.constant(true), 3),
      direction: pick('asc desc'),
      paging: fc.subarray([
        ['limit', 4],
        ['offset', 2],
      ]),
    })
    .map(({ filter, shape, fields, isOrdered, direction, paging }) => {
      const ordered = isOrdered && (shape === 'whole' || shape === 'fields');
      const sorted = [...new Set([...fields.filter((name) => !name.includes('.')), ...keys])];
      const named = {
        whole: [],
        count: [],
        group: fields,
        fields: ordered ? [...new Set([...fields, ...keys])] : fields,
      }[shape]!;
      const counts = shape === 'count' || shape === 'group';
      const selected = [...named, ...(counts ? [['function', 'count']] : [])];
      const grouping = shape === 'group' ? [['group_by', ...fields]] : [];
      const clauses = ordered ? [['order_by', sorted.map((name) => [name, direction])], ...paging] : [];
      const ending = ordered
        ? ` order by ${sorted.map((name) => `${name} ${direction}`).join(', ')} ${paging.flat().join(' ')}`
        : shape === 'group'
          ? ` group by ${fields.join(', ')}`
          : '';
      const brackets = shape === 'whole' ? '' : `[${[...named, ...(counts ? ['count()'] : [])].join(', ')}]`;
      const ast = [
        'from',
        entity,
        shape === 'whole' ? filter.ast : ['extract', selected, filter.ast, ...grouping],
        ...clauses,
      ];
      const pql = filter.pql.includes('\0') ? null : `${entity}${brackets} { ${filter.pql}${ending} }`;
      return { pql, ast, ordered };
    });
});
