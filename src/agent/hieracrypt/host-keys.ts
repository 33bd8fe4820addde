import { readSmallFile } from '../../basics/bounded-read.js';
import { PupistryError, inContext } from '../../basics/errors.js';
import { type PrivateKey, parsePrivateKeys } from '../../hieracrypt/private-key.js';
import { SSH_HOST_KEYS } from '../../settings/host-keys.js';
import { requireTrustedSetting } from '../../settings/paths.js';
import type { Settings } from '../../settings/schema.js';
import { hostKeyFiles } from './host-key-files.js';

export interface HostKeys {
  keys: PrivateKey[];
  /** The files that they came from, for messages. */
  files: string;
}

/** At least one key. Of the SSH host keys, one that cannot be used is passed over if another can. */
export async function readHostKeys(settings: Settings, defaults = SSH_HOST_KEYS): Promise<HostKeys> {
  const files = hostKeyFiles(settings, defaults);
  for (const file of files) requireTrustedSetting(settings, 'agent.host_key', file);
  const results = await Promise.allSettled(files.map(readKeyFile));
  const keys = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  if (keys.length > 0) return { keys, files: files.join(' or ') };
  const [first] = results;
  if (first?.status === 'rejected') throw first.reason;
  throw new PupistryError(`There is no host key at ${defaults.join(' or ')}.`, {
    advice: 'Make them with "ssh-keygen -A", or set agent.host_key to a key from "age-keygen".',
  });
}

async function readKeyFile(file: string): Promise<PrivateKey[]> {
  return inContext(`Cannot use ${file}`, parsePrivateKeys(await readSmallFile(file)));
}
