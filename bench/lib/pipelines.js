// The ways to turn a site into a tarball. Each starts in a new directory, and gives `build` and `tarball`.
import { mkdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { directoryStore, workstation } from './machines.js';
import { MiB, measure } from './measure.js';

/** Without `links`, the settings are those that `setup` writes. */
const ours = (links) => (directory, site, key) => {
  const store = join(directory, 'store');
  const machine = workstation(directory, { site, key, links, store: directoryStore(store) });
  return {
    async build() {
      const sample = await machine.run(['build', '--json'], site.env);
      return { ...sample, sizeMiB: JSON.parse(sample.output).tarball.length / MiB };
    },
    async tarball() {
      const { version } = JSON.parse((await machine.run(['push', '--json'])).output);
      return join(store, `artifact.${version}.tar.gz`);
    },
  };
};

const peer = (script) => (directory, site) => {
  mkdirSync(directory, { recursive: true });
  const sources = { site: { remote: site.url, basedir: join(directory, 'puppetcode') } };
  writeFileSync(
    join(directory, 'peer.yaml'),
    JSON.stringify({ cachedir: join(directory, 'cache'), sources }),
  );
  const tarball = join(directory, 'artifact.tar.gz');
  return {
    async build() {
      const sample = await measure(['sh', '-e', '-c', script], { cwd: directory, env: site.env });
      return { ...sample, sizeMiB: statSync(tarball).size / MiB };
    },
    tarball: () => tarball,
  };
};

export const PIPELINES = {
  symbolic: { title: 'Pupistry, symbolic links', start: ours() },
  hard: { title: 'Pupistry, hard links', start: ours('hard') },
  g10k: {
    title: 'g10k + tar + gzip',
    peer: true,
    start: peer('g10k -config peer.yaml; tar -c puppetcode | gzip > artifact.tar.gz'),
  },
  // The gem skips gzip when the MD5 is unchanged, but r10k's timestamps change it on every run.
  r10k: {
    title: "The gem's r10k pipeline",
    peer: true,
    start: peer(
      'r10k deploy environment -p -c peer.yaml; tar -c --exclude .git -f artifact.tar puppetcode; ' +
        'md5sum artifact.tar; gzip -f artifact.tar',
    ),
  },
};
