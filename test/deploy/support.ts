import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { findProgram } from '../../src/basics/program.js';
import { build } from '../../src/build/build.js';
import { type DeployOptions, deploy } from '../../src/deploy/deploy.js';
import { type Sections, recordingLogger, testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { USERS, type startSshd } from '../support/sshd.js';

export type Sshd = Awaited<ReturnType<typeof startSshd>>;

/** For a stand-in Puppet: what it was given, then a summary with one change. */
const RECORD = `
for arg; do
  case $before in --environmentpath) WORK=\${arg%/*} ;; --lastrunfile) SUMMARY=$arg ;; esac
  before=$arg
done
if [ "$1" = facts ]; then echo 'noise'; cat "$DIR/real-facts"; exit; fi
printf '%s\\0' "$@" > "$DIR/args"
echo "$before" >> "$DIR/runs"
ls -ldn "$WORK" > "$DIR/folder"
rm -rf "$DIR/copy"; cp -RPp "$WORK" "$DIR/copy"
printf 'resources:\\n  total: 3\\n  changed: 1\\n  out_of_sync: 1\\n' > "$SUMMARY"`;

let made = 0;

/** One host behind the sshd, with a work_dir and a Puppet of its own. The script can use $DIR and $WORK. */
export function fakeHost(sshd: Sshd, script = 'exit 2', settings: Record<string, unknown> = {}) {
  return hostWith(sshd, `${RECORD}\n${script}`, settings);
}

/** The same with the real Puppet, which keeps its own files in the host's directory. */
export function realHost(sshd: Sshd, settings: Record<string, unknown> = {}) {
  const directories = ['var', 'log', 'run', 'ssl', 'public'].map(
    (name) => `--${name}dir "$DIR/puppet-${name}"`,
  );
  const script = `[ -r '${sshd.facterGuard}/no_metadata.rb' ] || exit 99
FACTERLIB='${sshd.facterGuard}'\${FACTERLIB:+:$FACTERLIB}; export FACTERLIB
exec '${findProgram('puppet', ['/opt/puppetlabs/bin'])}' "$@" ${directories.join(' ')}`;
  return hostWith(sshd, script, settings);
}

function hostWith(sshd: Sshd, script: string, settings: Record<string, unknown>) {
  const directory = join(sshd.root, `host-${(made += 1)}`);
  const at = (...names: string[]) => join(directory, ...names);
  const owner = settings.sudo ? undefined : USERS[settings.user as keyof typeof USERS];
  for (const own of [directory, at('work')]) {
    mkdirSync(own);
    chmodSync(own, 0o755);
    if (owner !== undefined) chownSync(own, owner, owner);
  }
  writeFileSync(at('puppet'), `#!/bin/sh\nDIR='${directory}'\n${script}\n`, { mode: 0o755 });
  const read = (name: string) => readFileSync(at(name), 'utf8');
  return {
    at,
    read,
    settings: { puppet: at('puppet'), work_dir: at('work'), ...settings },
    has: (name: string) => existsSync(at(name)),
    write: (name: string, text = '') => writeFileSync(at(name), text),
    args: () => read('args').split('\0').slice(0, -1),
    facts: () => JSON.parse(read('copy/facts.d/pupistry.json')),
    /** The files and links that it was sent, below the environment path. */
    files: () =>
      readdirSync(at('copy/code'), { recursive: true, withFileTypes: true })
        .filter((entry) => !entry.isDirectory())
        .map((entry) => join(entry.parentPath, entry.name).slice(at('copy/code/').length))
        .sort(),
    leftOver: () => leftIn(at('work')),
  };
}

/** What is in a work_dir besides the records of times. */
export function leftIn(directory: string) {
  return readdirSync(directory).flatMap((name) => {
    const inner = name.startsWith('.pupistry-deploy.') ? readdirSync(join(directory, name)) : [];
    return inner.length === 0 ? name : inner.filter((kept) => !kept.endsWith('.times'));
  });
}

export type Host = ReturnType<typeof fakeHost>;

export function writeInventory(
  hosts: Record<string, Pick<Host, 'settings'>>,
  file = join(scratch(), 'hosts.yaml'),
) {
  const listed = Object.entries(hosts).map(([name, { settings }]) => [name, settings]);
  writeFileSync(file, stringify({ hosts: Object.fromEntries(listed) }));
  return file;
}

/** A workstation with no store and no key, that has built this repo. Its default Puppet is none. */
export async function builtSite(
  sshd: Sshd,
  repo: Parameters<typeof gitRepo>[0] | ReturnType<typeof gitRepo>,
  sections: Sections = {},
) {
  const control =
    typeof repo?.git === 'function' ? (repo as ReturnType<typeof gitRepo>) : gitRepo(repo as never);
  const context = testContext({
    build: { puppetcode: control.path, ...sections.build },
    agent: { puppet: '/nonexistent/puppet', ...sections.agent },
  });
  await build(context, {});

  /** Deploys to all of these hosts. `changes` are to the agent's settings. */
  async function deployTo(
    hosts: Parameters<typeof writeInventory>[0],
    options: DeployOptions = {},
    changes = {},
  ) {
    const { log, logged } = recordingLogger();
    const settings = { ...context.settings, agent: { ...context.settings.agent, ...changes } };
    const inventory = writeInventory(hosts, options.inventory);
    const result = await deploy(
      { settings, log },
      { all: true, sshConfig: sshd.config, ...options, inventory },
    );
    return {
      ...result,
      logged: logged(),
      of: Object.fromEntries(result.hosts.map((host) => [host.host, host])),
    };
  }

  return { ...context, control, deployTo };
}

export async function until(condition: () => boolean) {
  while (!condition()) await sleep(25);
}
