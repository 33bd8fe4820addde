import { join } from 'node:path';
import { scratch } from '../support/scratch.js';

/** Arguments that keep the real Puppet out of this machine's own directories. */
export function privatePuppet() {
  const directory = scratch();
  const names = ['confdir', 'codedir', 'vardir', 'ssldir', 'logdir', 'rundir', 'publicdir'];
  return names.map((name) => `--${name}=${join(directory, name)}`);
}
