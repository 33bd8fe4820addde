// Why a host was not deployed to, in words.
import { ExitCode } from '../basics/errors.js';
import { TEMPORARY_FOLDERS } from '../basics/paths/advice.js';
import { shellWord } from '../basics/quoting.js';
import { USUAL_PLACES } from '../puppet/installation.js';
import { type Verdict, failure } from './result.js';
import type { DeployTarget } from './targets.js';

const SSH_FAILED = 255;
const LONGEST_QUOTE = 300;
const LONGEST_FAULTS = 2000;
const OTHER_FOLDER = 'Set work_dir in the inventory to another directory.';

/** The connection ended before our script had started. `remarks` are from stderr. */
export function diagnoseStart(
  target: DeployTarget,
  exitCode: number | null,
  remarks: readonly string[],
): Verdict {
  const find = (pattern: RegExp): string | undefined => remarks.findLast((line) => pattern.test(line));
  const quote = (line = remarks.at(-1) ?? `exit code ${exitCode}`): string =>
    `${line.trim().slice(0, LONGEST_QUOTE).replace(/\.$/, '')}.`;
  if (exitCode === SSH_FAILED && find(/^Host key verification failed/)) {
    const changed = find(/HOST IDENTIFICATION HAS CHANGED|REVOKED HOST KEY|Offending .*key/) !== undefined;
    return failure(
      'refused',
      changed ? 'Its host key has changed, or was revoked.' : 'Its host key is not known.',
      'Check the fingerprint by a way that you trust, then put the key in known_hosts. If there is a jump host, it may be that one.',
      ExitCode.refused,
    );
  }
  if (exitCode === SSH_FAILED || exitCode === null) {
    const denied = find(/Permission denied \(|Too many authentication failures/);
    const cause = denied ?? find(/^(ssh: |channel \d+: open failed|kex_exchange_identification)/);
    const advice = denied
      ? 'Nothing prompts, so load the key into ssh-agent, and check the user.'
      : 'Check that plain ssh reaches the host.';
    return failure('unreachable', `ssh failed: ${quote(cause)}`, advice);
  }
  const sudo = target.sudo ? find(/\bsudo/) : undefined;
  if (sudo === undefined)
    return failure('failed', `/bin/sh did not start: ${quote()}`, 'The account must be allowed any command.');
  const advice = /tty|terminal/.test(sudo)
    ? 'Turn off requiretty for this user in sudoers.'
    : 'Nothing prompts, so the user needs sudo with NOPASSWD for /bin/sh. Or log in as root, without sudo.';
  return failure('failed', `sudo refused: ${quote(sudo.replace(/^sudo: /, ''))}`, advice);
}

/** The reasons that templates/deploy/host.sh gives. */
export function diagnoseRefusal(target: DeployTarget, reason: string, about: string): Verdict {
  const detail = about.slice(0, LONGEST_QUOTE);
  const fail = (error: string, advice: string | null = null): Verdict => failure('failed', error, advice);
  switch (reason) {
    case 'no-program':
      return fail(`The host has no ${detail}.`, `Install ${detail} there.`);
    case 'no-puppet':
      return fail(
        `The host has no ${target.puppet}${target.puppet.includes('/') ? '' : ` on PATH, nor in ${USUAL_PLACES.join(', ')}`}.`,
        'Install Puppet 7.21 or later, or OpenVox, or set puppet in the inventory to its path.',
      );
    case 'agent':
      return fail(
        `The host has an agent, in ${detail}, whose next run would undo this one.`,
        'Use "pupistry push" for it, or give --force.',
      );
    case 'agent-busy':
      return failure('busy', "The host's agent is running.", 'Try again when it has finished.');
    case 'busy':
      return failure(
        'busy',
        `Another deploy is running there, in ${detail}.`,
        'Try again when it has finished.',
      );
    case 'no-folder':
      return fail(`Cannot make a folder in ${detail}.`, OTHER_FOLDER);
    case 'odd-folder':
      return fail(`Puppet cannot be given a path below ${detail}.`, OTHER_FOLDER);
    case 'shared-folder':
      return diagnoseSharing(about, 'what Puppet runs', OTHER_FOLDER);
    case 'shared-puppet':
      return diagnoseSharing(
        about,
        'what root runs as Puppet',
        'Set puppet in the inventory to one that only root controls.',
      );
    case 'taken-folder':
      return fail(
        `${detail} is not a directory that only this user can change.`,
        `Remove it. ${OTHER_FOLDER}`,
      );
    case 'cannot-write':
    case 'cannot-unpack':
      return fail(`Cannot unpack in ${detail}.`, `Check that the disk has room. ${OTHER_FOLDER}`);
    case 'truncated':
      return fail('The transfer was cut short, so Puppet did not run.');
    case 'no-manifest':
      return fail(
        `Environment ${target.environment} has no manifest, so Puppet would apply nothing.`,
        'Add manifests/site.pp, set "manifest" in environment.conf, or name one with --manifest.',
      );
    case 'no-facts':
      return failure(
        'failed',
        `"puppet facts find" ${detail === 'late' ? 'did not finish in time' : 'gave no facts'}, so there is no telling which data Hiera would read.`,
        'Run it on the host to see why.',
        ExitCode.puppetFailed,
      );
    default:
      return fail('The host gave an answer that makes no sense.');
  }
}

/** `about` is the user's id and then each fault, as require_guarded in host.sh gives them. */
function diagnoseSharing(about: string, stake: string, otherwise: string): Verdict {
  const [uid = '', ...rest] = about.slice(0, LONGEST_FAULTS).split(/\/\/(?=(?:owner|mode|kept):)/);
  const faults = [...new Set(rest)].map((fault) => ({
    kind: fault.slice(0, fault.indexOf(':')),
    path: fault.slice(fault.indexOf(':') + 1),
  }));
  const paths = [...new Set(faults.map(({ path }) => path))];
  const error = `Another user can change ${paths.join(', ')}, and so could choose ${stake}.`;
  // A home, or a folder such as /tmp, must stay as it is.
  const isKept = faults.some(({ kind, path }) => kind === 'kept' || TEMPORARY_FOLDERS.includes(path));
  if (isKept || about.length > LONGEST_FAULTS) return failure('failed', error, otherwise);
  const chown = `chown -h ${uid === '0' ? 'root' : shellWord(uid)}`;
  const mend = faults.map(
    ({ kind, path }) => `${kind === 'owner' ? chown : 'chmod go-w'} ${shellWord(path)}`,
  );
  return failure(
    'failed',
    error,
    `${otherwise} Or check what it holds, then run there: ${mend.join(' && ')}`,
  );
}
