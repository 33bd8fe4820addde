// What is missing from the answer to `pupistry query`.
import type { Rule } from '../format/roster.js';
import type { SharingNotice } from '../format/shared-data.js';
import type { Query } from '../query/ast.js';
import { subjectsOf } from '../query/subjects.js';
import { EXPIRED } from '../sharing/expiry.js';
import { dropped, referenceOf } from '../sharing/fit.js';
import { SENDS_IT_TOO } from '../sharing/receive.js';
import { SUBJECTS } from '../sharing/standing.js';
import { findMember } from '../trust/node-claims.js';
import type { FleetSharing } from '../workstation/shared-data.js';

/** The notices that bear on this query. */
export function findGaps(
  query: Query,
  { roster, view }: Pick<FleetSharing, 'roster' | 'view'>,
): SharingNotice[] {
  const { everyNode, types, parameters, hasFact } = subjectsOf(query);
  const asksClasses = types.includes('Class');
  const isAsked = (rule: Rule): boolean =>
    rule.kind === 'inventory'
      ? Object.keys(rule.facts).some(hasFact) ||
        (asksClasses && rule.classes.length + Object.keys(rule.parameters).length > 0)
      : rule.kind === 'resources' && types.includes(rule.type);
  // The node file's value stands in for the node's own, and one export for others with its title.
  const present = new Set(
    view.received.flatMap(({ node, content: { facts = {}, resources = [] } }) => [
      ...Object.keys(facts).map((path) => `${node} fact ${path}`),
      ...resources.map((resource) => dropped(referenceOf(resource), '').what),
    ]),
  );
  // A group may be scaled to zero. Where every object is refused, each has a notice of its own, and is judged by that.
  const summaries = new Set([
    SUBJECTS.senders,
    ...roster.members
      .filter(({ kind }) => kind === 'group')
      .map(({ name }) => dropped(SUBJECTS.group(name), '').what),
  ]);
  return view.notices.filter(({ rule: name, sender, what, reason }) => {
    const rule = view.rules.find((each) => each.name === name);
    if (rule === undefined || rule.kind === 'tag') return false;
    if (present.has(`${sender} ${what}`) || (present.has(what) && reason.endsWith(SENDS_IT_TOO)))
      return false;
    if (what.startsWith('fact ')) return hasFact(what.slice('fact '.length));
    if (what.startsWith('class ')) return asksClasses && parameters;
    if (sender === null) return !summaries.has(what) && (everyNode || isAsked(rule));
    if (what !== SUBJECTS.object && what !== SUBJECTS.stopped) return isAsked(rule);
    // That is how a member ends that could not withdraw.
    const isGone = reason === EXPIRED && findMember(roster, 'node', sender) === undefined;
    return !isGone && (everyNode || isAsked(rule));
  });
}
