// The same nodes go to a real PuppetDB and through our own path, and both are asked the same. `npm run test:puppetdb`
import { beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { type Facts, isFactMap } from '../../src/facts/facts.js';
import type { Compiled } from '../../src/puppet/exchange.js';
import { NotSharedError } from '../../src/query/needs.js';
import { runQuery } from '../../src/query/run.js';
import { exchangeFor } from '../../src/sharing/answers.js';
import { exportRule, fleetOf, inventoryRule, queries, viewOf } from '../fuzz/generators/queries.js';
import { apply } from '../puppet/support.js';
import { collectorManifests } from './collectors.js';
import { type PuppetDb, startPuppetDb } from './puppetdb.js';

const SEED = Number(process.env.PUPISTRY_SEED ?? 16);
const QUERIES = Number(process.env.PUPISTRY_QUERIES ?? 1000);
/** It shares the machine with every other check. */
const PATIENCE = 1_200_000;

/** PuppetDB has these fields, and we cannot know them. */
const UNKNOWN =
  /^(timestamp|resource|file|line|.*_timestamp|latest_report_.*|report_environment|cached_catalog_status)$/;

/** PuppetDB 7 refuses a list after a dotted path, which we take. */
const ONLY_OURS = /^Value does not match schema: \(not \(map\? nil\)\)/;

/** Shapes that the generator lacks. */
const LISTED = [
  'nodes[]{}',
  'nodes{certname~"1" or (certname="n2.example.com")}',
  'inventory[certname] { facts.size = 005 or facts.size = 1.5E0 or facts.role = "\\u00e9" }',
  'inventory[facts.zones.0, facts.os."family" ] {}',
  'facts[count(name)] { name = "size" }',
  'facts[name] { name in ["role", "size"] group by name }',
  'nodes[certname] { certname in inventory[certname] { order by certname desc limit 3 } }',
  'facts { name = "size" and value in facts[value] { name = "role" } }',
  'resources { type = "Host" and [certname, environment] in inventory[certname, environment] { facts.size > 1 } }',
  ['from', 'nodes'],
  ['from', 'nodes', ['=', ['node', 'active'], true]],
  ['from', 'nodes', ['and', ['=', 'node_state', 'active'], ['=', 'expired', null]]],
  ['from', 'nodes', ['in', ['fact', 'role'], ['array', ['web', 'db']]]],
  ['from', 'nodes', ['extract', [['function', 'count', 'deactivated']]]],
  ['from', 'nodes', ['subquery', 'facts', ['and', ['=', 'name', 'size'], ['<', 'value', 5]]]],
  [
    'from',
    'nodes',
    [
      'in',
      ['certname'],
      ['extract', ['certname'], ['select_facts', ['and', ['=', 'name', 'size'], ['<', 'value', 5]]]],
    ],
  ],
  ['from', 'resources', ['and', ['=', 'type', 'Host'], ['=', 'parameters.port', { k: 'web' }]]],
].map((query) => ({ pql: null, ast: query, ordered: false }));

let db: PuppetDb;
beforeAll(async () => {
  db = await startPuppetDb();
}, PATIENCE);

function catalogOf({ exports, classes }: Compiled): Facts[] {
  const capitalised = (name: string) => name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase());
  return [
    ...exports.map(({ type, title, tags, parameters }) => ({
      type,
      title,
      tags,
      parameters,
      exported: true,
    })),
    ...classes.map(({ name, parameters }) => ({
      type: 'Class',
      title: capitalised(name),
      tags: ['class'],
      parameters,
      exported: false,
    })),
    { type: 'File', title: '/hidden', tags: ['blue'], parameters: { port: 5 }, exported: false },
  ];
}

