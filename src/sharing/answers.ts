// Answers a catalog's collectors, queries and lookups from a view of the other nodes.
import { expectedOrThrow } from '../basics/errors.js';
import { groupBy } from '../basics/group-by.js';
import { compareBytes } from '../basics/text.js';
import { type Facts, factsToJson } from '../facts/facts.js';
import { setFact } from '../facts/paths.js';
import type { Rule } from '../format/roster.js';
import type { SharingNotice } from '../format/shared-data.js';
import type { CollectedResource, CollectorFilter, Compiled, Exchange } from '../puppet/exchange.js';
import type { QueryData, QueryNode, SharedScope } from '../query/data.js';
import { withoutDropped } from '../query/dropped.js';
import { certnameOf } from './checks.js';
import { matchesFilter } from './collector-filter.js';
import { dropped, referenceOf } from './fit.js';
import type { Sent, SharedView } from './receive.js';

/** What a catalog wanted to know. */
export interface Asked {
  collectors: [type: string, filter: CollectorFilter][];
  queries: unknown[];
}

/** An exchange that remembers what Puppet said. */
export interface WatchedExchange extends Exchange {
  readonly asked: Asked;
  readonly tagsRead: ReadonlySet<string>;
  readonly compiles: Compiled[];
  /** Clashes with the catalog's own resources, and collectors that no rule serves. */
  readonly notices: SharingNotice[];
}

/** `node` is the one that compiles, whose own exports Puppet finds by itself. `sends` are the rules that it sends under. */
export function exchangeFor(view: SharedView, node: string, sends: readonly Rule[] = []): WatchedExchange {
  const asked: Asked = { collectors: [], queries: [] };
  const tagsRead = new Set<string>();
  const compiles: Compiled[] = [];
  const notices: SharingNotice[] = [];
  const others = view.received.filter((sent) => sent.node.toLowerCase() !== node.toLowerCase());
  let data: QueryData | undefined;
  return {
    ...{ asked, tagsRead, compiles, notices },
    tags: tagsIn(view),
    tagNames: view.rules.flatMap((rule) => (rule.kind === 'tag' ? rule.tag : [])),
    lookedUp: (name) => void tagsRead.add(name),
    classesWithParameters: sends.flatMap((rule) =>
      rule.kind === 'inventory' ? Object.keys(rule.parameters) : [],
    ),
    collect(type, filter): CollectedResource[] {
      const isServed = view.rules.some((rule) => rule.kind === 'resources' && rule.type === type);
      if (!isServed && !asked.collectors.some(([known]) => known === type))
        notices.push({
          rule: null,
          sender: null,
          ...dropped(`${type} <<| |>>`, 'no rule lets this node receive that type'),
        });
      asked.collectors.push([type, filter]);
      return others.flatMap(({ node: sender, content: { resources = [] } }) =>
        resources
          .filter(
            (resource) =>
              resource.type === type && matchesFilter(resource, filter) && !view.withheld?.has(resource),
          )
          .map((resource) => ({ ...resource, sender })),
      );
    },
    async query(query): Promise<unknown[]> {
      asked.queries.push(query);
      const { runQuery } = await import('../query/run.js');
      return runQuery(query, (data ??= queryData(view)));
    },
    clashed(resource): void {
      const { sender } = resource;
      const what = referenceOf(resource);
      const from = others.find(
        (sent) => sent.node === sender && sent.content.resources?.some((each) => referenceOf(each) === what),
      );
      notices.push({
        rule: from?.rule.name ?? null,
        sender,
        ...dropped(what, "this node's own catalog has it"),
      });
    },
    compiled: (offer) => void compiles.push(offer),
  };
}

