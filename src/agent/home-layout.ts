// Apart from home.ts, so that the daemon can have it without the guards.
import { join } from 'node:path';

export const HOME_NAME = '.pupistry';

/** Where a node keeps everything. */
export interface NodeHome {
  /** agent.puppetcode, which holds a link for each environment. */
  puppetcode: string;
  directory: string;
  /** Unpacked trees, and the live copy of each environment, on which Puppet runs. */
  releases: string;
  /** The compressed parts of those trees, so that an update fetches only what is new. */
  parts: string;
  /** Downloads, half-made trees and Puppet's reports. Emptied before and after each run. */
  work: string;
  lock: string;
  holder: string;
  /** Two copies, in the order that they are read. */
  state: readonly [string, string];
  lastCheck: string;
  runs: string;
  disabled: string;
  pin: string;
  trial: string;
  /** The requests to run that the node has seen. */
  requests: string;
  rosters: string;
  /** Copies of what other nodes send, and what this one sends. */
  sharing: string;
}

export function nodeHome(puppetcode: string): NodeHome {
  const directory = join(puppetcode, HOME_NAME);
  const at = (name: string): string => join(directory, name);
  return {
    puppetcode,
    directory,
    releases: at('releases'),
    parts: at('parts'),
    work: at('work'),
    lock: at('lock'),
    holder: at('lock-holder.json'),
    state: [at('state.json'), at('state-copy.json')],
    lastCheck: at('last-check.json'),
    runs: at('runs.json'),
    disabled: at('disabled.json'),
    pin: at('pin.json'),
    trial: at('trial.json'),
    requests: at('requests.json'),
    rosters: at('rosters'),
    sharing: at('sharing'),
  };
}
