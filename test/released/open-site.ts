// Unpacks what a release wrote, for today's command to open.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, readFileSync, readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runCli, runCliJson } from '../support/cli.js';
import { scratch, writeFiles } from '../support/scratch.js';

export const FIXTURES = fileURLToPath(new URL('a8ac3b8/fixtures', import.meta.url));

/** The keys, commits and versions that the release printed while it wrote the fixtures. */
export const made = JSON.parse(readFileSync(join(FIXTURES, 'made.json'), 'utf8'));

/** Notes what it is asked to apply. Real Puppet would add seconds to each test, and released.check.ts runs it. */
const PUPPET = `#!/bin/sh
[ "$1" = apply ] || exit 1
while [ "$1" != --environmentpath ]; do shift; done
grep -o 'release [a-z]*' "$2/$4/manifests/site.pp" >> "$HOME/applied"
`;

/** The release names a workstation's memory after the store's path. Its rule is frozen here, as users' caches hold it. */
function moveMemory(trust: string, from: string, to: string) {
  const nameFor = (store: string) =>
    createHash('sha256')
      .update(JSON.stringify([null, store]))
      .digest('hex')
      .slice(0, 16);
  for (const name of readdirSync(trust))
    renameSync(join(trust, name), join(trust, name.replace(nameFor(from), nameFor(to))));
}

/** A copy of the whole site: its store, workstation, nodes, keys and git repos. */
export function openSite() {
  const root = scratch();
  const at = (...path: string[]) => join(root, ...path);
  const run = (program: string, ...args: string[]) =>
    execFileSync(program, args, { cwd: root, env: process.env, stdio: 'pipe' });
  for (const name of ['store', 'nodes', 'workstation'])
    run('tar', '--no-same-owner', '-xpzf', join(FIXTURES, `${name}.tar.gz`));
  for (const name of ['control', 'motd'])
    run('git', 'clone', '--mirror', join(FIXTURES, `${name}.bundle`), `git/${name}`);
  cpSync(join(FIXTURES, 'keys'), at('keys'), { recursive: true });
  writeFiles(root, {
    gitconfig: `[url "file://${at('git')}/"]\ninsteadOf = ${made.gitUrl}\n`,
    'bin/puppet': PUPPET,
    applied: '',
  });
  run('chmod', '-R', 'go=,u+x', 'keys', 'bin');
  moveMemory(at('workstation/cache/trust'), join(made.site, 'store'), at('store'));

  const env = { HOME: root, GIT_CONFIG_GLOBAL: at('gitconfig'), PATH: `${at('bin')}:${process.env.PATH}` };
  function machine(folder: string) {
    const config = ['--config', at(folder, 'settings.yaml')];
    return {
      at: (...path: string[]) => at(folder, ...path),
      run: (...args: string[]) => runCli([...args, ...config], { env }),
      json: (...args: string[]) => runCliJson([...args, ...config], { env }),
    };
  }

  return {
    at,
    env,
    workstation: machine('workstation'),
    node: (name: string) => machine(`nodes/${name}`),
    /** The releases that Puppet has been given, in order. */
    applied: () => readFileSync(at('applied'), 'utf8').match(/(?<=release )\w+/g) ?? [],
  };
}
