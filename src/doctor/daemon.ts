import { formatDuration } from '../basics/units.js';
import { changesNothing } from '../puppet/passed-arguments.js';
import { USUAL_FULL_RUN_SECONDS } from '../settings/schema.js';
import { type ExaminedMachine, type Finding, ok, warning } from './check.js';
import { findDaemonStarts } from './services.js';

/** Whether the daemon will put right what is changed on this machine between releases. */
export async function checkDaemon({ settings, role }: ExaminedMachine, root?: string): Promise<Finding[]> {
  const { agent, file } = settings;
  const starts = await findDaemonStarts(file, root);
  if (role === 'workstation' && starts.length === 0) return [];
  const flagged = (flag: string): string | undefined => {
    const start = starts.find(({ words }) => words.includes(flag));
    return start && `${flag} in ${start.source}`;
  };
  const noop = changesNothing(agent.puppet_args) ? '--noop in agent.puppet_args' : flagged('--noop');
  const minimal = agent.daemon_minimal ? 'agent.daemon_minimal' : flagged('--minimal');
  const interval = minimal === undefined ? 0 : agent.daemon_full_run_interval;
  const findings: Finding[] = [];
  if (noop !== undefined) {
    findings.push(
      warning(
        `The daemon will never correct drift: with ${noop}, Puppet only says what it would change.`,
        'Take --noop out once that is right, and restart the service.',
      ),
    );
  }
  if (interval === null) {
    findings.push(
      warning(
        `The daemon will never correct drift: with ${minimal}, it leaves this node alone until a release changes it.`,
        `Set agent.daemon_full_run_interval: ${formatDuration(USUAL_FULL_RUN_SECONDS)} in ${file}, and reload the service.`,
      ),
    );
  }
  if (findings.length > 0) return findings;
  const seconds = Math.max(interval ?? 0, agent.daemon_frequency, 1);
  return [ok(`A daemon with these settings corrects drift about every ${formatDuration(seconds)}.`)];
}
