// What a user of a git server waits for: Pupistry as `setup` leaves it, in turns with g10k, through each kind of server.
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { PUPISTRY } from '../lib/machines.js';
import { Samples, run as runProgram } from '../lib/measure.js';
import { PIPELINES } from '../lib/pipelines.js';
import { openSite, writeSite } from '../lib/site.js';
import { TRANSPORTS } from '../lib/transports.js';
import { checkTarballs } from '../lib/trees.js';

const [OURS, PEER] = ['symbolic', 'g10k'];
const STEPS = { cold: 'Cold', unchanged: 'Unchanged', oneLine: 'One line', locked: 'One line, with a lock' };

export const programs = ({ transports }) => [
  'g10k',
  ...transports.flatMap((name) => TRANSPORTS[name].programs),
];

async function takeTurns({ directory, key, progress }, site, runs) {
  const samples = new Samples();
  const started = new Map();
  async function buildWithBoth(step, run) {
    for (const [name, pipeline] of started) {
      progress(`${site.title}, run ${run} of ${runs}: ${step}, ${name}`);
      const before = site.connections();
      samples.add(`${step} ${name}`, {
        ...(await pipeline.build()),
        connections: site.connections() - before,
      });
    }
  }
  for (let run = 1; run <= runs; run += 1) {
    for (const name of [OURS, PEER]) {
      rmSync(join(directory, name), { recursive: true, force: true });
      started.set(name, PIPELINES[name].start(join(directory, name), site, key));
    }
    await buildWithBoth('cold', run);
    await buildWithBoth('unchanged', run);
    await site.changeOneLine();
    await buildWithBoth('oneLine', run);
  }
  await checkTarballs(started, site);

  progress(`${site.title}: locking`);
  const lock = [...PUPISTRY, 'lock', '--config', join(directory, OURS, 'settings.yaml')];
  await site.lockBranches((cwd) => runProgram(lock, { cwd, env: site.env }));
  await buildWithBoth('first with the lock', 1);
  for (let run = 1; run <= runs; run += 1) {
    await site.changeOneLine();
    await buildWithBoth('locked', run);
  }
  await checkTarballs(started, site);
  return samples;
}

export async function* run(context, { transports, modules, environments: [environments], runs = 3 }) {
  const rows = [];
  for (const name of transports) {
    const { title, start } = TRANSPORTS[name];
    const directory = join(context.directory, name);
    mkdirSync(directory);
    const server = await start(directory, context.cleanUps);
    await writeSite(directory, server.base, { modules, environments });
    const site = { ...openSite(directory, server.base), ...server, title, environments };
    const samples = await takeTurns({ ...context, directory }, site, runs);
    for (const [step, build] of Object.entries(STEPS)) {
      const [ours, peer] = [OURS, PEER].map((pipeline) => samples.medians(`${step} ${pipeline}`));
      rows.push({
        server: title,
        build,
        ...ours,
        peerWallSeconds: peer.wallSeconds,
        wallRatio: peer.wallSeconds / ours.wallSeconds,
        peerConnections: peer.connections,
        peerCpuSeconds: peer.cpuSeconds,
        cpuRatio: peer.cpuSeconds / ours.cpuSeconds,
      });
    }
  }
  const peer = PIPELINES[PEER].title;
  yield {
    title: 'Through a git server: seconds of waiting',
    columns: {
      server: 'Server',
      build: 'Build',
      wallSeconds: 'Pupistry',
      peerWallSeconds: peer,
      wallRatio: 'Times less',
      connections: 'Connections',
      peerConnections: "g10k's connections",
    },
    rows,
    note: `The site has ${modules} modules and ${environments} environments. Over SSH, each connection is a login.`,
  };
  yield {
    title: 'Through a git server: CPU seconds and memory',
    columns: {
      server: 'Server',
      build: 'Build',
      cpuSeconds: 'Pupistry',
      peerCpuSeconds: peer,
      cpuRatio: 'Times less',
      peakMiB: "Pupistry's peak MiB",
    },
    rows,
  };
}