/** With its keys in order, and without what no rule shares, nor a map that only that filled. */
function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`;
  if (!isFactMap(value)) return typeof value === 'string' ? JSON.stringify(value) : String(value);
  const members = Object.keys(value)
    .filter((name) => name !== 'hidden')
    .map((name) => `${name}:${canonical(value[name])}`);
  return `{${members
    .filter((member) => !/^(os|release):\{\}$/.test(member))
    .sort()
    .join()}}`;
}

function comparable(rows: Facts[], ordered: boolean) {
  const lines = rows.map((row) => {
    const known = Object.entries(row).filter(
      ([name]) => !UNKNOWN.test(name) && !(name === 'tags' && row.type === 'Class'),
    );
    const tags = row.type === 'Class' || !row.tags ? {} : { tags: (row.tags as string[]).toSorted() };
    const facts = row.facts ? { facts: { ...row.facts, trusted: null } } : {};
    const line = canonical({ ...Object.fromEntries(known), ...tags, ...facts });
    // Either of 5 and 5.0 may stand for their group.
    return 'count' in row ? line.replaceAll('5.0', '5') : line;
  });
  return ordered ? lines : lines.sort();
}

test(
  'a query that we answer has the rows that PuppetDB gives, although it knows more',
  async () => {
    const { compiles, data } = fleetOf(SEED, 30);
    for (const [certname, compiled] of Object.entries(compiles))
      await db.store(certname, { ...compiled.facts, trusted: { certname } }, catalogOf(compiled));
    await db.untilStored(Object.keys(compiles));

    const tally = { same: 0, withRows: 0, notShared: 0, onlyOurs: 0 };
    const differences: unknown[] = [];
    for (const { pql, ast, ordered } of [
      ...LISTED,
      ...fc.sample(queries, { seed: SEED, numRuns: QUERIES, unbiased: true }),
    ]) {
      for (const query of pql === null ? [ast] : [pql, ast]) {
        let ours: string[];
        try {
          ours = comparable(runQuery(query, data) as Facts[], ordered);
        } catch (error) {
          if (error instanceof NotSharedError) tally.notShared += 1;
          else differences.push({ query, error: String(error) });
          continue;
        }
        const answer = await db.query(query);
        if (typeof answer === 'string') {
          if (ONLY_OURS.test(answer)) tally.onlyOurs += 1;
          else differences.push({ query, answer });
          continue;
        }
        const theirs = comparable(answer, ordered);
        if (ours.join() === theirs.join()) tally.same += 1;
        else
          differences.push({
            query,
            ours: ours.filter((r) => !theirs.includes(r)).slice(0, 2),
            theirs: theirs.filter((r) => !ours.includes(r)).slice(0, 2),
          });
        if (ours.length > 0) tally.withRows += 1;
      }
    }
    process.stderr.write(`Seed ${SEED}: ${JSON.stringify(tally)}\n`);
    expect(differences.slice(0, 5)).toEqual([]);
    // Otherwise the generator no longer asks much.
    expect(tally.withRows).toBeGreaterThan(QUERIES / 2);
  },
  PATIENCE,
);

const IN_A_MANIFEST = `
$pql = 'resources[certname, parameters.port] { type = "Class" and title = "Exporter" and certname in inventory[certname] { facts.role = "web" } order by certname desc }'
notice("GOT pql \${puppetdb_query($pql).map |$row| { [$row['certname'], $row['parameters.port']] }}")
$ast = ['from', 'inventory', ['extract', ['certname', 'facts.weight'], ['and', ['~', 'certname', '^web'], ['>', 'facts.weight', 1]]], ['order_by', ['certname']]]
notice("GOT ast \${puppetdb_query($ast).map |$row| { [$row['certname'], $row['facts.weight']] }}")
`;

test(
  'real Puppet collects and queries the same through either',
  async () => {
    const nodes = ['web1', 'web2', 'web3', 'lb'];
    const { types, exporting, collecting } = collectorManifests(SEED, 60, nodes);
    const rules = [...types.map(exportRule), inventoryRule(['role', 'weight'], [], { exporter: ['port'] })];
    const compiles: Record<string, Compiled> = {};
    const got = { ours: [] as string[], theirs: [] as string[] };

    for (const [n, name] of nodes.entries()) {
      const manifest = exporting[n] + (name === 'lb' ? collecting + IN_A_MANIFEST : '');
      const facts = { role: name.replace(/\d/, ''), weight: n + 0.5 };
      const run = async (args: string[], { request = {}, node = {} }) => {
        const { result, output } = await apply(() => ({ 'manifests/site.pp': manifest }), {
          ...{ facts, node },
          request: { args: ['--certname', name, ...args], timeoutSeconds: PATIENCE / 1000, ...request },
        });
        if (result.failure !== null)
          throw new Error(`${result.failure}\n${output.replace(/.*Facter.*\n/g, '')}`);
        return (output.replace(/:0x\w+/g, '').match(/GOT .*/g) ?? []).sort();
      };
      const exchange = exchangeFor(viewOf(rules, compiles), name, rules);
      got.ours = await run([], { request: { exchange } });
      compiles[name] = exchange.compiles[0];
      got.theirs = await run(['--libdir', db.termini], { node: db.puppetFiles });
      await db.untilStored([name]);
    }

    // docs/queries.md explains these two.
    const only = (one: string[], other: string[]) => one.filter((line) => !other.includes(line));
    expect(only(got.ours, got.theirs)).toEqual([
      expect.stringMatching(/^GOT t11 web1-0 \['Notify\[n\]'/),
      expect.stringMatching(/^GOT t20 web1-0 \[1\.0e\+20,/),
    ]);
    expect(only(got.theirs, got.ours)).toEqual([expect.stringMatching(/^GOT t20 web1-0 \[10{20},/)]);
    expect(got.ours).toContain('GOT pql [[web3, 8002], [web2, 8001], [web1, 8000]]');
    expect(got.ours).toContain('GOT ast [[web2, 1.5], [web3, 2.5]]');
    expect(got.ours.length).toBeGreaterThan(150);
  },
  PATIENCE,
);
