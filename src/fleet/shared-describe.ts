// Senders and reports choose much of this text. Each line is made printable as a whole, at the end.
import { groupBy } from '../basics/group-by.js';
import { printable } from '../basics/printable.js';
import { plural, shortened, someOf } from '../basics/text.js';
import { factsToJson } from '../facts/facts.js';
import { shortId } from '../format/names.js';
import { describeNotice } from '../format/sharing-notice.js';
import { RULE_ENDED } from '../sharing/copies.js';
import { asciiJson } from './describe.js';
import type { DroppedView, ReportedNotices, RuleView, SenderView, SharedSurvey } from './shared.js';

const MOST = { names: 5, lines: 10, characters: 1000 };
const ABSENT: Partial<Record<SenderView['state'], string>> = {
  missing: 'Nothing published',
  withdrawn: 'Withdrawn',
  stranger: 'Ignored, because they are not senders',
  crowded: 'Ignored, because their group is full',
};

/** On one line, since only that keeps the numbers as their senders wrote them. */
export function formatSharedJson(survey: SharedSurvey): string {
  return asciiJson(factsToJson(survey));
}

export function describeShared(survey: SharedSurvey): string {
  const { channel, environment, node, rules, reports, unreadReports } = survey;
  const place = `environment ${environment} of channel ${channel}`;
  const heading =
    node === null
      ? `There ${rules.length === 1 ? 'is' : 'are'} ${plural(rules.length, 'rule')} in ${place}.`
      : `${node} is under ${plural(rules.length, 'rule')} in ${place}.`;
  const unread = `These reports are unreadable or refused, as "pupistry fleet" explains: ${names(unreadReports)}.`;
  const hint = "Add a node's name for its values, or --json for everything.";
  return [
    [heading],
    ...rules.map((rule) => describeRule(rule, node)),
    ...describeRollout(survey),
    describeReports(reports),
    unreadReports.length > 0 ? [unread] : [],
    node === null && rules.length > 0 ? [hint] : [],
  ]
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.map((line) => shortened(printable(line), MOST.characters)).join('\n'))
    .join('\n\n');
}

function describeRollout({ rollout, node }: SharedSurvey): string[][] {
  if (rollout === null) return [];
  const { version, share, isShown, rules, ends } = rollout;
  const sentences = [
    `Release ${shortId(version)} is rolling out to ${share}.`,
    `The rules above are those of ${isShown ? 'that' : 'the stable'} release.`,
    ...(ends.length > 0 ? [`The rollout has no rule ${names(ends)}.`] : []),
    ...(rules.length > 0 ? [`It adds or changes ${plural(rules.length, 'rule')}:`] : []),
  ];
  return [[sentences.join(' ')], ...rules.map((rule) => describeRule(rule, node))];
}

function describeRule(rule: RuleView, node: string | null): string[] {
  const { name, kind, subject, from, to, roles, senders, dropped } = rule;
  const published = senders.filter(({ state }) => state === 'published');
  const what = kind === 'inventory' ? 'facts and classes' : kind === 'tag' ? `tag ${subject}` : subject;
  const absences = groupBy(
    senders.filter(({ state }) => state !== 'published'),
    ({ state, reason }) =>
      ABSENT[state] ??
      (reason === RULE_ENDED ? 'On a release without this rule' : `Refused, because ${reason}`),
  );
  const heard = new Set(published.map(({ group }) => `@${group}`.toLowerCase()));
  const silent = from.filter((label) => label.startsWith('@') && !heard.has(label.toLowerCase()));
  const showsAll = node === null || roles.includes('receives');
  const problems = [
    ...(showsAll && silent.length > 0 ? [`No member has anything published: ${names(silent)}`] : []),
    ...[...absences].map(([why, group]) => `${why}: ${names(group.map((sender) => sender.node))}`),
    ...describeDropped(dropped),
  ];
  const lines = [
    `From ${names(from)}`,
    `To ${names(to)}`,
    ...(showsAll ? describePublished(rule, published) : []),
    ...firstOf(problems),
    ...(node === null ? [] : published.flatMap(describeValues)),
  ];
  return [
    `${name}: ${what}${node === null ? '' : `, which ${node} ${roles.join(' and ')}`}`,
    ...indented(lines),
  ];
}

