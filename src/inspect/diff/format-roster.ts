import { groupBy } from '../../basics/group-by.js';
import { printable } from '../../basics/printable.js';
import { readerLabel } from '../../format/data-package.js';
import type { Section } from './report.js';
import type { MemberChange, NamesChange, RosterChange } from './result.js';

const HEADINGS: Readonly<Record<MemberChange['status'], string>> = {
  enrolled: 'Enrolled',
  removed: 'Removed',
  rekeyed: 'New key',
  changed: 'Other facts or members',
};

/** Each name is a grant of access, so none is left out. */
export function formatRoster(environment: string, { nodes, rules, operators }: RosterChange): Section {
  const lines = [
    ...[...groupBy(nodes, ({ status }) => status)].map(
      ([status, alike]) => `${HEADINGS[status]}: ${alike.map(readerLabel).join(', ')}`,
    ),
    ...namesLines('Operators', operators),
    ...rules.flatMap(({ name, status, senders, receivers }) => [
      `Rule ${name}:${status === null ? '' : ` ${status}`}`,
      ...namesLines('  Senders', senders),
      ...namesLines('  Receivers', receivers),
    ]),
  ];
  return {
    title: `Nodes and sharing rules, in ${environment}`,
    body: lines.map((line) => `  ${printable(line)}`).join('\n'),
  };
}

function namesLines(subject: string, change: NamesChange): string[] {
  return (['added', 'removed'] as const)
    .filter((how) => change[how].length > 0)
    .map((how) => `${subject} ${how}: ${change[how].join(', ')}`);
}
