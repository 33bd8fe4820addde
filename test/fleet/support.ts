import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type ApplyOptions, applyOnce } from '../../src/agent/apply.js';
import type { FleetView } from '../../src/fleet/view.js';
import type { NodeReport } from '../../src/format/node-report.js';
import { objectKeys } from '../../src/format/object-keys.js';
import { isInRollout } from '../../src/format/rollout.js';
import type { Candidate } from '../../src/format/statement.js';
import type { PuppetRunner } from '../../src/puppet/runner.js';
import type { Store } from '../../src/store/store.js';
import { makeArtifact } from '../support/artifact-fixture.js';
import { type Site, environmentsSaying } from '../support/site.js';

/** Stands in for Puppet. It fails where release.txt says "bad", or "bad on ROLE" for the node's role. */
export const fakePuppet: PuppetRunner = async ({ environmentPath, environment, noop, facts }) => {
  const text = readFileSync(join(environmentPath, environment, 'release.txt'), 'utf8');
  const bad = text === 'bad' || text === `bad on ${facts.role}`;
  return {
    failure: bad ? 'Puppet failed on 1 resource.' : null,
    noop,
    counts: { total: 9, changed: noop ? 0 : 1, failed: bad ? 1 : 0, skipped: 0, pending: noop ? 1 : 0 },
    changed: ['File[/etc/motd]'],
    failed: bad ? ['Service[nginx]'] : [],
  };
};

/** A node that runs the real agent, and reports. */
export function newNode(site: Site, name: string, agent: Record<string, unknown> = {}) {
  const context = site.node({ agent: { node_name: name, reports: true, ...agent } });
  const apply = (options: Partial<ApplyOptions> = {}) =>
    applyOnce(context, { noop: false, force: false, minimal: true, runPuppet: fakePuppet, ...options });
  const report = async (): Promise<NodeReport> =>
    JSON.parse(String(await site.read(objectKeys.report(name))));
  return { ...context, name, apply, report };
}

export type TestNode = ReturnType<typeof newNode>;

export async function applyAll(nodes: readonly TestNode[]) {
  await Promise.all(nodes.map((node) => node.apply()));
}

/** The version that `site.publish(text)` gives. */
export function versionOf(text: string) {
  return makeArtifact(environmentsSaying({ master: text })).index.version;
}

/** Names that a rollout of this version takes in, or leaves out. */
export function namesFor(version: string, percent: number, wanted: boolean, count: number) {
  const candidate = { release: { version }, percent, where: [] } as unknown as Candidate;
  return Array.from({ length: 500 }, (_, n) => `node${n}`)
    .filter((name) => isInRollout(candidate, { name, facts: {} }) === wanted)
    .slice(0, count);
}

/** The report of a node that has applied `version` from `statement`. */
export function reportOf(
  node: string,
  version: string,
  statement: string,
  changes: Partial<NodeReport> = {},
) {
  const time = '2030-01-01T00:00:00Z';
  const counts = { total: 9, changed: 0, failed: 0, skipped: 0, pending: 0 };
  const run = { started: time, seconds: 4, version, noop: false, rollback: false, changed: [], failed: [] };
  const report: NodeReport = {
    format: 1,
    node,
    time,
    interval: 3600,
    pupistry: '3.0.0',
    channel: 'latest',
    environment: 'master',
    outcome: 'applied',
    exitCode: 0,
    seen: { statement, version, candidate: false },
    installed: version,
    applied: version,
    lastRun: { ...run, result: 'succeeded', counts },
    disabled: null,
    pinned: null,
    held: null,
    facts: {},
  };
  return { ...report, ...changes };
}

export function forge(store: Store, node: string, content: unknown) {
  const text = typeof content === 'string' ? content : JSON.stringify(content);
  return store.write(objectKeys.report(node), Buffer.from(text));
}

/** The store, with some of its methods replaced. */
export function storeWith(store: Store, changes: Partial<Store>): Store {
  return Object.assign(Object.create(store), changes);
}

export function statesOf({ nodes }: FleetView) {
  return Object.fromEntries(
    nodes.map(({ node, state, reason }) => [node, reason ? `${state}: ${reason}` : state]),
  );
}
