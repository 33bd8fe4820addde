import { cutList } from '../basics/lists.js';
import { printable } from '../basics/printable.js';
import { formatTable } from '../basics/table.js';
import { plural, someOf } from '../basics/text.js';
import { formatDuration } from '../basics/units.js';
import { shortId } from '../format/names.js';
import { needsAttention } from './check.js';
import type { RolloutProgress } from './progress.js';
import { WHY_NO_ERRORS } from './runs.js';
import { describeGroup } from './slots.js';
import type { ChannelView, FleetView, NodeView } from './view.js';
import type { WaitOutcome, WaitResult } from './wait.js';
import {
  describeChannel,
  describeFailureGroup,
  describeNode,
  describeOrigins,
  describeProgress,
  describeTotals,
  describeUnusable,
  describeVersion,
  showsVerified,
} from './wording.js';

const MOST_LISTED = 20;
const MOST_OF_A_FAILURE = { nodes: 8, lines: 6 };
const WORST_FIRST: readonly RolloutProgress[] = ['failed', 'lost', 'frozen', 'pending', 'skipped'];

const VERDICTS: Readonly<Record<WaitOutcome, (release: string) => string>> = {
  applied: (release) => `Release ${release} is applied.`,
  empty: (release) => `No node is expected to apply release ${release}.`,
  failed: (release) => `Release ${release} has failed.`,
  timeout: (release) => `Time ran out before release ${release} was applied.`,
  frozen: (release) => `Release ${release} cannot be applied until "pupistry thaw".`,
  noNodes: (release) =>
    `No node that reports is expected to apply release ${release}, so nothing confirms it.`,
  superseded: (release) => `Release ${release} is no longer the channel's newest.`,
};

function unreadableHint({ unreadable }: FleetView): string {
  const isEnrolled = unreadable.some(({ verdict }) => verdict === 'missing' || verdict === 'unverified');
  const remedy = isEnrolled
    ? 'Under build.require_verified_reports, every enrolled node is waited for. "pupistry nodes remove" ends that.'
    : '"pupistry fleet --forget NODE" removes one.';
  return `Each counts as a node that has yet to confirm. ${remedy}`;
}

/** The totals come last, where a long table leaves them on the screen. */
export function describeFleet(view: FleetView): string {
  return paragraphs([
    nodeTable(view.nodes),
    describeFailures(view),
    describeUnreadable(view),
    describeSummary(view),
  ]);
}

export function describeSummary({ channels, totals, where, slots }: FleetView): string {
  const hint = where.length === 0 ? ' Nodes report only with agent.reports: true.' : '';
  const total = totals.nodes === 0 ? `No reports match.${hint}` : `${describeTotals(totals)}.`;
  return [
    ...fewOf(channels.map(channelLine)),
    ...fewOf(slots.map((group) => printable(describeGroup(group)))),
    total,
  ].join('\n');
}

/** Lists only the nodes that have not confirmed the release. */
export function describeWait(result: WaitResult): string {
  const open = WORST_FIRST.flatMap((progress) => result.nodes.filter((node) => node.progress === progress));
  const verdict = VERDICTS[result.wait.outcome](shortId(result.wait.version));
  return paragraphs([
    shortTable(open),
    describeFailures(result),
    describeUnreadable(result),
    result.unreadable.some(({ uncounted }) => !uncounted) ? unreadableHint(result) : '',
    `${describeSummary(result)}\n${verdict}`,
  ]);
}

export function describeCheck(view: FleetView): string {
  return paragraphs([
    shortTable(view.nodes.filter(needsAttention)),
    describeFailures(view),
    describeUnreadable(view),
    describeSummary(view),
  ]);
}

/** JSON.stringify lets through some characters that a terminal acts on. */
export function formatFleetJson(view: object): string {
  return asciiJson(JSON.stringify(view, null, 2));
}

export function asciiJson(json: string): string {
  return json.replace(
    /[\u007f-\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function shortTable(nodes: readonly NodeView[]): string {
  const more = nodes.length > MOST_LISTED ? `\n... and ${nodes.length - MOST_LISTED} more` : '';
  return nodeTable(nodes.slice(0, MOST_LISTED)) + more;
}

function nodeTable(nodes: readonly NodeView[]): string {
  if (nodes.length === 0) return '';
  const isMarked = showsVerified(nodes);
  const marked = (cell: string): string[] => (isMarked ? [cell] : []);
  const rows = nodes.map((node) => [
    node.node,
    node.state,
    describeVersion(node.applied),
    describeOrigins([node.origin]) || '-',
    node.channel,
    node.environment,
    `${formatDuration(node.ageSeconds)} ago`,
    ...marked(node.verified ? 'yes' : 'no'),
    describeNode(node),
  ]);
  return formatTable([
    [
      'NODE',
      'STATE',
      'APPLIED',
      'COMMIT',
      'CHANNEL',
      'ENVIRONMENT',
      'REPORTED',
      ...marked('VERIFIED'),
      'NOTE',
    ],
    ...rows,
  ]);
}

/** A group of one, without its errors, would only repeat a row of the table. */
function describeFailures({ failures }: FleetView): string {
  const told = failures.some(({ nodes, errors }) => nodes.length > 1 || errors !== null) ? failures : [];
  const groups = told.map((group) => {
    const errors = cutList(
      group.errors ?? [],
      MOST_OF_A_FAILURE.lines,
      (rest) => `... and ${rest} more lines`,
    );
    const below = [someOf(group.nodes, MOST_OF_A_FAILURE.nodes), ...errors.map((line) => `| ${line}`)];
    return [describeFailureGroup(group), ...below.map((line) => `  ${line}`)].map(printable).join('\n');
  });
  const reasons = told.flatMap(({ errorsStatus: status }) =>
    status === 'opened' || status === 'none' || status === 'unopened' ? [] : WHY_NO_ERRORS[status],
  );
  return [...fewOf(groups), ...new Set(reasons)].join('\n');
}

function channelLine(channel: ChannelView): string {
  const progress = channel.stable === null ? '' : `\n  ${describeProgress(channel)}.`;
  return `Channel ${channel.channel}: ${printable(describeChannel(channel)).replace(/\.?$/, '.')}${progress}`;
}

function describeUnreadable({ unreadable }: FleetView): string {
  if (unreadable.length === 0) return '';
  const lines = unreadable.map((each) => printable(`  ${each.node}: ${describeUnusable(each)}`));
  return [`${plural(unreadable.length, 'report')} could not be used:`, ...fewOf(lines)].join('\n');
}

function fewOf(lines: readonly string[]): string[] {
  return cutList(lines, MOST_LISTED, (rest) => `... and ${rest} more`);
}

function paragraphs(texts: readonly string[]): string {
  return texts.filter((text) => text !== '').join('\n\n');
}
