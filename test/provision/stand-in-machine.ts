// Runs a script without root, with its absolute paths moved into a scratch folder and the system's programs faked.
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { constants, gunzipSync, gzipSync } from 'node:zlib';
import { findProgram } from '../../src/basics/program.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { runCommand } from './support.js';

const REAL =
  'sh base64 cat chmod cp curl cut date dd env find grep gzip ln mkdir mktemp mv readlink rm ruby sed sha256sum tee tr touch wc';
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

/** Compressed code is moved too, or it would set up the real machine. Code that was cut short stays so. */
function withPathsMoved(script: string, root: string) {
  const move = (text: string) => text.replace(SYSTEM_PATH, `${root}/`);
  const [, head, encoded, tail] = /^([^]*\| gzip -dc\n)([\w+/=\n]*?)(END\n\}[^]*)?$/.exec(script) ?? [];
  if (head === undefined) {
    if (script.includes('gzip')) throw new Error('The paths in this script cannot be moved.');
    return move(script);
  }
  const [bytes, lenient] = [Buffer.from(encoded, 'base64'), { finishFlush: constants.Z_SYNC_FLUSH }];
  const code = gunzipSync(bytes, lenient).toString();
  const packed = gzipSync(move(code));
  const kept = code.endsWith('\nbootstrap\n') ? packed : packed.subarray(0, -20);
  return `${move(head)}${kept.toString('base64')}\n${tail ?? ''}`;
}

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
  for (const folder of ['usr/bin', 'spare', 'run/systemd/system'])
    mkdirSync(at(folder), { recursive: true, mode: 0o755 });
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
    run(script: string, env = {}, args: string[] = []) {
      writeFileSync(at('calls'), '');
      const moved = withPathsMoved(script, root);
      const shell = manager === 'dnf' ? [findProgram('bash')!, '--posix'] : ['/bin/sh'];
      return runCommand([...shell, '-s', '--', ...args], {
        input: moved,
        env: { ROOT: root, PATH: at('usr/bin'), ...env },
      });
    },
  };
}