function describePublished({ from }: RuleView, published: readonly SenderView[]): string[] {
  const nodes = from.filter((label) => !label.startsWith('@')).length;
  const own = published.filter(({ group }) => group === null).length;
  const counts = [
    ...(nodes > 0 || from.length === 0 ? [`${own} of ${plural(nodes, 'node')}`] : []),
    ...(nodes < from.length
      ? [plural(published.length - own, 'member of a group', 'members of groups')]
      : []),
  ];
  const total = (count: (content: NonNullable<SenderView['content']>) => number | undefined): number =>
    published.reduce((sum, { content }) => sum + (count(content ?? {}) ?? 0), 0);
  const amounts = [
    plural(
      total(({ resources }) => resources?.length),
      'resource',
    ),
    plural(
      total(({ facts = {} }) => Object.keys(facts).length),
      'fact',
    ),
    plural(
      total(({ classes }) => classes?.length),
      'class',
      'classes',
    ),
    plural(
      total(({ values }) => values?.length),
      'value',
    ),
  ].filter((amount) => !amount.startsWith('0 '));
  const line = `Published by ${counts.join(' and ')}`;
  const time =
    (key: 'signed' | 'expires') =>
    (one: SenderView, other: SenderView): number =>
      (one[key] ?? '').localeCompare(other[key] ?? '');
  const [bySigning, [first]] = [published.toSorted(time('signed')), published.toSorted(time('expires'))];
  if (first === undefined) return [line];
  const times = [...new Set([bySigning[0]?.signed, bySigning.at(-1)?.signed])];
  return [
    `${line}: ${amounts.join(', ') || 'all of it is empty'}`,
    `Signed ${times.join(' to ')}; the first to expire is ${first.node}, at ${first.expires}`,
  ];
}

/** The rule's own verdicts come first, so that no sender can push them off the page. */
function describeDropped(dropped: readonly DroppedView[]): string[] {
  const ordered = dropped.toSorted((one, other) => one.by.localeCompare(other.by));
  return [...groupBy(ordered, ({ by, reason }) => `${by} ${reason}`).values()].map((group) => {
    const [{ by, reason }] = group as [DroppedView];
    const things = names(
      group.map(({ what, sender }) => `${shortened(what, 100)} of ${sender}`),
      3,
    );
    return `${by === 'rule' ? 'Dropped by the rule' : 'Kept back by the sender'}: ${things}: ${reason}`;
  });
}

function describeValues({ node, group, signed, expires, content }: SenderView): string[] {
  const { resources = [], facts = {}, classes = [], values = [] } = content ?? {};
  const withParameters = (label: string, parameters: object): string =>
    Object.keys(parameters).length === 0 ? label : `${label} ${factsToJson(parameters)}`;
  const lines = [
    ...resources.map(({ type, title, parameters }) => withParameters(`${type}[${title}]`, parameters)),
    ...Object.entries(facts).map(([path, value]) => `fact ${path} ${factsToJson(value)}`),
    ...classes.map(({ name, parameters }) => withParameters(`class ${name}`, parameters)),
    ...values.map((value) => factsToJson(value)),
  ];
  const sender = group === null ? node : `${node} of group ${group}`;
  return [
    `${sender}, signed ${signed}, expires ${expires}:`,
    ...indented(lines.length > 0 ? lines : ['nothing']),
  ];
}

/** Anybody can write a report that is not verified, so those come last. */
function describeReports(reports: readonly ReportedNotices[]): string[] {
  const said = reports.flatMap(({ node, verified, notices, total }) => [
    ...notices.map((notice) => {
      const text = `${notice.alarm ? 'ALARM. ' : ''}${describeNotice(notice)}`;
      return { node, verified, text, rank: notice.alarm ? 0 : 1 };
    }),
    ...(total > notices.length
      ? [{ node, verified, text: 'There is more in "pupistry status" on the node.', rank: 2 }]
      : []),
  ]);
  said.sort((one, other) => Number(other.verified) - Number(one.verified) || one.rank - other.rank);
  const lines = [...groupBy(said, ({ verified, text }) => `${verified} ${text}`).values()].map((group) => {
    const [{ verified, text }] = group as [(typeof said)[number]];
    return `${names(group.map(({ node }) => node))}${verified ? '' : ' (not verified)'}: ${text}`;
  });
  return lines.length === 0 ? [] : ['In their reports, nodes say:', ...indented(firstOf(lines))];
}

function names(all: readonly string[], most = MOST.names): string {
  return someOf(all, most) || 'nobody';
}

function firstOf(lines: readonly string[]): string[] {
  const rest = lines.length - MOST.lines;
  return [...lines.slice(0, MOST.lines), ...(rest > 0 ? [`... and ${rest} more, which --json lists`] : [])];
}

function indented(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`);
}
