// What a change of a channel means for the nodes in its rosters.
import { PupistryError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { excerpt, someOf } from '../basics/text.js';
import { matchesWildcard } from '../basics/wildcard.js';
import { type ContentsReader, unlessUnreadable } from '../channel/contents.js';
import { readerLabel } from '../format/data-package.js';
import { placedPackages } from '../format/environment-layout.js';
import { NODE_NAME } from '../format/names.js';
import type { NodeReport } from '../format/node-report.js';
import { objectKeys } from '../format/object-keys.js';
import type { Member, Roster } from '../format/roster.js';
import { AccessDeniedError, type Store } from '../store/store.js';
import { findMember } from '../trust/node-claims.js';
import type { Workstation } from '../workstation/workstation.js';
import { readReports } from './known-nodes.js';
import type { Step } from './moves.js';

const FIRST_TO_COLLECT = '3.3.0';

export interface ReceiverCheck {
  channel: string;
  steps: readonly Step[];
  /** Otherwise it only warns. */
  mayRefuse: boolean;
}

/** An older agent would collect nothing, and so empty a load balancer's list without an error. */
export async function checkReceivers(
  workstation: Workstation,
  contents: ContentsReader,
  check: ReceiverCheck,
): Promise<void> {
  const finding = findOldReceivers(workstation, contents, check);
  const old = await (check.mayRefuse ? finding : unlessUnreadable(finding));
  if (old === undefined || old.length === 0) return;
  const named = old.map(
    ({ node, pupistry, environment, awayFrom }) =>
      `${node} (${excerpt(pupistry)}, in ${awayFrom ?? environment})`,
  );
  const message = `Before Pupistry ${FIRST_TO_COLLECT} a node collects nothing, and these receive under a sharing rule: ${someOf(named)}.`;
  if (!check.mayRefuse) return workstation.context.log.warn(message);
  throw new PupistryError(`${message} Nothing was published.`, {
    advice:
      'Upgrade those nodes, or take them out of the rule\'s "to" and build again. If a report is stale or forged, remove it with "pupistry fleet --forget NODE".',
  });
}

async function findOldReceivers(
  { store, context }: Workstation,
  contents: ContentsReader,
  { channel, steps }: ReceiverCheck,
): Promise<NodeReport[]> {
  const receivesIn: [environment: string, receives: (node: string) => boolean][] = [];
  for (const { environment, after } of steps) {
    const roster = await contents.rosterOf(after, context.log);
    if (roster?.rules?.some(({ to }) => to.length > 0)) receivesIn.push([environment, receiverRule(roster)]);
  }
  if (receivesIn.length === 0) return [];
  const names = (await reportingNodes(store)).filter((node) =>
    receivesIn.some(([, receives]) => receives(node)),
  );
  const { default: semver } = await import('semver');
  return (await readReports(store, names))
    .filter((report) => typeof report !== 'string')
    .filter((report) => (report.usualChannel ?? report.channel) === channel)
    .filter(({ node, environment, awayFrom = environment }) =>
      receivesIn.some(([name, receives]) => name === awayFrom && receives(node)),
    )
    .filter(({ pupistry }) => semver.lt(semver.coerce(pupistry) ?? '0.0.0', FIRST_TO_COLLECT));
}

/** An old report does not name its group, so a node with no file counts for each group whose pattern it fits. */
function receiverRule(roster: Roster): (node: string) => boolean {
  const receivers = new Set(
    roster.rules?.flatMap(({ to }) => to.map((position) => roster.members[position])),
  );
  const patterns = [...receivers].flatMap((member) => member?.pattern ?? []);
  return (node) => {
    const own = findMember(roster, 'node', node);
    return own === undefined
      ? patterns.some((pattern) => matchesWildcard(node, pattern))
      : receivers.has(own);
  };
}

async function reportingNodes(store: Store): Promise<string[]> {
  const [folder = '', ending = ''] = objectKeys.report('*').split('*');
  const names: string[] = [];
  try {
    for await (const { key } of store.list(folder))
      if (key.endsWith(ending)) names.push(key.slice(folder.length, -ending.length));
  } catch (error) {
    if (error instanceof AccessDeniedError)
      error.message +=
        ' Publishing sharing rules needs the reports, to see that their receivers can collect.';
    throw error;
  }
  return names.filter((name) => NODE_NAME.test(name)).sort();
}

/** Old code has an old roster. Under HieraCrypt, a node that comes back is named for its data already, but not for sharing. */
export async function warnOfOtherMembers(
  log: Logger,
  contents: ContentsReader,
  steps: readonly Step[],
): Promise<void> {
  const labels = (members: readonly Member[]): string => someOf(members.map(readerLabel));
  for (const { environment, before, after } of steps) {
    if (after === undefined || before?.roster?.digest === after.roster?.digest) continue;
    const had = await unlessUnreadable(contents.rosterOf(before, log));
    const has = await unlessUnreadable(contents.rosterOf(after, log));
    if (had === undefined || has === undefined) continue;
    const earlier = ({ kind, name }: Member): Member | undefined =>
      had ? findMember(had, kind, name) : undefined;
    const shares = Boolean(has?.rules?.length);
    const isNamedAlready = (before?.packages && after.packages) !== undefined && !shares;
    const members = has?.members ?? [];
    const returning = members.filter((one) => !earlier(one) && (shares || one.key !== null));
    if (returning.length > 0 && !isNamedAlready)
      log.warn(
        `This brings back ${labels(returning)}, which the live release does not enrol in ${environment}${shares ? ', and the sharing rules apply at once' : ''}. To keep a removed node out, revert the faulty commit and push instead.`,
      );
    // A rollback can go forward too, so neither key need be the newer.
    const rekeyed = members.filter(
      (one) => one.key !== null && earlier(one) && earlier(one)?.key !== one.key,
    );
    if (rekeyed.length > 0)
      log.warn(
        `This changes the key of ${labels(rekeyed)} in ${environment}, so what the present key signs will be refused. If the key that comes back has leaked, revert the faulty commit and push instead.`,
      );
    // Without a roster, the node files in hieracrypt/ still enrol their nodes.
    const staying = new Set(
      (has?.members ?? placedPackages(after)).map((one) => readerLabel(one).toLowerCase()),
    );
    const dropped = (had?.members ?? []).filter((one) => !staying.has(readerLabel(one).toLowerCase()));
    if (dropped.length === 0) continue;
    const its = dropped.length === 1 ? 'its' : 'their';
    log.warn(
      `This un-enrols ${labels(dropped)} from ${environment}, so ${its} reports are no longer verified${had?.rules?.length ? `, and ${its} sharing ends, as a sender and as a receiver` : ''}. To keep ${its} enrolment, revert the faulty commit and push instead.`,
    );
  }
}
