// The benchmark's site of real modules, taken from a git server through MinIO to real Puppet by an installed command.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '@jest/globals';
import { STANDARD_SIZE, serveSite } from '../../bench/lib/site.js';
import { releasedPath } from '../../scripts/lib/released.js';
import { machine, realPuppet } from '../released/machine.js';
import { onCleanUp, scratch } from '../support/scratch.js';
import { sharedMinio } from '../support/stores.js';

const LINKS = ['hard', 'symbolic'];

async function prepare() {
  const site = await serveSite(scratch(), { push: onCleanUp }, STANDARD_SIZE);
  const released = machine(scratch(), join(releasedPath('a8ac3b8'), 'bin/run.js'));
  const versions: Record<string, string> = {};
  for (const links of LINKS) {
    versions[links] = (await released.set({ build: { puppetcode: site.url, links } }).json('build')).version;
  }
  return { url: site.url, versions };
}

/** The site, and the versions that a8ac3b8 gives it, serve every install of a test file. */
let prepared: ReturnType<typeof prepare> | undefined;

/** Builds the site from an empty cache with each kind of link, and has one node apply both releases. */
export async function expectToShipWorkload(command: string) {
  const { url, versions } = await (prepared ??= prepare());
  const bucket = await (await sharedMinio()).newBucket();
  const workstation = machine(scratch(), command).set(bucket);
  const key = workstation.at('key.asc');
  const { fingerprint } = await workstation.json('keys', 'generate', '--output', key);
  const general = { trusted_keys: [fingerprint] };
  workstation.set({ general, build: { puppetcode: url, signing_key_file: key } });

  const home = scratch();
  const node = machine(home, command, { PATH: realPuppet(), FACTER_target_dir: join(home, 'target') });
  node.set(bucket).set({ general, agent: { puppetcode: node.at('code') } });

  for (const [links, environment] of [
    ['hard', 'master'],
    ['symbolic', 'env_9'],
  ]) {
    const version = versions[links];
    expect(await workstation.set({ build: { links } }).json('build')).toMatchObject({ version });
    expect(await workstation.json('push')).toMatchObject({ version, changed: true });
    const applied = await node.set({ agent: { environment } }).json('apply');
    expect(applied).toMatchObject({ version, outcome: 'applied', error: null });

    const modules = node.at('code', environment, 'modules');
    expect(readdirSync(modules)).toHaveLength(STANDARD_SIZE.modules);
    // Hiera's data, as stdlib, concat and inifile wrote it.
    expect(JSON.parse(node.read('target/release.json'))).toMatchObject({ label: environment });
    expect(node.read('target/motd')).toContain('Managed by Puppet\n');
    expect(node.read('target/app.ini')).toMatch(/^port ?= ?8080$/m);
  }
}
