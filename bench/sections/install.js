// A node's first install, against what the gem does with its own tarball.
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { startCountedBucket } from '../lib/bucket.js';
import { directoryStore, fleetNode, s3Store, workstation } from '../lib/machines.js';
import { Samples, judge, measure, ratios, run as runProgram } from '../lib/measure.js';
import { PIPELINES } from '../lib/pipelines.js';
import { makeSite } from '../lib/site.js';
import { checkCurrent, checkSame, listEnvironment } from '../lib/trees.js';

const TARGET = [3, 10];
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
  const site = await makeSite(join(directory, 'site'), { modules, environments });
  const bucket = await startCountedBucket(directory, cleanUps);
  const stores = {
    S3: s3Store(bucket, 'direct', 'install'),
    'a directory': directoryStore(join(directory, 'store')),
  };
  async function publish() {
    for (const store of Object.values(stores)) {
      const machine = workstation(join(directory, 'workstation'), { site, key, store });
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
    for (const [name, store] of Object.entries(stores)) {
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
    title: `Installing on a node, from a site of ${environments} environments`,
    rows: [...samples.keys()].map((work) => {
      const own = samples.medians(work);
      if (work === GEM) return { work, ...own };
      const less = ratios(samples.medians(GEM), own);
      const judged = work.startsWith('First') && options.standard && environments === 10;
      return { work, ...own, ...less, ...judge(less.cpuRatio, judged ? TARGET : undefined) };
    }),
    note:
      'Ours is the whole of `pupistry apply`: start-up, download (S3 is MinIO on loopback), signature and digests,\n' +
      "one environment unpacked and synced, and `true` as Puppet. The gem's is every environment unpacked and copied,\n" +
      "with no Ruby, download, signature or sync. Both gave the same tree. Ratios are the gem's over ours.",
  };
}
