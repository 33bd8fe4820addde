// The reports as every gate and view takes them: verified, and compared with the rosters.
import { ContentsReader } from '../channel/contents.js';
import type { Workstation } from '../workstation/workstation.js';
import { type ReadOptions, ReportReader, type Reports } from './reports.js';
import { type Scope, callRoll, requireRoster, withinCaps } from './roll-call.js';
import { type Enrolment, RosterReader } from './rosters.js';
import { SignedBefore } from './signed-before.js';
import { verifyReport } from './verify.js';

export interface VerifiedReports extends Reports {
  /** Some live release has a roster. */
  hasRoster: boolean;
  /** Present under build.require_verified_reports. It throws if no node is enrolled, or it cannot be told which are. */
  requireRoster?: (() => void) | undefined;
}

export interface ReadingOptions extends Scope, Omit<ReadOptions, 'verify'> {
  contents?: ContentsReader | undefined;
}

/** Lends a function that reads them. Each is verified once, and again only if a roster changes. */
export async function withVerifiedReports<T>(
  workstation: Workstation,
  options: ReadingOptions,
  work: (read: () => Promise<VerifiedReports>) => Promise<T>,
): Promise<T> {
  const { context, store } = workstation;
  const reader = new ReportReader(context, store);
  const rosters = new RosterReader(workstation, options.contents ?? new ContentsReader(store));
  const signedBefore = await SignedBefore.open(context.settings, store.location);
  let last: { enrolment: Enrolment; now: Date } | undefined;

  async function read(): Promise<VerifiedReports> {
    const enrolment = await rosters.read();
    const hasRoster = enrolment.places.length > 0;
    const verifies = hasRoster || (enrolment.closed.length > 0 && signedBefore.entries.size > 0);
    if (last !== undefined && last.enrolment.stamp !== enrolment.stamp) reader.forget();
    const isFirst = last === undefined;
    last = { enrolment, now: last?.now ?? workstation.now() };
    const reports = withinCaps(
      await reader.read({
        ...options,
        verify: verifies
          ? (stored, signed, now) => verifyReport(stored, signed, { enrolment, signedBefore, now })
          : undefined,
      }),
    );
    last.now = reports.now;
    // A wait may well be killed.
    if (isFirst) await signedBefore.save(reports.now);
    // One node's report is shown for what it is.
    if (!context.settings.build.require_verified_reports || options.node !== undefined)
      return { ...reports, hasRoster };
    const called = callRoll(reports, enrolment, signedBefore.entries.values(), options);
    return { ...called, hasRoster, requireRoster: () => requireRoster(enrolment, options) };
  }

  try {
    return await work(read);
  } finally {
    if (last !== undefined) await signedBefore.save(last.now);
  }
}
