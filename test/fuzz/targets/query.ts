import assert from 'node:assert/strict';
import fc from 'fast-check';
import { parseExactJson } from '../../../src/facts/exact-json.js';
import { factsToJson } from '../../../src/facts/facts.js';
import { describeRows, rowsAsJson } from '../../../src/fleet/query.js';
import { runQuery } from '../../../src/query/run.js';
import {
  altered,
  awkwardText,
  damaged,
  joined,
  pick,
  reworded,
  weighted,
  written,
} from '../generators/common.js';
import { fleetOf, queries } from '../generators/queries.js';
import { type Target, attempt } from '../target.js';

const { data } = fleetOf(1, 8);
/** The same nodes, with something of each kind that no rule shares. */
const knowingMore = {
  ...data,
  nodes: data.nodes.map((node) => ({
    ...node,
    facts: { ...node.facts, unshared: 'web' },
    resources: [
      ...node.resources.map((each) =>
        each.type === 'Class' ? { ...each, parameters: { ...each.parameters, unshared: 5 } } : each,
      ),
      { type: 'Unshared', title: 'n1-0', tags: ['blue'], parameters: { port: 5 }, exported: true },
      { type: 'Class', title: 'Unshared', tags: [], parameters: { port: 5 }, exported: false },
    ],
  })),
};

const words = fc.oneof(
  pick(
    'and or ! in is not null = != ~ !~ ~> < ( ) [ ] { } , . " \' \\ count() limit offset order group by desc',
  ),
  pick('nodes facts inventory resources reports type title name tag exported parameters trusted value Class'),
  pick('unshared Unshared match(.*) 0 -0 007 1.0 1.5e999 99999999999999999999 true'),
  awkwardText,
);
const pattern = joined(
  pick('^ $ . * + ? | ( ) (?: (?i) (?= [ ] [^ - {2} {999} {0,} \\ \\b \\d \\1 [:alpha:] a Profile :: Un'),
  8,
);
const pql = queries.map((query) => query.pql ?? 'nodes {}');

const inputs = weighted<{ pql?: string; json?: string }>(
  [2, queries.map(({ pql, ast }) => ({ pql: pql ?? undefined, json: factsToJson(ast) }))],
  [4, fc.record({ pql: reworded(pql, words) })],
  [1, fc.record({ pql: damaged(pql) })],
  [1, fc.record({ pql: joined(words, 12, ' ') })],
  [
    1,
    fc.record({ pql: written`resources[title] { type = 'Class' and title ${pick('~ ~ !~')} '${pattern}' }` }),
  ],
  [3, fc.record({ json: altered(queries.map(({ ast }) => ast)).map((ast) => JSON.stringify(ast)) })],
);

/** Whole rows hold whatever is shared. */
const withoutUnshared = (rows: unknown) => factsToJson(rows).replace(/,?"unshared":(5|"web")/g, '');

export default {
  round: 1000,
  inputs,

  async check({ pql, json }) {
    const forms = [
      ...(pql === undefined ? [] : [pql]),
      ...(json === undefined ? [] : [parseExactJson(json)]),
    ];
    const answers = await Promise.all(forms.map((query) => attempt(() => runQuery(query, data))));
    // In PuppetDB too, this one shape has a `<` of its own.
    if (!/select_facts.*"[<>]/.test(json ?? ''))
      assert.equal(factsToJson(answers[0]), factsToJson(answers.at(-1)), 'the two forms differ');
    const rows = answers[0] as Record<string, unknown>[] | undefined;
    if (rows === undefined) return false;
    assert.equal(factsToJson(parseExactJson(rowsAsJson(rows))), factsToJson(rows));
    assert.doesNotMatch(describeRows(rows), /[^\P{Cc}\n]/u);
    assert.equal(
      withoutUnshared(runQuery(forms[0], knowingMore)),
      factsToJson(rows),
      'the answer depends on what is not shared',
    );
    return true;
  },
} satisfies Target<{ pql?: string; json?: string }>;
