// The ssh that git would run, and whether its connections are ours to share.
import type { GitConfiguration } from '../configuration.js';

/** Any other program may be no OpenSSH, or may choose its key by the repository. */
const OPENSSH = /^\s*([\w./~-]*\/)?ssh(\s[^;&|#\n]*)?$/;
const OWN_SHARING = /control(master|path|persist)|\s-[MS]/i;
const DESTINATION = String.raw`((?:\w[\w.+-]*@)?\w[\w.-]*)`;
const AS_URL = new RegExp(String.raw`^(?:ssh|git\+ssh|ssh\+git)://${DESTINATION}(?::(\d+))?/`);
const AS_SCP = new RegExp(String.raw`^${DESTINATION}:(?!:|//)`);

export interface SshLogin {
  /** For a shell, as git takes it. */
  command: string;
  /** The port, the user and the host. An alias stays one, since aliases of one host may have different keys. */
  destination: string[];
}

/** Undefined where git must be left to run ssh as it would. `url` has been through the user's `insteadOf` rules. */
export function sshLoginFor(url: string, configuration: GitConfiguration): SshLogin | undefined {
  const { GIT_SSH_COMMAND, GIT_SSH, GIT_SSH_VARIANT } = process.env;
  const command = GIT_SSH_COMMAND ?? configuration.get('core.sshcommand') ?? (GIT_SSH ? '' : 'ssh');
  const variant = GIT_SSH_VARIANT ?? configuration.get('ssh.variant') ?? 'auto';
  if (!OPENSSH.test(command) || OWN_SHARING.test(command) || !['auto', 'ssh'].includes(variant))
    return undefined;
  const [, host, port] = AS_URL.exec(url) ?? AS_SCP.exec(url) ?? [];
  if (host === undefined) return undefined;
  return { command, destination: port === undefined ? [host] : ['-p', port, host] };
}

/** Whether the output of `ssh -G` shows that the user's configuration says nothing of sharing. */
export function leavesSharingOpen(settings: string): boolean {
  const expected = [/^controlmaster false$/m, /^controlpersist no$/m];
  return expected.every((line) => line.test(settings)) && !/^controlpath /m.test(settings);
}
