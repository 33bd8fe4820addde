// A release that works with one set of flags may fail with another: `--manifest a.pp` says nothing of site.pp.
// So the node remembers the last good tree for each set, to decide on health checks and rollbacks.
import { sha256 } from '../basics/digest.js';
import type { NodeState } from '../format/node-state.js';
import type { RawRunFlags } from '../puppet/run-flags.js';

/** The scope of a run with no manifests, facts or arguments of its own. */
export const PLAIN = 'plain';
const MOST_SCOPES = 8;

type LastGood = Readonly<Record<string, string>>;

/** Files of facts count by name, so that a daemon keeps its scope when they change. */
export function scopeOf({
  manifests = [],
  facts = [],
  factsFiles = [],
  puppetArgs = [],
}: RawRunFlags): string {
  const lists = [manifests, facts, factsFiles, puppetArgs];
  return lists.flat().length === 0 ? PLAIN : sha256(JSON.stringify(lists));
}

/** The digest of the tree that last succeeded, for each scope. */
export function lastGoodTrees({ applied }: NodeState): LastGood {
  return applied === null ? {} : (applied.proven ?? { [PLAIN]: applied.digest });
}

/** A one-off run with flags of its own is no trial of a tree that the node has applied already. */
export function isNewTo(state: NodeState, scope: string, digest: string): boolean {
  return (lastGoodTrees(state)[scope] ?? (scope === PLAIN ? undefined : state.applied?.digest)) !== digest;
}

/** Whether a plain run has succeeded on other code since this scope last did, which makes its tree too old to go back to. */
export function isOvertaken(state: NodeState, scope: string): boolean {
  const proven = lastGoodTrees(state);
  const oldestFirst = Object.keys(proven);
  return oldestFirst.indexOf(PLAIN) > oldestFirst.indexOf(scope) && proven[PLAIN] !== proven[scope];
}

/** What to store after a success. */
export function withLastGood(state: NodeState, scope: string, digest: string): { proven?: LastGood } {
  const others = Object.entries(lastGoodTrees(state)).filter(([other]) => other !== scope);
  if (scope === PLAIN && others.length === 0) return {};
  const kept = others.filter(
    ([other], position) => other === PLAIN || others.length - position < MOST_SCOPES,
  );
  return { proven: { ...Object.fromEntries(kept), [scope]: digest } };
}
