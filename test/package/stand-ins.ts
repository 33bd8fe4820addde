// What the manual's commands need, and a test cannot have. Pupistry, git, gpg, age and Puppet itself are real.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { packageFile } from '../../src/basics/package-files.js';
import { fakeBinary, serve } from '../provision/support.js';
import { scratch, writeFiles } from '../support/scratch.js';

const NOTE_THE_CALL = 'echo "${0##*/} $*" >> "$HOME/calls"';

/** $SITE holds each machine's home, and $MACHINE names the one that a program runs on. */
const PROGRAMS = {
  on: 'export MACHINE="$1" HOME="$SITE/$1" PATH="$SITE/bin/nodes:$PATH"; shift; cd && exec "$@"',
  // In place of daemons, each node whose service is on polls once when a channel has changed.
  pupistry: `
    node "$SITE/npm/pupistry/bin/run.js" "$@" || exit
    case $1 in push | rollback | rollout | thaw)
      for service in "$SITE"/*/service-is-on; do
        [ ! -e "$service" ] || on "$(basename "\${service%/*}")" sh -c 'pupistry apply --minimal >> journal 2>&1' || true
      done
    esac`,
  // There is no server for "puppet agent". "puppet apply" is real, with the node's name, facts and folder for state.
  'nodes/puppet': `
    PATH=\${PATH#*/nodes:}
    case $1 in
      agent) ${NOTE_THE_CALL} ;;
      apply) FACTERLIB="$FACTERLIB:$HOME/facter" exec puppet "$@" --certname "$MACHINE.example.com" --vardir "$HOME/puppet" ;;
      *) exec puppet "$@"
    esac`,
  // It reads the settings out of a bootstrap script, as text: running the script would set up this very machine.
  ssh: `
    [ "$2 $3" = 'sudo sh' ] || exit 255
    node=\${1%%.*}
    settings=$SITE/$node/.pupistry/settings.yaml
    sed -n "/^SETTINGS='/,/'\\$/p" | sed -e "s/^SETTINGS='//" -e "s/'\\$//" \\
      -e "s|: \\"/|&\${SITE#/}/$node/|" -e "s|^agent:|&\\n  node_name: $node|" > "$settings"
    grep -q "puppetcode: .$SITE/" "$settings" || exit 1
    touch "$SITE/$node/service-is-on"
    on "$node" pupistry apply`,
  'ssh-keyscan': 'echo "$3 $(cut -d " " -f 1,2 "$SITE/${3%%.*}/host-key.pub")"',
  systemctl: `
    ${NOTE_THE_CALL}
    [ "$1" != enable ] || { test -f "$HOME/etc/systemd/system/pupistry.service" && touch "$HOME/service-is-on"; }`,
  // install.check.ts runs the real npm.
  npm: `if [ "$1" = root ]; then echo "$SITE/npm"; else ${NOTE_THE_CALL}; fi`,
  gem: NOTE_THE_CALL,
  sudo: 'exec "$@"',
  // MinIO has the bucket already.
  aws: NOTE_THE_CALL,
  gh: `${NOTE_THE_CALL}; cat > "$SITE/ci/$3"`,
};

export function writeStandIns(site: string) {
  for (const [name, text] of Object.entries(PROGRAMS)) {
    writeFiles(join(site, 'bin'), { [name]: `#!/bin/sh\n${text}\n` });
    chmodSync(join(site, 'bin', name), 0o755);
  }
  mkdirSync(join(site, 'npm'));
  symlinkSync(packageFile(''), join(site, 'npm/pupistry'));
}

/** In place of nodejs.org. */
export function serveNodeReleases() {
  const folder = scratch();
  const sums = (['linux-x64', 'linux-arm64'] as const).map((platform) => {
    const name = `node-v24.0.0-${platform}`;
    writeFiles(folder, { [`${name}/bin/node`]: fakeBinary(platform) });
    execFileSync('tar', ['-czf', `${name}.tar.gz`, name], { cwd: folder });
    const tarball = readFileSync(join(folder, `${name}.tar.gz`));
    return `${createHash('sha256').update(tarball).digest('hex')}  ${name}.tar.gz\n`;
  });
  writeFiles(folder, { 'SHASUMS256.txt': sums.join('') });
  return serve(({ url }, response) => response.end(readFileSync(join(folder, url.split('/').at(-1)))));
}
