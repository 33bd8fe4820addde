// Apart from host-keys.ts, so that the files can be judged without loading what reads them.
import { existsSync } from 'node:fs';
import { SSH_HOST_KEYS } from '../../settings/host-keys.js';
import type { Settings } from '../../settings/schema.js';

export function hostKeyFiles({ agent }: Settings, defaults = SSH_HOST_KEYS): string[] {
  return agent.host_key === null ? defaults.filter(existsSync) : [agent.host_key];
}
