import { ExitCode } from '../basics/errors.js';
import { secondsSince } from '../basics/units.js';
import type { ApplyOutcome, NodeProblem, ResourceCounts } from '../format/node-state.js';
import type { SlotWait } from '../format/slots.js';

/** What `pupistry apply --json` prints. */
export interface ApplyResult {
  /** What became of the installed code. It can be `applied` with a non-zero exit code, when the update failed. */
  outcome: ApplyOutcome;
  exitCode: ExitCode;
  /** The release that is installed now, if there is one and it is known. */
  version: string | null;
  environment: string;
  channel: string;
  /** Null when Puppet did not apply a catalog. */
  counts: ResourceCounts | null;
  /** The first few names. */
  changed: string[];
  failed: string[];
  /** Which --manifest failed, if one did. */
  failedManifest: string | null;
  /** Set when Puppet applied less than it usually does here, which confirms no release. */
  oneOff?: true;
  /** Set when a newer release waits for a slot. With no older one to apply, the outcome is `busy`. */
  waiting?: SlotWait;
  /** Set when the node is done with its slot, and the store did not take it back. */
  keptSlot?: true;
  /** Set when the store did not take what the node shares. */
  unpublished?: true;
  seconds: number;
  /** The failure that decided the exit code. It has been logged already. */
  error: string | null;
  advice: string | null;
}

/** What a release's run and a local one tell alike. `puppet` is undefined if it never ran. */
export function resultOf(
  startedAt: number,
  problem: NodeProblem | undefined,
  puppet: Partial<Pick<ApplyResult, 'counts' | 'changed' | 'failed' | 'failedManifest'>> = {},
): Omit<ApplyResult, 'outcome' | 'version' | 'environment' | 'channel'> {
  const { counts = null, changed = [], failed = [], failedManifest = null } = puppet;
  return {
    exitCode: problem?.exitCode ?? ExitCode.done,
    ...{ counts, changed, failed, failedManifest },
    seconds: secondsSince(startedAt),
    error: problem?.message ?? null,
    advice: problem?.advice ?? null,
  };
}
