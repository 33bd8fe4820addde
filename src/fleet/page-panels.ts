// The parts of the page that need no script.
import { cutList } from '../basics/lists.js';
import { plural, someOf } from '../basics/text.js';
import { type Markup, markup } from './markup.js';
import { describeGroup } from './slots.js';
import { STATES, type State } from './standing.js';
import { type ChannelView, type FleetView, type Totals, targetedCount } from './view.js';
import {
  describeChannel,
  describeFailureGroup,
  describeProgress,
  describeTotals,
  describeUnusable,
  describeVersion,
} from './wording.js';

const MOST_BARS = 8;
const MOST_LISTED = 20;
const MOST_NAMED = 10;
/** In percent. One failure among 10,000 nodes must still show. */
const THINNEST_SEGMENT = 1.5;

/** Only members of groups leave. */
export function statesIn(totals: Totals): State[] {
  return STATES.filter((state) => state !== 'left' || totals.left > 0);
}

export function totalsPanel({ totals }: FleetView): Markup {
  const tile = (state: State | '', label: string, count: number): Markup =>
    markup`<button type="button" class="tile ${state}" data-state="${state}"><strong>${formatCount(count)}</strong> <span class="badge">${label}</span></button>`;
  const tiles = [
    tile('', 'nodes', totals.nodes),
    ...statesIn(totals).map((state) => tile(state, state, totals[state])),
  ];
  return markup`<section class="totals" aria-label="Totals, which filter the table">${tiles}</section>`;
}

export function releasesPanel({ releases, channels }: FleetView): Markup {
  const bars = releases.slice(0, MOST_BARS).map(({ version, totals }) => ({
    name: describeVersion(version),
    role: roleOf(version, channels),
    totals,
  }));
  const rest = releases.slice(MOST_BARS).map(({ totals }) => totals);
  if (rest.length > 0) bars.push({ name: plural(rest.length, 'other'), role: '', totals: sumOf(rest) });
  const longest = Math.max(...bars.map(({ totals }) => totals.nodes));
  const rows = bars.map(({ name, role, totals }) => {
    const segments = STATES.map((state): [State, number] => [state, totals[state]]);
    return markup`<li><span><code>${name}</code> <small>${role}</small></span>${bar(segments, longest, describeTotals(totals))}<b>${formatCount(totals.nodes)}</b></li>`;
  });
  return panel('releases', 'Releases applied', rows);
}

export function channelsPanel({ channels }: FleetView): Markup {
  const largest = channels.toSorted((one, other) => other.totals.nodes - one.totals.nodes);
  return panel('channels', 'Channels', withRest(largest, channelItem));
}

export function unreadablePanel({ unreadable }: FleetView): Markup {
  if (unreadable.length === 0) return markup``;
  const items = withRest(
    unreadable,
    (each) => markup`<li><b>${each.node}</b>: ${describeUnusable(each)}</li>`,
  );
  return panel('unreadable', `${plural(unreadable.length, 'report')} could not be used`, items);
}

export function failuresPanel({ failures }: FleetView): Markup {
  if (failures.length === 0) return markup``;
  const items = withRest(failures, (group) => {
    const errors = (group.errors ?? []).map((line) => markup`<samp>${line}</samp>`);
    const text = errors.length > 0 ? markup`<div class="errors">${errors}</div>` : markup``;
    return markup`<li><p><b>${describeFailureGroup(group)}</b></p><small>${someOf(group.nodes, MOST_NAMED)}</small>${text}</li>`;
  });
  return panel('failures', 'Failures', items);
}

export function slotsPanel({ slots }: FleetView): Markup {
  if (slots.length === 0) return markup``;
  return panel(
    'slots',
    'Slots',
    withRest(slots, (group) => markup`<li>${describeGroup(group)}</li>`),
  );
}

function channelItem(channel: ChannelView): Markup {
  const heading = markup`<p><b>${channel.channel}</b>: ${describeChannel(channel)}</p>`;
  if (channel.stable === null) return markup`<li>${heading}</li>`;
  const { applied, failed, pending, frozen } = channel.progress;
  const segments: [State, number][] = [
    ['current', applied],
    ['behind', pending + frozen],
    ['failed', failed],
  ];
  const progress = describeProgress(channel);
  return markup`<li>${heading}${bar(segments, targetedCount(channel), progress)}<small aria-hidden="true">${progress}</small></li>`;
}

function panel(id: string, title: string, items: readonly Markup[]): Markup {
  const body = items.length > 0 ? markup`<ul>${items}</ul>` : markup`<p>No reports match.</p>`;
  return markup`<section class="panel" id="${id}" aria-labelledby="${id}-title"><h2 id="${id}-title">${title}</h2>${body}</section>`;
}

/** SVG, because the page's policy allows no style attribute. */
function bar(segments: readonly [State, number][], whole: number, label: string): Markup {
  const shown = segments.filter(([, count]) => count > 0);
  const widths = shown.map(([, count]) => Math.max(THINNEST_SEGMENT, (100 * count) / whole));
  const scale = Math.min(1, 100 / sum(widths));
  const percent = (width: number): string => `${(width * scale).toFixed(2)}%`;
  const rectangles = shown.map(
    ([state, count], n) =>
      markup`<rect class="${state}" x="${percent(sum(widths.slice(0, n)))}" width="${percent(widths[n] ?? 0)}" height="100%"><title>${count} ${state}</title></rect>`,
  );
  return markup`<svg role="img" aria-label="${label}">${rectangles}</svg>`;
}

function withRest<T>(items: readonly T[], render: (item: T) => Markup): Markup[] {
  return cutList(items.map(render), MOST_LISTED, (rest) => markup`<li>and ${rest} more</li>`);
}

function roleOf(version: string | null, channels: readonly ChannelView[]): string {
  if (version === null) return '';
  if (channels.some(({ rollouts }) => rollouts.some((rollout) => rollout.version === version)))
    return 'rolling out';
  return channels.some(({ stable }) => stable === version) ? 'stable' : '';
}

function sumOf(all: readonly Totals[]): Totals {
  const keys = ['nodes', ...STATES] as const;
  return Object.fromEntries(keys.map((key) => [key, sum(all.map((totals) => totals[key]))])) as Totals;
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}

function formatCount(count: number): string {
  return count.toLocaleString('en-US');
}
