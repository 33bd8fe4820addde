// Compares the reports, all together, with the rosters: no group may pass its cap, and by setting no node may be missing.
import { PupistryError, UsageError } from '../basics/errors.js';
import { groupBy } from '../basics/group-by.js';
import { compareBytes } from '../basics/text.js';
import type { Reports, StoredReport, UnreadableReport } from './reports.js';
import { Enrolment, type Place } from './rosters.js';
import type { SignedEntry } from './signed-before.js';
import { isSilent } from './silence.js';
import { lastRunFailed } from './standing.js';
import { ownEnvironmentOf, speakersIn } from './verify.js';

const ONLY_VERIFIED = 'build.require_verified_reports';

/** Whom a command is about. */
export interface Scope {
  channel?: string | undefined;
  environments: readonly string[];
}

/** Whoever has a group's key can make up members. Those that are silent or have left take no place. */
export function withinCaps(reports: Reports): Reports {
  const living = reports.readable.filter(
    (stored) =>
      stored.verified?.member.max !== undefined &&
      !stored.report.left &&
      !isSilent(stored, undefined, reports),
  );
  const groups = groupBy(
    living,
    ({ report, verified }) => `${ownEnvironmentOf(report)} ${verified?.member.name}`,
  );
  const excess = new Map<StoredReport, UnreadableReport>();
  for (const members of groups.values()) {
    const { name, max = 0 } = members[0]?.verified?.member ?? {};
    if (members.length <= max) continue;
    const problem = `Group ${name} may have ${max} at once, and ${members.length} members report.`;
    // Made-up members must not push a failure out of sight.
    const worstFirst = members.sort(
      ({ report: one }, { report: other }) =>
        Number(lastRunFailed(other)) - Number(lastRunFailed(one)) || compareBytes(one.node, other.node),
    );
    for (const stored of worstFirst.slice(max))
      excess.set(stored, { node: stored.report.node, verdict: 'surplus', problem });
  }
  if (excess.size === 0) return reports;
  const readable = reports.readable.filter((stored) => !excess.has(stored));
  return { ...reports, readable, unreadable: [...reports.unreadable, ...excess.values()] };
}

/** Sets aside what stands in for an enrolled node's signed report, and lists the nodes that have none. */
export function callRoll(
  reports: Reports,
  enrolment: Enrolment,
  signedBefore: Iterable<SignedEntry>,
  scope: Scope,
): Reports {
  const places = placesIn(enrolment, scope);
  const unreadable: UnreadableReport[] = reports.unreadable.map((each) =>
    enrolment.knows(each.node) ? each : { ...each, uncounted: true },
  );
  const readable: StoredReport[] = [];
  // Also those that no node seems to run: the reports that said otherwise may be the ones that were overwritten.
  const keyed = groupBy(places, ({ channel, environment }) => `${channel} ${environment}`);
  const scoped = new Enrolment(places);
  for (const stored of reports.readable) {
    const { node } = stored.report;
    const problem = stored.verified
      ? otherKey(stored, keyed.values())
      : scoped.knows(node) && stored.unverified;
    if (problem)
      unreadable.push({ node, verdict: 'unverified', problem: `It does not count, since ${problem}.` });
    else readable.push(stored.verified ? stored : { ...stored, uncounted: true });
  }
  // Rollouts tell names apart by case, so only a node's own key can answer for it under another spelling.
  const verified = new Set(
    readable.flatMap(({ report, verified }) => (verified ? report.node.toLowerCase() : [])),
  );
  const unusable = new Set(unreadable.map(({ node }) => node));
  const present = (node: string): boolean => verified.has(node.toLowerCase()) || unusable.has(node);
  return { ...reports, readable, unreadable: [...unreadable, ...missing(present, places, signedBefore)] };
}

export function requireRoster(enrolment: Enrolment, scope: Scope): void {
  const places = placesIn(enrolment, scope);
  const closed =
    enrolment.closed.find((channel) => (scope.channel ?? channel) === channel) ??
    places.find(({ roster }) => roster === undefined)?.channel;
  if (closed !== undefined) {
    throw new PupistryError(
      `${ONLY_VERIFIED} is true, and a live release of channel ${closed} cannot be read, so it is not known who is enrolled.`,
      {
        advice: 'Check that its tarball and index are in the store, and that this workstation may read them.',
      },
    );
  }
  if (places.some(({ roster }) => roster?.members.length !== 0)) return;
  const where = scope.environments.length > 0 ? scope.environments.join(', ') : 'any environment';
  const channel = scope.channel === undefined ? '' : ` of channel ${scope.channel}`;
  throw new UsageError(`${ONLY_VERIFIED} is true, and no node is enrolled in ${where}${channel}.`, {
    advice: 'Enrol the nodes with "pupistry nodes add" and push, or turn the setting off.',
  });
}

function placesIn({ places }: Enrolment, { channel, environments }: Scope): Place[] {
  return places.filter(
    (place) =>
      (channel ?? place.channel) === place.channel &&
      (environments.length === 0 || environments.includes(place.environment)),
  );
}

/** A key from another branch must not answer for a node that has its own here. */
function otherKey(
  { report: { node }, verified }: StoredReport,
  environments: Iterable<Place[]>,
): string | false {
  for (const places of environments) {
    const members = speakersIn(places, { node, group: null });
    if (members.length > 0 && members.every(({ key }) => key !== verified?.member.key))
      return `environment ${places[0]?.environment} of channel ${places[0]?.channel} enrols ${node} with another key`;
  }
  return false;
}

function missing(
  present: (node: string) => boolean,
  places: readonly Place[],
  signedBefore: Iterable<SignedEntry>,
): UnreadableReport[] {
  const listed = new Set<string>();
  const found: UnreadableReport[] = [];
  const add = (node: string, problem: string): void => {
    if (present(node) || listed.has(node)) return;
    listed.add(node);
    found.push({ node, verdict: 'missing', problem });
  };
  for (const { environment, roster } of places) {
    const problem = `It is enrolled in environment ${environment}, and has no report.`;
    for (const { kind, name } of roster?.members ?? []) if (kind === 'node') add(name, problem);
  }
  // No roster names a group's members.
  for (const { node, channel, environment, troubledBy } of signedBefore) {
    const isLive = (place: Place): boolean =>
      place.version === troubledBy && place.channel === channel && place.environment === environment;
    if (troubledBy !== undefined && places.some(isLive))
      add(node, 'Its report is gone, and the last one seen here had failed on a live release, or begun it.');
  }
  return found;
}
