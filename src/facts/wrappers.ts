// What other tools put around a node's facts: `puppet facts find`, onceover, and PuppetDB's exports and queries.
import { type Facts, isFactMap } from './facts.js';
import { trustedOf } from './trusted.js';

type Refuse = (reason: string, advice: string) => never;

/** All that those tools write beside the facts. A map with any other key is itself a map of facts. */
const BESIDE_FACTS = [
  ...['name', 'certname', 'environment', 'trusted', 'trusted_external', 'package_inventory', 'hash'],
  ...['timestamp', 'expiration', 'producer', 'producer_timestamp'],
];
const ONE_NODE = 'A file describes one node. Ask PuppetDB for one certname at a time.';

/** Undefined when the document is no set of facts. A fact with no value is no fact to Facter. */
export function unwrapFacts(document: unknown, refuse: Refuse): Facts | undefined {
  const top = Array.isArray(document) ? fromRows(document, refuse) : document;
  if (!isFactMap(top)) return undefined;
  const inner = innerFacts(top);
  const facts = { ...(inner ?? top) };
  const beside = inner === undefined ? {} : top;
  const given = [facts.trusted, beside.trusted].filter(isFactMap);
  if (given.some(({ extensions = null }) => extensions !== null && !isFactMap(extensions)))
    refuse('trusted.extensions is not a map', 'Write it as trusted: { extensions: { pp_role: web } }.');
  const names = [beside.certname, ...given.map(({ certname }) => certname), beside.name];
  facts.clientcert ??= names.find((name) => typeof name === 'string') ?? null;
  const layers = [
    ...given,
    ...(isFactMap(beside.trusted_external) ? [{ external: beside.trusted_external }] : []),
  ];
  if (layers.length > 0) facts.trusted = layers.reduce(addTrusted, {});
  return Object.fromEntries(Object.entries(facts).filter(([, value]) => value !== null));
}

function addTrusted(earlier: Facts, trusted: Facts): Facts {
  const later = trustedOf({ trusted });
  return { ...earlier, ...later, extensions: { ...(earlier.extensions as Facts), ...later?.extensions } };
}

function innerFacts(top: Facts): Facts | undefined {
  const [key, ...others] = Object.keys(top).filter((name) => !BESIDE_FACTS.includes(name));
  const inner = top[key ?? ''];
  if (others.length > 0 || !isFactMap(inner)) return undefined;
  if (key === 'values') return Object.keys(top).length > 1 ? inner : undefined;
  if (key !== 'facts' || typeof top.certname !== 'string') return undefined;
  return Array.isArray(inner.data) && inner.data.every(isFactRow) ? byName(inner.data) : inner;
}

/** A query gives a list: of one node's factset or inventory, or of its facts one by one. */
function fromRows(rows: unknown[], refuse: Refuse): Facts | undefined {
  if (rows.length === 0) refuse('this list is empty, as when PuppetDB knows no such node', ONE_NODE);
  if (!rows.every(isFactMap)) return undefined;
  const certnames = new Set(rows.map(({ certname }) => certname));
  if (certnames.size > 1) refuse(`this list holds the facts of ${certnames.size} nodes`, ONE_NODE);
  const [first = {}] = rows;
  if (rows.every(isFactRow)) return { certname: first.certname, values: byName(rows) };
  return rows.length === 1 && innerFacts(first) !== undefined ? first : undefined;
}

function isFactRow(row: unknown): row is Facts & { name: string } {
  return isFactMap(row) && typeof row.name === 'string' && Object.hasOwn(row, 'value');
}

function byName(rows: readonly (Facts & { name: string })[]): Facts {
  return Object.fromEntries(rows.map(({ name, value }) => [name, value]));
}
