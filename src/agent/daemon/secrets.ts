import type { Logger } from '../../basics/log.js';
import type { Settings } from '../../settings/schema.js';

/** Settings that arrive ready-made have not told this logger what to hide. */
export function hideSecrets({ agent, build }: Settings, log: Logger): void {
  for (const secret of [agent.secret_access_key, build.secret_access_key, build.forge_token]) {
    if (secret !== null) log.hide(secret);
  }
}
