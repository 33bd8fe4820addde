// Which settings are in use. A wrong value in any other is not judged, and reads as its default.
import type { Settings } from './schema.js';

/** What a command does: applying releases, making and publishing them, or writing a new node's script. */
export type Work = 'node' | 'workstation' | 'bootstrap';

export const ALL_WORK: readonly Work[] = ['node', 'workstation', 'bootstrap'];

/** Previews and `deploy` read the rest of the section, to run Puppet as a node would. */
const ONLY_FOR_NODES =
  /^agent\.(channel|node_name|host_key|hieracrypt_group|require_statement|lock_timeout|keep_releases|rollback_on_failure|metrics_file|reports|(health|daemon|report)_\w+)$/;
const ONLY_FOR_S3 =
  /^(general\.s3_(prefix|endpoint)|agent\.proxy_uri|(agent|build)\.(access_key_id|secret_access_key|region))$/;

/** `key` is a section, or a section and a name. What no rule here names is in use. */
export function isInUse(key: string, settings: Settings, work: readonly Work[]): boolean {
  return !isSwitchedOff(key, settings) && work.some((each) => isReadFor(each, key, settings));
}

function isSwitchedOff(key: string, { general, agent, bootstrap }: Settings): boolean {
  if (ONLY_FOR_S3.test(key)) return general.s3_bucket === null;
  switch (key) {
    case 'general.gpg_signing_key':
    case 'build.signing_key_file':
      return general.gpg_disable;
    case 'agent.health_timeout':
      return agent.health_command.length === 0;
    case 'agent.report_facts':
    case 'agent.report_interval':
      return !agent.reports;
    case 'bootstrap.store_path':
      return general.store_path === null;
    case 'bootstrap.openvox_url':
      return bootstrap.puppet === 'os';
    default:
      return false;
  }
}

function isReadFor(work: Work, key: string, { general, build, agent }: Settings): boolean {
  const [section, name] = key.split('.');
  // Each section's region and proxy stand in for the other's.
  const shared = name === 'region' || name === 'proxy_uri' ? name : undefined;
  if (work === 'bootstrap') return true;
  if (section === 'bootstrap') return false;
  if (work === 'workstation') {
    if (section === 'agent' && shared) return build[shared] === null || agent.access_key_id !== null;
    return !ONLY_FOR_NODES.test(key);
  }
  if (key === 'general.gpg_signing_key') return general.trusted_keys.length === 0;
  return (
    section !== 'build' || (shared !== undefined && agent[shared] === null && general.s3_bucket !== null)
  );
}
