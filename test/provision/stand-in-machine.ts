// Runs a script without root, with its absolute paths moved into a scratch folder and the system's programs faked.
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram } from '../../src/basics/program.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { runCommand } from './support.js';

const REAL =
  'sh base64 cat chmod cp curl cut date dd env find grep ln mkdir mktemp mv rm sed sha256sum tee tr touch wc';
const SYSTEM_PATH =
  /(?<=[\s"'=:>]|#!)\/(?=root\/|usr\/|etc\/|var\/|opt\/|run\/|proc\/|firstboot|sbin:|bin:)/g;

/** Each fake notes its arguments. A file named fail-PROGRAM makes it fail once, and broken-PROGRAM always. */
const PROLOGUE = `#!/bin/sh
name=\${0##*/}
echo "$name $*" >>"$ROOT/calls"
[ ! -e "$ROOT/broken-$name" ] || exit 100
if [ -e "$ROOT/fail-$name" ]; then rm "$ROOT/fail-$name"; exit 100; fi
`;

const PACKAGE_MANAGER = `echo "$name proxy \${https_proxy:-none}" >>"$ROOT/proxies"
for package; do
  case $package in
    *release*) ;;
    puppet* | openvox*)
      cp "$ROOT/spare/puppet" "$ROOT/usr/bin/puppet"
      mkdir -p "$ROOT/etc/puppetlabs/code/environments/production/manifests" ;;
    node*) cp "$ROOT/spare/node" "$ROOT/usr/bin/node" ;;
  esac
done`;

const SERVICE_MANAGER = `case " $* " in
  ' get '* | ' -c '*) [ -e "$ROOT/enabled" ] ;;
  *' enable '* | *=YES*) touch "$ROOT/enabled" ;;
  *' status '* | *' check '*) [ -e "$ROOT/running" ] ;;
  *start*) touch "$ROOT/running" ;;
esac`;

export interface System {
  id?: string;
  version?: string;
  kernel?: string;
  processor?: string;
  manager: string;
}

export function standInMachine({
  id = '',
  version = '',
  kernel = 'Linux',
  processor = 'x86_64',
  manager,
}: System) {
  const root = scratch();
  const at = (path: string) => join(root, path);
  const fake = (path: string, body: string) =>
    writeFileSync(at(path), `${PROLOGUE}${body}\n`, { mode: 0o755 });
  for (const folder of ['usr/bin', 'spare', 'run/systemd/system']) mkdirSync(at(folder), { recursive: true });
  writeFiles(root, {
    'etc/os-release': `NAME="Some system"\nID="${id}"\nVERSION_ID="${version}"\n`,
    'etc/ssl/certs/ca-certificates.crt': 'some',
    calls: '',
    host: 'builder-1\n',
  });
  for (const program of REAL.split(' ')) symlinkSync(findProgram(program)!, at(`usr/bin/${program}`));
  fake('usr/bin/id', 'echo 0');
  fake('usr/bin/sleep', '');
  fake('usr/bin/hostname', 'echo "$1" >"$ROOT/host"');
  fake(
    'usr/bin/uname',
    `case $1 in -s) echo ${kernel} ;; -m) echo ${processor} ;; *) cat "$ROOT/host" ;; esac`,
  );
  fake(`usr/bin/${manager}`, PACKAGE_MANAGER);
  for (const program of ['systemctl', 'sysrc', 'service', 'rcctl'])
    fake(`usr/bin/${program}`, SERVICE_MANAGER);
  fake('spare/puppet', 'echo 8.10.0');
  // It stands for the agent as well, which it would run.
  fake('spare/node', '[ "$1" = -e ] || exit "${AGENT_EXIT:-0}"');

  return {
    at,
    fake,
    has: (path: string) => existsSync(at(path)),
    read: (path: string) => readFileSync(at(path), 'utf8').replaceAll(root, ''),
    /** Since the last run began. */
    calls: () => readFileSync(at('calls'), 'utf8').replaceAll(root, ''),
    run(script: string, env = {}) {
      writeFileSync(at('calls'), '');
      const moved = script.replace(SYSTEM_PATH, `${root}/`);
      return runCommand(manager === 'dnf' ? [findProgram('bash')!, '--posix'] : ['/bin/sh'], {
        input: moved,
        env: { ROOT: root, PATH: at('usr/bin'), ...env },
      });
    },
  };
}