/** For each question, by its JSON: the senders that a collector or a tag hears from, or the rows that a query gives or counts. */
export async function countAnswers(
  view: SharedView,
  node: string,
  { collectors, queries }: Asked,
): Promise<Map<string, number>> {
  const exchange = exchangeFor(view, node);
  const counts = new Map<string, number>();
  for (const collector of collectors)
    counts.set(
      factsToJson(collector),
      new Set(exchange.collect(...collector).map(({ sender }) => sender)).size,
    );
  for (const query of queries) {
    // A query that fails on some data has not been left with nothing.
    const rows = await exchange.query(query).catch((error: unknown) => void expectedOrThrow(error));
    const matches = rows?.reduce(
      (sum: number, row) => sum + Number((row as { count?: unknown }).count ?? 1),
      0,
    );
    counts.set(factsToJson({ query }), matches ?? Infinity);
  }
  for (const { tag } of view.rules.filter((rule) => rule.kind === 'tag')) {
    const tagged = view.received.filter(
      ({ rule, content }) => rule.kind === 'tag' && rule.tag === tag && content.values?.length,
    );
    counts.set(factsToJson({ tag }), tagged.length);
  }
  return counts;
}

/** Sorted as text, without repeats. A tag that no node has is absent, so that Hiera looks further. */
function tagsIn({ received }: SharedView): Record<string, string[]> {
  const values = received.flatMap(({ rule, content }) =>
    rule.kind === 'tag' ? (content.values ?? []).map((value) => ({ tag: rule.tag, value })) : [],
  );
  return Object.fromEntries(
    [...groupBy(values, ({ tag }) => tag)].map(([tag, all]) => [
      tag,
      [...new Set(all.map(({ value }) => value))].sort(compareBytes),
    ]),
  );
}

export function queryData({ environment, rules, received, notices }: SharedView): QueryData {
  const bySender = groupBy(
    received.filter(({ rule }) => rule.kind !== 'tag'),
    ({ node }) => node,
  );
  const scopes = new Map<string, SharedScope>();
  const noticed = groupBy(notices, ({ sender }) => sender);
  const nodes = [...bySender].map(([sender, sent]) => {
    const names = sent.map(({ rule }) => rule.name).join();
    const scope = scopes.get(names) ?? scopeOf(sent.map(({ rule }) => rule));
    scopes.set(names, scope);
    const node = queryNode(sent);
    return {
      ...node,
      scope: withoutDropped(scope, node, noticed.get(sender)?.map(({ what }) => what) ?? []),
    };
  });
  return { environment, nodes, scope: scopeOf(rules) };
}

function queryNode(sent: readonly Sent[]): QueryNode {
  const facts: Facts = {};
  const classes = new Map<string, Facts>();
  for (const { content } of sent) {
    for (const [path, value] of Object.entries(content.facts ?? {})) setFact(facts, path.split('.'), value);
    for (const { name, parameters } of content.classes ?? [])
      classes.set(name, { ...classes.get(name), ...parameters });
  }
  const exports = sent.flatMap(({ content }) => content.resources ?? []);
  const resources = [
    ...exports.map((resource) => ({ ...resource, exported: true })),
    ...[...classes].map(([name, parameters]) => ({
      type: 'Class',
      title: name.replace(/(?<=^|::)[a-z]/g, (letter) => letter.toUpperCase()),
      tags: [],
      parameters,
      exported: false,
    })),
  ];
  return { certname: certnameOf(sent[0] as Sent), facts, resources };
}

function scopeOf(rules: readonly Rule[]): SharedScope {
  const types = new Map<string, string[] | 'anything'>();
  const classParameters = new Map<string, string[]>();
  const inventories = rules.filter((rule) => rule.kind === 'inventory');
  for (const { type, allow, set } of rules.filter((rule) => rule.kind === 'resources')) {
    const known = types.get(type) ?? ['tag'];
    const isOpen = allow === 'anything' || known === 'anything';
    types.set(type, isOpen ? 'anything' : [...known, ...Object.keys(allow), ...Object.keys(set)]);
  }
  for (const [name, checks] of inventories.flatMap(({ parameters }) => Object.entries(parameters)))
    classParameters.set(name, [...(classParameters.get(name) ?? []), ...Object.keys(checks)]);
  return {
    facts: [...new Set(inventories.flatMap(({ facts }) => Object.keys(facts)))],
    types,
    classes: [...inventories.flatMap(({ classes }) => classes), ...classParameters.keys()],
    classParameters,
  };
}
