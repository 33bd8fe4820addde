// Whether one report is its node's own. Keys come only from the live releases of the report's own channel and environment.
// The other rosters only tell which names have a key. `UnreadableReport` says what each verdict means.
import { sha256 } from '../basics/digest.js';
import { formatDuration } from '../basics/units.js';
import type { NodeClaim } from '../format/node-claim.js';
import { type NodeReport, REPORT_LIMITS } from '../format/node-report.js';
import type { Member, Roster } from '../format/roster.js';
import { signatureOf } from '../format/signed-report.js';
import { findMember, speakerFor, verifyClaim } from '../trust/node-claims.js';
import { isIntact } from '../trust/node-signature.js';
import { isReplay } from '../trust/sequence.js';
import type { StoredReport, UnreadableReport } from './reports.js';
import type { Enrolment, Place } from './rosters.js';
import type { SignedBefore } from './signed-before.js';
import { lastRunFailed } from './standing.js';

const FIRST_THAT_SIGNS = '3.3.0';
const DIGEST_LENGTH = 24;

export interface Evidence {
  enrolment: Enrolment;
  signedBefore: SignedBefore;
  /** By the store's clock. */
  now: Date;
}

type Judged = StoredReport | UnreadableReport;
type Speaker = Pick<NodeClaim, 'node' | 'group'>;

export function ownEnvironmentOf({ awayFrom, environment }: NodeReport): string {
  return awayFrom ?? environment;
}

/** Those whose keys may sign for this name in these places. */
export function speakersIn(places: readonly Place[], speaker: Speaker): Member[] {
  return places.flatMap(({ roster }) => {
    const member = roster && speakerFor(roster, speaker);
    return typeof member === 'object' ? member : [];
  });
}

export function verifyReport(
  stored: StoredReport,
  { bytes, claim }: { bytes: Buffer; claim: NodeClaim | undefined },
  evidence: Evidence,
): Judged {
  const { report } = stored;
  const { node } = report;
  const { enrolment } = evidence;
  const environment = ownEnvironmentOf(report);
  const own = enrolment.at(report.channel, environment);
  if (own.some(({ roster }) => roster === undefined))
    return {
      node,
      problem: `The list of enrolled nodes of ${environment} cannot be read, so nothing can verify it.`,
    };
  const before = evidence.signedBefore.entries.get(node);
  if (before !== undefined && !enrolment.isReadable(before.channel, before.environment))
    return {
      node,
      problem: `The list of enrolled nodes of ${before.environment} cannot be read, so nothing can verify it.`,
    };
  const signed = signatureOf(bytes);
  if (claim === undefined && signed === undefined) return judgeUnsigned(stored, own, evidence);
  const isEnrolled =
    enrolment.named(node, null).length + enrolment.named(node, claim?.group ?? null).length > 0;
  if (!isEnrolled) return judgeUnsigned(stored, own, evidence, notEnrolled(report));
  if (claim === undefined || signed === undefined)
    return forged(node, 'it is altered, or its signature was removed');

  const member = signerOf({ ...signed, claim }, report, own, enrolment);
  if (member === undefined) return judgeUnsigned(stored, own, evidence, notEnrolled(report));
  const content = sha256(signed.text).slice(0, DIGEST_LENGTH);
  if (typeof member === 'string') {
    // These very bytes were verified here before the key was replaced.
    if (before?.content !== content || hasSignedBefore(node, evidence)) return forged(node, member);
    return setAside(
      node,
      'It was signed with a key that no longer counts for the node, which has not reported since.',
    );
  }
  const key = member.key ?? '';
  const untimely = judgeTime(stored, claim, { key, content }, evidence);
  if (untimely !== undefined) return untimely;
  const enrolled = speakersIn(own, claim).find((each) => each.key === key);
  if (enrolled === undefined) {
    const elsewhere = hasSignedBefore(node, evidence) && before?.key !== key;
    if (elsewhere) return forged(node, `it was signed with another key than the one that ${node} still has`);
    return { ...stored, unverified: notEnrolled(report) };
  }
  // Members' names are used again, in any environment.
  if (before?.group === null && hasSignedBefore(node, evidence)) {
    const known = speakersIn(enrolment.at(before.channel, before.environment), before);
    if (known.every((each) => each.key !== key)) {
      const place = `environment ${before.environment} of channel ${before.channel}`;
      return setAside(
        node,
        `It was signed with another key than the one that ${node} still has in ${place}. ${forgetIf('rebuilt', node)}`,
      );
    }
  }
  const troubledBy =
    report.started ?? report.failedOn?.version ?? (lastRunFailed(report) ? report.lastRun?.version : null);
  evidence.signedBefore.learn({
    ...{ node, group: claim.group, key, channel: report.channel, environment, sequence: claim.sequence },
    ...{ content, troubledBy: troubledBy ?? undefined },
  });
  return { ...stored, verified: { member: enrolled, signed: Date.parse(claim.signed) } };
}

/**
 * The enrolled node or group that signed it, whether or not it is enrolled where the report is from; or why there is none.
 * Undefined if it is not enrolled there, and its signature is whole but of no key that is known.
 */
