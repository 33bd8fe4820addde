// An empty store and a control repo, with machines that may each run another release.
import { copyFileSync, chmodSync } from 'node:fs';
import { join } from 'node:path';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { type StoreKind, newStoreSettings, sharedMinio } from '../support/stores.js';
import { type Machine, machine, standInPuppet } from './machine.js';
import { FIXTURES, made } from './open-site.js';

type Files = Record<string, string | Buffer | null>;

const HIERA = `version: 5
defaults: { datadir: hieradata, data_hash: yaml_data }
hierarchy:
  - { name: All, paths: ['roles/%{facts.role}.yaml', common.yaml] }
`;

/** One of the fixtures' test-only keys, closed to other users as a private key must be. */
export function testKey(name: string) {
  const path = join(scratch(), name);
  copyFileSync(join(FIXTURES, 'keys', `test-only-${name}`), path);
  chmodSync(path, 0o600);
  return path;
}

export async function newSite(kind: StoreKind, PATH = standInPuppet()) {
  const store = await newStoreSettings(kind);
  const general = { ...store.general, trusted_keys: [made.keys.pinned], app_cache: 'cache' };
  const module = gitRepo({ 'manifests/init.pp': 'class motd {}\n', 'files/motd': 'Welcome\n' });
  module.git('tag', 'v1.0.0');
  const control = gitRepo({
    Puppetfile: `mod 'motd', git: 'file://${module.path}', tag: 'v1.0.0'\n`,
    'hiera.yaml': HIERA,
    'hieradata/common.yaml': 'secret: for all\n',
    'manifests/site.pp': '',
  });
  control.git('branch', '--move', 'production');

  /** Commits a site.pp that says "release NAME", with any other changes. */
  const commit = (name: string, files: Files = {}) =>
    control.commit({ 'manifests/site.pp': `notify { 'release ${name}': }\n`, ...files });

  return {
    control,
    module,
    commit,

    workstation: (program: string) =>
      machine(scratch(), program, { PATH }).set({
        general,
        build: {
          ...store.build,
          puppetcode: `file://${control.path}`,
          signing_key_file: testKey('pinned.asc'),
        },
      }),

    node: (program: string, name: string, role = 'web') =>
      machine(scratch(), program, { PATH }).set({
        general,
        agent: {
          ...store.agent,
          puppetcode: 'code',
          environment: 'production',
          node_name: name,
          facts: { role },
          reports: true,
          report_facts: ['role'],
        },
      }),

    /** On MinIO: returns a function that puts the channel back as it is now, behind everyone's back. */
    async keepChannel() {
      const { client } = await sharedMinio();
      const object = { Bucket: store.general!.s3_bucket as string, Key: 'channels/latest.json' };
      const Body = await (await client.getObject(object)).Body!.transformToByteArray();
      return () => client.putObject({ ...object, Body });
    },

    /** Commits, builds and pushes a release, and returns its version. */
    async publish(from: Machine, name: string, { files = {} as Files, flags = [] as string[] } = {}) {
      commit(name, files);
      await from.json('build');
      return (await from.json('push', ...flags)).version as string;
    },
  };
}
