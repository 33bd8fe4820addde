// Manifests with many collectors. Each has a defined type to itself, so that what it took can be told apart.
import fc from 'fast-check';
import { mostly, pick, written } from '../fuzz/generators/common.js';

/** What is exported, and the collector's filter. */
type Case = [parameters: string[], filter: string];

const LISTED: Case[] = [
  [["v => 'abc'"], "v == 'ABC'"],
  [["v => 'abc'"], "title == 'WEB1-0'"],
  [["v => ['abc', 'z']"], "v == 'abc'"],
  [["v => ['abc', 'z']", "v => ['z', 'abc']", "v => ['abc', 'z', 1]"], 'v == $list'],
  [["v => { 'b' => 1, 'a' => 2 }", "v => { 'a' => 2 }"], 'v == $map'],
  [['v => 5', 'v => 5.0', "v => '5'"], 'v == 5.0'],
  [['v => 5', 'v => 5.0', "v => '5'"], 'v == 5'],
  [['v => 5', 'v => 5.0', "v => '5'"], "v == '5'"],
  [['v => 9007199254740993', 'v => 9007199254740992'], 'v == 9007199254740993'],
  [['', 'v => undef', "v => ''"], 'v == undef'],
  [['', 'v => undef', "v => ''"], 'v != undef'],
  [["v => Notify['n']"], "v == Notify['n']"],
  [[''], "name == 'web1-0'"],
  [['', "v => 'default'"], "v == 'default'"],
  [['', "v => 'abc'"], "v != 'abc'"],
  [["tag => 'mixed'", "tag => 'MIXED'", ''], "tag == 'MiXed'"],
  [["tag => 'foo::bar'", "tag => ['z', 'foo']", ''], "tag == 'foo'"],
  [[''], "tag == 'exporter'"],
  [["require => Notify['n']", "before => [Notify['o'], Notify['n']]"], ''],
  [
    [
      "v => Deferred('join', [['a'], '-'])",
      'v => /a.b/',
      "v => Timestamp('2020-01-02T03:04:05 UTC')",
      'v => Integer[1, 2]',
      'v => default',
      "v => Binary('YWJj')",
      'v => [1.0, 0.1, 1.5e-7, -9223372036854775807]',
      'v => { 1 => [undef, true] }',
      String.raw`v => "a\nb \u00e9 \u{1F600} \\ \""`,
    ],
    '',
  ],
  [['v => 1e20'], ''],
];

const value = pick("'a' 'A' 'b' '1' 1 1.0 2 true false 'true' $list $map");
const tag = pick("'blue' 'Blue' 'red' 'a::b' 'a'");
const parameters = fc
  .record({ v: value, w: value, tag: mostly(tag, written`[${tag}, ${tag}]`, 3) }, { requiredKeys: [] })
  .map((given) =>
    Object.entries(given)
      .map((pair) => pair.join(' => '))
      .join(', '),
  );
const operator = pick('== == !=');
const comparison = fc.oneof(
  written`${pick('v w')} ${operator} ${value}`,
  written`tag ${operator} ${tag}`,
  written`title ${operator} ${pick("'web1-0' 'web2-1' 'WEB3-0' 'lb-0'")}`,
);
const both = (part: fc.Arbitrary<string>) => fc.oneof(part, written`(${part} ${pick('and or or')} ${part})`);

export function collectorManifests(seed: number, count: number, nodes: string[]) {
  const random = fc.record({
    exported: fc.tuple(...nodes.map(() => fc.array(parameters, { minLength: 1, maxLength: 3 }))),
    filter: both(both(comparison)),
  });
  const cases = [
    // The first node exports these, and so does the last, which collects.
    ...LISTED.map(([given, filter]) => ({
      exported: nodes.map((_, n) => (n % (nodes.length - 1) === 0 ? given : [])),
      filter,
    })),
    ...fc.sample(random, { seed, numRuns: count, unbiased: true }),
  ];
  const defines = cases.map(
    (_, at) => `define t${at} ($v = 'default', $w = undef) {
  $shown = [$v, $w, $tag, $require, $before].map |$x| { if $x =~ Hash { Array($x).map |$y| { String($y) }.sort } else { $x } }
  notice("GOT t${at} \${title} \${String($shown, '%p')}")
}`,
  );
  const common = `${defines.join('\n')}\n$list = ['abc', 'z']\n$map = { 'a' => 2, 'b' => 1 }\nnotify { ['n', 'o']: }`;
  const exportsOf = (n: number) =>
    cases.flatMap(({ exported }, at) =>
      exported[n].map((given, i) => `@@t${at} { '${nodes[n]}-${i}': ${given} }`),
    );
  return {
    types: cases.map((_, at) => `T${at}`),
    exporting: nodes.map(
      (_, n) => `${common}
class exporter ($port = 80, $hidden = 1) {\n${exportsOf(n).join('\n')}\n}
class { 'exporter': port => ${8000 + n} }
`,
    ),
    collecting: cases.map(({ filter }, at) => `T${at} <<| ${filter} |>>\n`).join(''),
  };
}
