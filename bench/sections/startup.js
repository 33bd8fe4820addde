// What commands with nothing to do cost, against a Node that does nothing.
import { join } from 'node:path';
import { startCountedBucket } from '../lib/bucket.js';
import { AGENT, PUPISTRY, directoryStore, fleetNode, s3Store, workstation } from '../lib/machines.js';
import { Samples, check, measure } from '../lib/measure.js';
import { serveSite } from '../lib/site.js';

/** GNU time counts in hundredths of a second, so a sample is several starts. */
const STARTS = 10;
const REPEAT = `for n in $(seq ${STARTS}); do "$@"; done`;

export const programs = () => ['minio'];

export async function* run({ directory, key, cleanUps, progress }, { runs = 3, modules }) {
  const site = await serveSite(join(directory, 'site'), cleanUps, { modules, environments: 1 });
  const bucket = await startCountedBucket(directory, cleanUps);
  const stores = {
    'a directory': directoryStore(join(directory, 'store')),
    S3: s3Store(bucket, 'direct', 'idle'),
  };
  const commands = [
    ['node -e 0', directory, [process.execPath, '-e', '0']],
    ['pupistry --version, from the package', directory, [...PUPISTRY, '--version']],
    ['pupistry --version, from the single file', directory, [...AGENT, '--version']],
  ];
  for (const [name, store] of Object.entries(stores)) {
    const machine = workstation(join(directory, 'workstation'), { site, key, store });
    for (const command of ['build', 'push']) await machine.run([command]);
    const node = fleetNode(join(directory, name), { store, key });
    await node.run(['apply']);
    const { outcome } = JSON.parse((await node.run(['apply', '--minimal', '--json'])).output);
    check(outcome === 'unchanged', `a second apply --minimal was ${outcome}`);
    commands.push([`Idle apply --minimal, ${name}`, node.directory, [...AGENT, 'apply', '--minimal']]);
  }

  const samples = new Samples();
  for (let run = 1; run <= runs; run += 1) {
    progress(`run ${run} of ${runs}`);
    for (const [name, cwd, command] of commands) {
      samples.add(name, await measure(['sh', '-e', '-c', REPEAT, 'sh', ...command], { cwd }));
    }
  }
  yield {
    title: 'On a node: starting up',
    columns: { command: 'Command', cpuMs: 'CPU ms', wallMs: 'Waiting, ms', peakMiB: 'Peak MiB' },
    rows: commands.map(([command]) => {
      const { cpuSeconds, wallSeconds, peakMiB } = samples.medians(command);
      const [cpuMs, wallMs] = [cpuSeconds, wallSeconds].map((seconds) => (1000 * seconds) / STARTS);
      return { command, cpuMs, wallMs, peakMiB };
    }),
  };
}
