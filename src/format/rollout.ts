import { createHash } from 'node:crypto';
import { UsageError } from '../basics/errors.js';
import { someOf } from '../basics/text.js';
import type { Facts } from '../facts/facts.js';
import { factAt } from '../facts/paths.js';
import type { Candidate, FactCondition, Release, Rollout, Statement } from './statement.js';

export interface NodeIdentity {
  name: string;
  facts: Readonly<Facts>;
}

/** What decides who is in a rollout. */
export type Share = Pick<Candidate, 'percent' | 'where'> & {
  release: Pick<Release, 'version'>;
  nodes?: readonly string[];
};

/** The release that a statement gives a node of this environment. */
export function releaseFor(statement: Statement, environment: string, node: NodeIdentity): Release {
  const rollout = rolloutOf(statement, environment);
  return rollout !== null && isInRollout(rollout, node) ? rollout.release : statement.stable;
}

/** The rollout that nodes of this environment may be in. */
export function rolloutOf(
  { candidate, rollouts = [] }: Pick<Statement, 'candidate' | 'rollouts'>,
  environment: string,
): Candidate | Rollout | null {
  return candidate ?? rollouts.find(({ environments }) => environments.includes(environment)) ?? null;
}

/** A node's place depends on the rollout's release alone, so raising the percentage only adds nodes. */
export function isInRollout(rollout: Share, node: NodeIdentity): boolean {
  if (rollout.nodes?.includes(node.name) === true) return true;
  const hash = createHash('sha256').update(`${node.name}\n${rollout.release.version}`).digest();
  return matchesFacts(rollout.where, node.facts) && (hash.readUInt32BE(0) / 2 ** 32) * 100 < rollout.percent;
}

/** Values compare as text. A fact that is a list matches when any of its items does. */
export function matchesFacts(conditions: readonly FactCondition[], facts: Readonly<Facts>): boolean {
  return conditions.every(({ fact, value }) =>
    [factAt(facts, fact)].flat().some((item) => isScalar(item) && String(item) === value),
  );
}

/** Reads the values of `--where`. */
export function parseConditions(texts: readonly string[]): FactCondition[] {
  return texts.map((text) => {
    const [, fact, value] = /^([^=\s]{1,200})=(.{0,1000})$/.exec(text) ?? [];
    if (fact === undefined || value === undefined) {
      throw new UsageError(`--where ${text} is not a condition.`, {
        advice: 'Write FACT=VALUE, as in role=web.',
      });
    }
    return { fact, value };
  });
}

/** As in "10% of nodes with role=web, and db1". */
export function describeShare({
  percent,
  where,
  nodes,
}: Pick<Rollout, 'percent' | 'where' | 'nodes'>): string {
  const share = `${percent}% of nodes${where.length > 0 ? ` with ${describeConditions(where)}` : ''}`;
  if (nodes.length === 0) return share;
  return percent === 0 ? someOf(nodes) : `${share}, and ${someOf(nodes)}`;
}

export function describeConditions(conditions: readonly FactCondition[]): string {
  return conditions.map(({ fact, value }) => `${fact}=${value}`).join(' and ');
}

function isScalar(value: unknown): value is string | number | boolean {
  return ['string', 'number', 'boolean'].includes(typeof value);
}
