// Building the site with each pipeline, in turns.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { Samples } from '../lib/measure.js';
import { PIPELINES } from '../lib/pipelines.js';
import { serveSite } from '../lib/site.js';
import { checkTarballs } from '../lib/trees.js';

const STEPS = { cold: 'Cold', unchanged: 'Unchanged', oneLine: 'One line' };
/** Past this, the peers take minutes for each build. */
const MANY_ENVIRONMENTS = 20;

export const programs = ({ pipelines }) => ['g10k', 'r10k'].filter((name) => pipelines.includes(name));

async function takeTurns({ directory, key, progress }, site, names, runs) {
  const samples = new Samples();
  const started = new Map();
  for (let run = 1; run <= runs; run += 1) {
    for (const step of Object.keys(STEPS)) {
      if (step === 'oneLine') await site.changeOneLine();
      for (const name of names.filter((name) => name !== 'r10k' || run === 1)) {
        progress(`${site.environments} environments, run ${run} of ${runs}: ${step}, ${name}`);
        if (step === 'cold') {
          rmSync(join(directory, name), { recursive: true, force: true });
          started.set(name, PIPELINES[name].start(join(directory, name), site, key));
        }
        samples.add(`${step} ${name}`, await started.get(name).build());
      }
    }
    if (run === 1) {
      progress('comparing the tarballs');
      await checkTarballs(started, site);
    }
  }
  for (const name of names) rmSync(join(directory, name), { recursive: true, force: true });
  return samples;
}

/** An object with one key for each step, such as `coldSeconds`. */
function byStep(ending, valueOf) {
  return Object.fromEntries(Object.keys(STEPS).map((step) => [step + ending, valueOf(step)]));
}

function* tables(results, { modules }) {
  const row = ({ environments, name }, figures) => ({
    environments,
    pipeline: PIPELINES[name].title,
    ...figures,
  });
  const columns = (ending, others) => ({
    environments: 'Environments',
    pipeline: 'Pipeline',
    ...byStep(ending, (step) => STEPS[step]),
    ...others,
  });
  const seconds = ({ of }, figure) => byStep('Seconds', (step) => of(step)[figure]);
  yield {
    title: 'Builds: CPU seconds, size and memory',
    columns: columns('Seconds', { sizeMiB: 'Tarball, MiB', peakMiB: 'Peak MiB' }),
    rows: results.map((result) =>
      row(result, {
        ...seconds(result, 'cpuSeconds'),
        sizeMiB: result.of('cold').sizeMiB,
        peakMiB: Math.max(...Object.keys(STEPS).map((step) => result.of(step).peakMiB)),
      }),
    ),
    note: `The site has ${modules} modules. For each size, the tarballs hold the same tree, with the changed line.`,
  };
  yield {
    title: 'Builds: seconds of waiting',
    columns: columns('Seconds'),
    rows: results.map((result) => row(result, seconds(result, 'wallSeconds'))),
  };
  const rows = results.flatMap((ours) => {
    const g10k = results.find(
      ({ name, environments }) => name === 'g10k' && environments === ours.environments,
    );
    if (g10k === undefined || PIPELINES[ours.name].peer) return [];
    const ratio = (step, figure) => g10k.of(step)[figure] / ours.of(step)[figure];
    return [
      row(ours, {
        ...byStep('Ratio', (step) => ratio(step, 'cpuSeconds')),
        sizeRatio: ratio('cold', 'sizeMiB'),
      }),
    ];
  });
  if (rows.length === 0) return;
  yield {
    title: 'Builds: how many times less CPU time and size than g10k + tar + gzip',
    columns: columns('Ratio', { sizeRatio: 'Tarball' }),
    rows,
  };
}

export async function* run(context, options) {
  const results = [];
  for (const environments of options.environments) {
    const many = environments > MANY_ENVIRONMENTS;
    const names = options.pipelines.filter((name) => name !== 'r10k' || !many || options.everything);
    if (names.length === 0) continue;
    const directory = join(context.directory, `site-${environments}`);
    const site = await serveSite(directory, context.cleanUps, { modules: options.modules, environments });
    const samples = await takeTurns(context, site, names, options.runs ?? (many ? 1 : 3));
    for (const name of names)
      results.push({ environments, name, of: (step) => samples.medians(`${step} ${name}`) });
  }
  yield* tables(results, options);
}
