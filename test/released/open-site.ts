// Unpacks what a8ac3b8 wrote, for today's command to open.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, readFileSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BIN } from '../support/cli.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { machine, standInPuppet } from './machine.js';

export const FIXTURES = fileURLToPath(new URL('a8ac3b8/fixtures', import.meta.url));

/** The keys, commits and versions that the release printed while it wrote the fixtures. */
export const made = JSON.parse(readFileSync(join(FIXTURES, 'made.json'), 'utf8'));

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
export function openSite(program = BIN) {
  const root = scratch();
  const at = (...path: string[]) => join(root, ...path);
  const run = (command: string, ...args: string[]) =>
    execFileSync(command, args, { cwd: root, env: process.env, stdio: 'pipe' });
  for (const name of ['store', 'nodes', 'workstation'])
    run('tar', '--no-same-owner', '-xpzf', join(FIXTURES, `${name}.tar.gz`));
  moveMemory(at('workstation/cache/trust'), join(made.site, 'store'), at('store'));

  for (const name of ['control', 'motd'])
    run('git', 'clone', '--branch=production', join(FIXTURES, `${name}.bundle`), `git/${name}`);
  run('git', '-C', 'git/control', 'branch', 'feature/x', 'origin/feature/x');
  writeFileSync(at('gitconfig'), `[url "file://${at('git')}/"]\ninsteadOf = ${made.gitUrl}\n`);

  cpSync(join(FIXTURES, 'keys'), at('keys'), { recursive: true });
  run('chmod', '-R', 'go=', 'keys');

  const env = { GIT_CONFIG_GLOBAL: at('gitconfig'), PATH: standInPuppet() };
  const control = gitRepo(undefined, at('git/control'));
  return {
    at,
    control,
    workstation: machine(at('workstation'), program, env),
    node: (name: string) => machine(at('nodes', name), program, env),

    /** Commits a site.pp that says "release NAME", with any other changes. */
    commit: (name: string, files: Record<string, string | null> = {}) =>
      control.commit({ 'manifests/site.pp': `notify { 'release ${name}': }\n`, ...files }),
  };
}
