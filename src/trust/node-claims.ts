// Whether a text that a node has signed is believed: by whose key, for which place, and for which time.
import { matchesWildcard } from '../basics/wildcard.js';
import type { NodeClaim } from '../format/node-claim.js';
import type { Member, Roster } from '../format/roster.js';
import { isIntact, isSignedByNode } from './node-signature.js';

/** A sequence follows the clock. One far ahead of it would shut out all that its node signs later. */
export const MOST_SECONDS_AHEAD = 86_400;

const byLabel = new WeakMap<Roster, Map<string, Member>>();

/** Names do not differ by case. */
export function findMember(
  roster: Roster,
  kind: Member['kind'] | 'certname',
  name: string,
): Member | undefined {
  const label = (first: string, second: string): string => `${first} ${second.toLowerCase()}`;
  const labels = (member: Member): [string, Member][] => [
    [label(member.kind, member.name), member],
    [label('certname', member.certname ?? ''), member],
  ];
  const members = byLabel.get(roster) ?? new Map(roster.members.flatMap(labels));
  byLabel.set(roster, members);
  return members.get(label(kind, name));
}

/** The node or group whose key may sign for this name; or else why there is none, as the rest of a sentence. */
export function speakerFor(
  roster: Roster,
  { node, group }: Pick<NodeClaim, 'node' | 'group'>,
): Member | string {
  const own = findMember(roster, 'node', node);
  if (group === null) return own ?? `${node} is not enrolled in environment ${roster.environment}`;
  if (own !== undefined) return `${node} has a node file, so group ${group} cannot speak for it`;
  const namesake = findMember(roster, 'certname', node);
  if (namesake !== undefined) return `${node} is the certname of node ${namesake.name}`;
  const member = findMember(roster, 'group', group);
  if (member === undefined) return `group ${group} is not enrolled in environment ${roster.environment}`;
  if (matchesWildcard(node, member.pattern ?? '')) return member;
  return `the members of group ${group} are named ${member.pattern}, and ${node} is not`;
}

export interface Expectation extends Pick<NodeClaim, 'fleet' | 'kind' | 'node'> {
  /** From a verified release. It names the environment. */
  roster: Roster;
  now: Date;
}

/**
 * Who signed it; or else why it is refused, as the rest of a sentence. `claim` is what `text` says.
 * The caller judges its expiry, and its sequence against the last one seen.
 */
export function verifyClaim(
  { text, signature, claim }: { text: string | Uint8Array; signature: string; claim: NodeClaim },
  { fleet, kind, node, roster, now }: Expectation,
): Member | string {
  if (claim.node.toLowerCase() !== node.toLowerCase()) return `it was signed for node ${claim.node}`;
  const member = speakerFor(roster, claim);
  if (typeof member === 'string') return member;
  if (member.key === null) return `the file of ${member.kind} ${member.name} has no ssh-ed25519 key`;
  if (!isSignedByNode(text, signature, member.key)) {
    const who = `${member.kind} ${member.name}`;
    return isIntact(text, signature)
      ? `it was not signed with the key of ${who}, so its key has changed or another machine signed it`
      : `it is altered, or was not signed with the key of ${who}`;
  }
  if (claim.fleet !== fleet) return 'it was signed for another fleet';
  if (claim.environment !== roster.environment) return `it was signed for environment ${claim.environment}`;
  if (claim.kind !== kind) return 'it was signed for another purpose';
  const ahead = Math.max(claim.sequence, Date.parse(claim.signed) / 1000) - now.getTime() / 1000;
  return ahead > MOST_SECONDS_AHEAD ? 'it is dated more than a day ahead' : member;
}
