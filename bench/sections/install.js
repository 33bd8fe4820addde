// A node's first install, against what the gem does with its own tarball.
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { startCountedBucket } from '../lib/bucket.js';
import { directoryStore, fleetNode, s3Store, workstation } from '../lib/machines.js';
import { Samples, measure, run as runProgram } from '../lib/measure.js';
import { PIPELINES } from '../lib/pipelines.js';
import { serveSite } from '../lib/site.js';
import { checkCurrent, checkSame, listEnvironment } from '../lib/trees.js';

const GEM = "The gem's tar xzf and cp -r";
const GEM_SCRIPT = 'mkdir unpacked code; tar -xzf "$0" -C unpacked; cp -r unpacked/puppetcode/. code';

export const programs = () => ['g10k', 'minio'];

async function installAsGem(directory, tarball) {
  mkdirSync(directory, { recursive: true });
  const sample = await measure(['sh', '-e', '-c', GEM_SCRIPT, tarball], { cwd: directory });
  return { sample, listing: listEnvironment(join(directory, 'code/master')) };
}

export async function* run({ directory, key, cleanUps, progress }, options) {
  const {
    runs = 3,
    modules,
    environments: [environments],
  } = options;
  const site = await serveSite(join(directory, 'site'), cleanUps, { modules, environments });
  const bucket = await startCountedBucket(directory, cleanUps);
  const stores = {
    S3: { store: s3Store(bucket, 'direct', 'symbolic') },
    'S3, hard links': { store: s3Store(bucket, 'direct', 'hard'), links: 'hard' },
    'a directory': { store: directoryStore(join(directory, 'store')) },
  };
  async function publish() {
    for (const publishing of Object.values(stores)) {
      const machine = workstation(join(directory, 'workstation'), { site, key, ...publishing });
      for (const command of ['build', 'push']) await machine.run([command]);
    }
  }
  const peer = PIPELINES.g10k.start(join(directory, 'g10k'), site);
  progress('publishing');
  await peer.build();
  await publish();

  const samples = new Samples();
  const nodes = new Map();
  for (let run = 1; run <= runs; run += 1) {
    progress(`run ${run} of ${runs}`);
    rmSync(join(directory, 'nodes'), { recursive: true, force: true });
    const gem = await installAsGem(join(directory, 'nodes/gem'), peer.tarball());
    samples.add(GEM, gem.sample);
    for (const [name, { store }] of Object.entries(stores)) {
      // The gem syncs nothing, and what it left unwritten must not be charged to the next in turn.
      await runProgram(['sync', '-f', directory]);
      nodes.set(name, fleetNode(join(directory, 'nodes', name), { store, key }));
      samples.add(`First install from ${name}`, await nodes.get(name).run(['apply']));
      checkSame([GEM, gem.listing], [`apply from ${name}`, listEnvironment(nodes.get(name).tree)]);
    }
  }
  for (let run = 1; run <= runs; run += 1) {
    progress(`update ${run} of ${runs}`);
    await site.changeOneLine();
    await publish();
    for (const [name, node] of nodes) {
      samples.add(`One-line update from ${name}`, await node.run(['apply']));
      await checkCurrent(`apply from ${name}`, listEnvironment(node.tree), site);
    }
  }

  yield {
    title: 'On a node: installing',
    columns: {
      work: 'Work',
      cpuSeconds: 'CPU seconds',
      peakMiB: 'Peak MiB',
      cpuRatio: 'Times less CPU than the gem',
    },
    rows: [...samples.keys()].map((work) => {
      const own = samples.medians(work);
      return {
        work,
        ...own,
        cpuRatio: work === GEM ? undefined : samples.medians(GEM).cpuSeconds / own.cpuSeconds,
      };
    }),
    note: `The site has ${modules} modules and ${environments} environments. Every install gave the same tree.`,
  };
}
