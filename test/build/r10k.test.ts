import { spawnSync } from 'node:child_process';
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { scratch } from '../support/scratch.js';
import { builder, snapshot } from './fixture.js';
import { randomSite } from './random-site.js';

// For a longer search: PUPISTRY_TEST_SEEDS=200 npm run jest -- test/build/r10k
const SEEDS = Array.from({ length: Number(process.env.PUPISTRY_TEST_SEEDS ?? 3) }, (_, n) => n + 1);
const NOT_COMPARED = /(^|\/)\.git$|^\.r10k-deploy\.json$/;

process.umask(0o022);

/** From an empty cache, so that r10k sees moved tags. */
function deployWithR10k(remote: string, excludeSpec: boolean) {
  const home = scratch();
  const basedir = join(home, 'environments');
  const settings = {
    cachedir: join(home, 'cache'),
    deploy: { exclude_spec: excludeSpec },
    sources: { site: { remote, basedir } },
  };
  writeFileSync(join(home, 'r10k.yaml'), JSON.stringify(settings));
  writeFileSync(
    join(home, '.gitconfig'),
    '[filter "lfs"]\nprocess = git-lfs filter-process\nrequired = true\n',
  );
  const { status, stderr, error } = spawnSync(
    'r10k',
    ['deploy', 'environment', '--modules', '--config', 'r10k.yaml'],
    {
      cwd: home,
      env: { ...process.env, HOME: home, GIT_CONFIG_GLOBAL: join(home, '.gitconfig'), LC_ALL: 'C.UTF-8' },
      encoding: 'utf8',
    },
  );
  if (status !== 0) throw new Error(`r10k failed: ${error?.message ?? stderr}`);
  return basedir;
}

function deployRecord(environment: string) {
  const { name, signature, deploy_success, module_deploys } = JSON.parse(
    readFileSync(join(environment, '.r10k-deploy.json'), 'utf8'),
  );
  const modules = module_deploys
    .map((module: { name: string; sha: string }) => `${module.name} ${module.sha}`)
    .sort();
  return { name, signature, deploy_success, modules };
}

test.each(SEEDS)(
  'site %i deploys as with r10k, in both layouts and on a node, before and after a rewrite',
  async (seed) => {
    const { control, rewrite } = randomSite(seed);
    const workstation = scratch();
    for (const excludeSpec of [seed % 2 === 0, seed % 2 !== 0]) {
      rewrite();
      const deployed = deployWithR10k(control.path, excludeSpec);
      for (const links of ['hard', 'symbolic']) {
        const site = builder(control, { links, exclude_spec: excludeSpec, lfs: true }, {}, workstation);
        const names = (await site.build()).environments.map(({ name }) => name);
        expect(names).toEqual(readdirSync(deployed).sort());
        const untarred = await site.untarred();
        for (const name of names) {
          for (const ours of [join(untarred, name), await site.onNode(name)]) {
            expect(snapshot(ours, NOT_COMPARED)).toEqual(snapshot(join(deployed, name), NOT_COMPARED));
            expect(deployRecord(ours)).toEqual(deployRecord(join(deployed, name)));
          }
        }
      }
    }
  },
);