function signerOf(
  signed: Parameters<typeof verifyClaim>[0],
  report: NodeReport,
  own: readonly Place[],
  enrolment: Enrolment,
): Member | string | undefined {
  const { claim } = signed;
  const { node, usualChannel } = report;
  const environment = ownEnvironmentOf(report);
  // Where the name has a key, no key from another branch or channel will do.
  const enrols = ({ roster }: Place): boolean =>
    roster !== undefined &&
    (findMember(roster, 'node', node) ??
      (claim.group && findMember(roster, 'group', claim.group)) ??
      null) !== null;
  const binding = [own, usualChannel === undefined ? [] : enrolment.at(usualChannel, environment)]
    .map((places) => places.filter(enrols))
    .filter((places) => places.length > 0);
  if (binding.length === 0) {
    const signer = firstSigner(signed, node, enrolment.places.filter(enrols));
    // A branch may still have the key that a removed node had before its last.
    return typeof signer === 'string' && isIntact(signed.text, signed.signature) ? undefined : signer;
  }
  const results = binding.map((places) => firstSigner(signed, node, places));
  return results.find((result) => typeof result === 'string') ?? results[0] ?? '';
}

/** Tries each key once. */
function firstSigner(
  signed: Parameters<typeof verifyClaim>[0],
  node: string,
  places: readonly Place[],
): Member | string {
  const { claim } = signed;
  const tried = new Set<Member | string>();
  let why = `${node} is not enrolled`;
  for (const { fleet, roster } of places) {
    const speaker = roster && speakerFor(roster, claim);
    if (roster === undefined || speaker === undefined || tried.has(speaker)) continue;
    tried.add(speaker);
    // The caller judges its time, and its place by what the report says: a node on the move signs under its old roster.
    const expected = { fleet, kind: 'report', node, now: new Date(claim.signed) } as const;
    const result = verifyClaim(signed, {
      ...expected,
      roster: withEnvironment(roster, claim.environment, speaker),
    });
    if (typeof result !== 'string') return result;
    why = result;
  }
  return why;
}

function withEnvironment(roster: Roster, environment: string, speaker: Member | string): Roster {
  if (typeof speaker === 'string' || roster.environment === environment) return roster;
  return { ...roster, environment, members: [speaker] };
}

function judgeTime(
  { report: { node }, written }: StoredReport,
  { signed, expires, sequence }: NodeClaim,
  { key, content }: { key: string; content: string },
  { signedBefore, now }: Evidence,
): UnreadableReport | undefined {
  const allowedMs = REPORT_LIMITS.signatureSeconds * 1000;
  const signedAt = Date.parse(signed);
  const aheadMs = Math.max(signedAt, sequence * 1000 - allowedMs) - now.getTime();
  if (aheadMs > allowedMs) {
    const ahead = formatDuration(Math.round(aheadMs / 1000));
    return { node, problem: `It is dated ${ahead} ahead of the store. Set the node's clock.` };
  }
  if (written.getTime() > Math.min(Date.parse(expires), signedAt + allowedMs)) {
    const late = formatDuration(Math.round((written.getTime() - signedAt) / 1000));
    const problem = `It was stored ${late} after it was signed: it was put back, or the node's clock is behind.`;
    return { node, verdict: 'replayed', problem };
  }
  const before = signedBefore.entries.get(node);
  if (before?.key !== key || !isReplay({ sequence, content }, before)) return undefined;
  return { node, verdict: 'replayed', problem: 'This workstation has seen a later report of the node.' };
}

/** Also for a signature that no roster has a key for, which anybody could make. */
function judgeUnsigned(
  stored: StoredReport,
  own: readonly Place[],
  evidence: Evidence,
  why = 'it has no signature',
): Judged {
  const { report } = stored;
  const { node, seen, installed, pupistry, awayFrom, usualChannel } = report;
  const advice = 'If the node has lost its key or its state, its log says so';
  const isOlder = pupistry.localeCompare(FIRST_THAT_SIGNS, 'en', { numeric: true }) < 0;
  if (hasSignedBefore(node, evidence)) {
    const lack = "It lacks the signature that the node's earlier reports had";
    return isOlder
      ? setAside(node, `${lack}, and names an older Pupistry. ${forgetIf('downgraded', node)}`)
      : forged(node, `${lack}. ${advice}`);
  }
  const members = speakersIn(own, { node, group: null });
  if (members.length === 0) {
    const isKnown = evidence.enrolment.knows(node);
    return { ...stored, unverified: isKnown ? why : notEnrolled(report) };
  }
  if (members.every(({ key }) => key === null))
    return { ...stored, unverified: 'its node file has no ssh-ed25519 key' };
  if (isOlder) return { ...stored, unverified: `its Pupistry is older than ${FIRST_THAT_SIGNS}` };
  // What it has installed of another environment or channel does not tell it of its own roster.
  const isAtHome = awayFrom === undefined && usualChannel === undefined;
  const applied = own.filter(({ version }) => isAtHome && version === seen?.version && version === installed);
  if (!speakersIn(applied, { node, group: null }).some(({ key }) => key !== null))
    return { ...stored, unverified: 'it has yet to install the release that enrols it' };
  return forged(node, `it has no signature, though it names a release that enrols the node. ${advice}`);
}

/** With a key that still counts there. */
function hasSignedBefore(node: string, { signedBefore, enrolment }: Evidence): boolean {
  const before = signedBefore.entries.get(node);
  if (before === undefined) return false;
  return speakersIn(enrolment.at(before.channel, before.environment), before).some(
    ({ key }) => key === before.key,
  );
}

function notEnrolled(report: NodeReport): string {
  return `it is not enrolled in environment ${ownEnvironmentOf(report)} of channel ${report.channel}`;
}

function forgetIf(event: string, node: string): string {
  return `If the node was ${event}, run "pupistry fleet --forget ${node}".`;
}

/** An ordinary event explains it, and so would a forgery. */
function setAside(node: string, problem: string): UnreadableReport {
  return { node, verdict: 'unverified', problem };
}

function forged(node: string, why: string): UnreadableReport {
  return { node, verdict: 'forged', problem: `${why.charAt(0).toUpperCase()}${why.slice(1)}.` };
}
