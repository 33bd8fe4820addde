import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { buildSync } from 'esbuild';
import { packageFile } from '../../src/basics/package-files.js';
import { testContext } from '../support/context.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { type Node, PLAIN, asNode, filesIn, installAsGem } from './support.js';

const BUNDLE = join(scratch(), 'interrupted-apply.cjs');

// Each kill needs a new process, and most of its time goes on starting.
beforeAll(() => {
  buildSync({
    entryPoints: [packageFile('test/agent/interrupted-apply.js')],
    outfile: BUNDLE,
    bundle: true,
    platform: 'node',
    mainFields: ['module', 'main'],
    external: ['@aws-sdk/*', '@smithy/*', 'openpgp', 'sshpk', 'age-encryption'],
    define: { 'import.meta.url': JSON.stringify(import.meta.url) },
  });
});

function filesOf(text: string) {
  return { 'manifests/site.pp': `# ${text}`, 'release.txt': text, 'modules/app/files/data': text };
}

function publish(site: Site, text: string) {
  const { 'modules/app/files/data': data, ...files } = filesOf(text);
  return site.publish({ master: { files, modules: { 'modules/app': { 'files/data': data } } } });
}

async function applyEach(site: Site, node: Node, texts: string[]) {
  for (const text of texts) {
    await publish(site, text);
    await node.apply();
  }
}

interface Scenario {
  name: string;
  kills: number;
  /** Brings the node to where it is before the run. */
  prepare(site: Site, node: Node): Promise<unknown>;
  /** What is published then, and what the node must end up on. */
  next: string;
  final: string;
  force?: boolean;
  /** The environment may be absent for a moment. */
  gap?: boolean;
}

const SCENARIOS: Scenario[] = [
  {
    name: 'a first install',
    kills: 30,
    prepare: async () => undefined,
    next: 'new',
    final: 'new',
    gap: true,
  },
  {
    name: 'an update that prunes',
    kills: 65,
    prepare: (site, node) => applyEach(site, node, ['older', 'old']),
    next: 'new',
    final: 'new',
  },
  {
    name: "taking over the gem's tree",
    kills: 45,
    prepare: async (_, node) => installAsGem(node.at(), { master: 'old', other: 'old' }),
    next: 'new',
    final: 'new',
    gap: true,
  },
  {
    name: 'a failure and its rollback',
    kills: 40,
    prepare: (site, node) => applyEach(site, node, ['old']),
    next: 'bad',
    final: 'old',
  },
  {
    name: 'a repair',
    kills: 20,
    async prepare(site, node) {
      await applyEach(site, node, ['old']);
      writeFiles(node.at('master'), { 'manifests/site.pp': 'edited' });
    },
    next: 'old',
    final: 'old',
    force: true,
  },
];

async function stage({ prepare, next, final, force = false, gap }: Scenario) {
  // Signatures are checked before anything is written, so leaving them out only makes each start quicker.
  const site = await newSite('directory', { general: { gpg_disable: true, trusted_keys: [] } });
  const sections = {
    general: { gpg_disable: true, store_path: site.main.settings.general.store_path },
    agent: { keep_releases: 2, rollback_on_failure: true },
  };
  const template = asNode(testContext(sections));
  await prepare(site, template);
  const treeOf = (node: Node) => (existsSync(node.at('master')) ? filesIn(node.at('master')) : null);
  const before = treeOf(template);
  writeFileSync(join(template.directory, 'machine'), template.installed() ?? '');
  await publish(site, next);
  const options = { ...PLAIN, minimal: true, force };

  function copy() {
    const directory = scratch();
    execFileSync('cp', ['-Rp', `${template.directory}/.`, directory]);
    return asNode(testContext(sections, directory));
  }

  function drive(mode: string, jobs: [Node, number][]) {
    const args = [
      packageFile('test/support/run-cached.cjs'),
      BUNDLE,
      mode,
      JSON.stringify(options),
      ...jobs.flatMap(([node, point]) => [node.file, `${point}`]),
    ];
    const { signal, stdout, stderr } = spawnSync(process.execPath, args, {
      env: process.env,
      encoding: 'utf8',
    });
    expect({ signal, stderr }).toEqual({ signal: mode === 'kill' ? 'SIGKILL' : null, stderr: '' });
    return JSON.parse(stdout || '[]') as { calls: string[]; exitCode: number; advice: string | null }[];
  }

  async function expectRecovery(node: Node, point: number) {
    const whole = [before, filesOf(next), ...(gap ? [null] : [])];
    expect(whole.map((tree) => ({ point, tree }))).toContainEqual({ point, tree: treeOf(node) });
    const { exitCode } = await node.apply(options);
    const machine = node.puppet.applied.at(-1) ?? readFileSync(join(node.directory, 'machine'), 'utf8');
    expect({ point, tree: treeOf(node), machine }).toEqual({ point, tree: filesOf(final), machine: final });
    expect(next === 'bad' ? [0, 4] : [0]).toContain(exitCode);
    expect(node.logged()).not.toContain('state was lost');
    expect(node.list()).toEqual(['.pupistry', 'master']);
    expect(readlinkSync(node.at('master'))).toBe('.pupistry/releases/live-master/master');
    expect(node.trees().length).toBeLessThanOrEqual(2);
    expect(Object.keys(filesIn(node.at('.pupistry'))).filter((path) => /tmp|^work/.test(path))).toEqual([]);
  }

  const [{ calls }] = drive('count', [[copy(), Infinity]]);
  return { calls, copy, drive, expectRecovery };
}

/** Renames are what others can see, so the moments around them come first. The rest are spread evenly. */
function choosePoints(calls: string[], count: number) {
  const all = [...calls.keys()];
  const spread = (points: number[], wanted: number) =>
    points.filter(
      (_, n) => Math.floor(((n + 1) * wanted) / points.length) > Math.floor((n * wanted) / points.length),
    );
  const critical = all.filter((n) => calls[n] === 'rename' || calls[n - 1] === 'rename');
  const first = spread(critical, Math.min(critical.length, Math.ceil(count * 0.75)));
  return [
    ...first,
    ...spread(
      all.filter((n) => !first.includes(n)),
      count - first.length,
    ),
  ];
}

describe.each(SCENARIOS)('$name', (scenario) => {
  test(`SIGKILL at ${scenario.kills} points leaves one whole tree, and the next run recovers`, async () => {
    const { calls, copy, drive, expectRecovery } = await stage(scenario);
    const points = process.env.PUPISTRY_TEST_EVERY_POINT
      ? [...calls.keys()]
      : choosePoints(calls, scenario.kills);
    expect(points.length).toBeGreaterThanOrEqual(scenario.kills);
    for (const point of points) {
      const node = copy();
      drive('kill', [[node, point]]);
      await expectRecovery(node, point);
    }
  }, 900_000);

  test('so does a disk that fills up part-way', async () => {
    const { calls, copy, drive, expectRecovery } = await stage(scenario);
    const points = [...calls.keys()].filter((n) => process.env.PUPISTRY_TEST_EVERY_POINT || n % 5 === 0);
    const jobs = points.map((point): [Node, number] => [copy(), point]);
    const results = drive('full', jobs);
    expect(results[0]).toMatchObject({ exitCode: 1, advice: expect.stringContaining('The disk is full') });
    for (const [node, point] of jobs) await expectRecovery(node, point);
  }, 900_000);
});
