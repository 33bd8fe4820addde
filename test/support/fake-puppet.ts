import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { PuppetRequest, PuppetRunner } from '../../src/puppet/runner.js';
import { scratch } from './scratch.js';

/**
 * A stand-in for Puppet inside this process. It notes the `release.txt` of each environment that it is given,
 * and fails where that text starts with "bad". `during` runs in the middle of each run.
 */
export function fakePuppet() {
  const puppet = {
    applied: [] as string[],
    requests: [] as PuppetRequest[],
    failing: false,
    during: undefined as (() => unknown) | undefined,
    run: (async (request) => {
      const text = readFileSync(join(request.environmentPath, request.environment, 'release.txt'), 'utf8');
      const { noop } = request;
      puppet.requests.push(request);
      puppet.applied.push(noop ? `${text} (noop)` : text);
      await puppet.during?.();
      const failed = puppet.failing || text.startsWith('bad') ? ['Exec[fail]'] : [];
      return {
        failure: failed.length > 0 ? 'Puppet failed on 1 resource.' : null,
        noop,
        counts: { total: 5, changed: noop ? 0 : 1, failed: failed.length, skipped: 0, pending: noop ? 1 : 0 },
        changed: [`File[${text}]`],
        failed,
      };
    }) as PuppetRunner,
  };
  return puppet;
}

/** A stand-in program for agent.puppet: a shell script that can use $DIR, a directory of its own. */
export function fakePuppetProgram(script = 'exit 0') {
  const directory = scratch();
  const path = join(directory, 'puppet');
  const at = (name: string) => join(directory, name);
  const prologue = `#!/bin/sh\nDIR='${directory}'\nprintf '%s\\n' "$@" > "$DIR/args"\n`;
  writeFileSync(path, `${prologue}${script}\n`, { mode: 0o755 });
  return {
    path,
    has: (name: string) => existsSync(at(name)),
    read: (name: string) => readFileSync(at(name), 'utf8').trim(),
    touch: (name: string) => writeFileSync(at(name), ''),
    args: () => readFileSync(at('args'), 'utf8').split('\n').slice(0, -1),
  };
}

/** For such a script: says that it has started, then waits for `touch('go')` or the end of the test. */
export const WAIT_FOR_GO =
  'touch "$DIR/started"; while [ -d "$DIR" ] && [ ! -e "$DIR/go" ]; do sleep 0.05; done';
