// Apart from host-keys.ts, so that the files can be judged without loading what reads them.
import { existsSync } from 'node:fs';
import type { Settings } from '../../settings/schema.js';

/** The Ed25519 key comes first, since it is the one to enrol with. */
export const SSH_HOST_KEYS = ['/etc/ssh/ssh_host_ed25519_key', '/etc/ssh/ssh_host_rsa_key'];

export function hostKeyFiles({ agent }: Settings, defaults = SSH_HOST_KEYS): string[] {
  return agent.host_key === null ? defaults.filter(existsSync) : [agent.host_key];
}
