import { damagedPinError } from '../agent/controls.js';
import { nodeHome } from '../agent/home.js';
import { readState } from '../agent/state.js';
import { type NodeStatus, readNodeStatus } from '../agent/status.js';
import { findOccupant } from '../agent/switch.js';
import { printable } from '../basics/printable.js';
import { shortId } from '../format/names.js';
import { type ExaminedMachine, type Finding, failed, ok, warning } from './check.js';

/** What on this node would keep a release from being applied. */
export async function checkNodeState({ settings, environment, now }: ExaminedMachine): Promise<Finding[]> {
  const home = nodeHome(settings.agent.puppetcode);
  const { condition } = await readState(home);
  const status = await readNodeStatus(settings, now());
  // It reads only these two, and throws if someone else's directory is in the way.
  await findOccupant({ home, environment });
  const findings = [
    condition === 'repairable' &&
      warning(
        `One copy of the state in ${home.directory} is damaged.`,
        'The next "pupistry apply" repairs it.',
      ),
    condition === 'lost' &&
      warning(
        `The state in ${home.directory} is lost, and with it the guard against an old release being put back.`,
        'The next "pupistry apply" starts afresh. Then compare "pupistry status" with "pupistry history" on a workstation.',
      ),
    status.pinned?.since === null &&
      failed(damagedPinError(home).message, damagedPinError(home).advice ?? ''),
    ...obstacles(status),
  ].filter((finding) => finding !== false);
  return findings.length > 0 ? findings : [ok(describeApplied(status))];
}

function obstacles({ disabled, pinned, held, started, running, lastError }: NodeStatus): Finding[] {
  const findings: Finding[] = [];
  if (disabled !== null) {
    findings.push(
      warning(
        printable(`Disabled by ${disabled.by}: ${disabled.reason}`),
        'Run "pupistry enable" once that is over.',
      ),
    );
  }
  if (pinned?.version) {
    findings.push(
      warning(`Pinned to release ${shortId(pinned.version)}.`, 'Run "pupistry unpin" to follow the channel.'),
    );
  }
  if (pinned?.environment) {
    findings.push(
      warning(
        `Trying environment ${pinned.environment} until ${pinned.until}.`,
        'Run "pupistry unpin" to end that sooner.',
      ),
    );
  }
  if (held !== null) {
    const advice = 'Publish a fix, or try it again with "pupistry apply --force".';
    findings.push(warning(`Release ${shortId(held.version)} is held. ${held.reason}`, advice));
  }
  if (started?.ended === false && running === null)
    findings.push(
      warning(`The run that started at ${started.time} never ended.`, 'Run "pupistry apply" to finish it.'),
    );
  if (lastError?.current === true) {
    const advice = lastError.advice ?? 'See "pupistry status", and run "pupistry apply" to watch it fail.';
    findings.push(warning(`The last run failed: ${lastError.message}`, advice));
  }
  return findings;
}

function describeApplied({ applied }: NodeStatus): string {
  if (applied === null) return 'Nothing has been applied here yet.';
  return `${applied.version === null ? 'The installed code' : `Release ${shortId(applied.version)}`} was applied at ${applied.time}.`;
}
