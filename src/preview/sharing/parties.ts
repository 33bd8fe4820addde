// Which rules each node in facts/ sends and receives under.
import { groupBy } from '../../basics/group-by.js';
import { matchesWildcard } from '../../basics/wildcard.js';
import { readInstalledRules } from '../../build/roster/installed-rules.js';
import { makeRoster } from '../../build/roster/make-roster.js';
import type { Member, Roster, Rule } from '../../format/roster.js';
import type { Sender } from '../../sharing/checks.js';
import { rulesOf } from '../../sharing/senders.js';
import { findMember } from '../../trust/node-claims.js';
import type { PreviewNode } from '../nodes.js';
import type { UnpackedEnvironment } from '../workspace.js';

export interface Party {
  sender: Sender;
  sends: Rule[];
  receives: Rule[];
  /** It has no node file, so its facts file stands in for one. */
  isGuest: boolean;
}

/**
 * By the node's name. One that is enrolled only in `other`, the other side of a diff, is no guest and takes no part:
 * that is the change.
 */
export async function findParties(
  { name: environment, directory }: UnpackedEnvironment,
  roster: Roster,
  nodes: readonly PreviewNode[],
  other: Roster | null = null,
): Promise<Map<string, Party>> {
  const guests = nodes.filter((node) => !senderIn(roster, node) && !(other && senderIn(other, node)));
  const byHost = groupBy(nodes, hostOf);
  const unenrolled = guests.map((node) => ({
    name:
      byHost.get(hostOf(node))?.length === 1 && !findMember(roster, 'node', hostOf(node))
        ? hostOf(node)
        : node.name,
    facts: { ...node.facts, clientcert: node.certname },
  }));
  const rules = guests.length === 0 ? [] : ((await readInstalledRules(directory)) ?? []);
  const visitors = makeRoster({ environment, enrolled: [], unenrolled, operators: [], rules }).roster;
  const parties = new Map<string, Party>();
  for (const node of nodes) {
    const isGuest = guests.includes(node);
    const home = isGuest ? visitors : roster;
    const sender = senderIn(home, node);
    const under = (side: 'from' | 'to'): Rule[] => rulesOf(home, sender?.member, side);
    const outsider: Member = { kind: 'node', name: node.name, key: null };
    parties.set(node.name, {
      sender: sender ?? { node: node.name, member: outsider },
      ...{ sends: under('from'), receives: under('to'), isGuest },
    });
  }
  return parties;
}

/** An agent's name, unless it is given one. */
function hostOf({ certname }: PreviewNode): string {
  return certname.split('.')[0] ?? certname;
}

/** A facts file and a node file may name one node differently: by its certname, or by its short name. */
function senderIn(roster: Roster, node: PreviewNode): Sender | undefined {
  const { name, certname } = node;
  const byHost = findMember(roster, 'node', hostOf(node));
  const own =
    findMember(roster, 'node', name) ??
    findMember(roster, 'node', certname) ??
    roster.members.find((member) => member.certname?.toLowerCase() === certname) ??
    (byHost?.certname === undefined ? byHost : undefined);
  if (own !== undefined) return { node: own.name, member: own };
  for (const member of roster.members.filter(({ kind }) => kind === 'group')) {
    const matching = [hostOf(node), name, certname].find((each) =>
      matchesWildcard(each, member.pattern ?? ''),
    );
    if (matching !== undefined) return { node: matching, member };
  }
  return undefined;
}
