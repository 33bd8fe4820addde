// Building the site with each pipeline, in turns.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { Samples, check, judge, ratios } from '../lib/measure.js';
import { PIPELINES } from '../lib/pipelines.js';
import { makeSite } from '../lib/site.js';
import { checkCurrent, checkSame, listTarball } from '../lib/trees.js';

const STEPS = ['cold', 'unchanged', 'one line'];
/** Must and aim, by number of environments, for symbolic links against g10k. */
const TARGETS = {
  10: { cold: [5, 8], unchanged: [10, 20], 'one line': [10, 20], size: [6, 8] },
  100: { cold: [30, 50], 'one line': [60, 120], size: [30, 50] },
};
/** Past this, the peers take minutes for each build. */
const MANY_ENVIRONMENTS = 20;

export const programs = ({ pipelines }) => ['g10k', 'r10k'].filter((name) => pipelines.includes(name));

async function takeTurns({ directory, key, progress }, site, names, runs) {
  const samples = new Samples();
  const started = new Map();
  for (let run = 1; run <= runs; run += 1) {
    for (const step of STEPS) {
      if (step === 'one line') await site.changeOneLine();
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

async function checkTarballs(started, site) {
  let first;
  for (const [name, pipeline] of started) {
    const listing = await listTarball(await pipeline.tarball());
    const found = new Set([...listing.keys()].map((path) => path.slice(0, path.indexOf('/')))).size;
    check(found === site.environments, `the tarball of ${name} has ${found} environments`);
    await checkCurrent(`the tarball of ${name}`, listing, site);
    if (first !== undefined) checkSame(first, [name, listing]);
    first ??= [name, listing];
  }
}

function comparison(samples, ours, peer, targets) {
  const both = (step) => [samples.medians(`${step} ${peer}`), samples.medians(`${step} ${ours}`)];
  const row = (work, figures, judged) => ({
    pipeline: ours,
    work,
    ...figures,
    ...judge(judged, targets[work]),
  });
  const [theirs, own] = both('cold');
  const sizeRatio = theirs.sizeMiB / own.sizeMiB;
  const timed = STEPS.map((step) => [step, ratios(...both(step))]);
  return [
    ...timed.map(([step, figures]) => row(step, { ...figures, sizeRatio: undefined }, figures.cpuRatio)),
    row('size', { sizeRatio }, sizeRatio),
  ];
}

export async function* run(context, options) {
  for (const environments of options.environments) {
    const many = environments > MANY_ENVIRONMENTS;
    const names = options.pipelines.filter((name) => name !== 'r10k' || !many || options.everything);
    if (names.length === 0) continue;
    const runs = options.runs ?? (many ? 1 : 3);
    const site = await makeSite(join(context.directory, `site-${environments}`), {
      ...options,
      environments,
    });
    const samples = await takeTurns(context, site, names, runs);
    yield {
      title: `Building ${environments} environments of ${options.modules} modules`,
      rows: STEPS.flatMap((work) =>
        names.map((name) => ({
          work,
          pipeline: PIPELINES[name].title,
          ...samples.medians(`${work} ${name}`),
        })),
      ),
      note: [
        runs === 1
          ? 'One run.'
          : `Medians of ${runs} runs${names.includes('r10k') ? '; r10k ran once' : ''}.`,
        names.length > 1 ? 'The tarballs hold the same tree, with the changed line.' : '',
        names.length < options.pipelines.length
          ? 'r10k takes half an hour at 100: --everything adds it.'
          : '',
      ]
        .filter(Boolean)
        .join(' '),
    };
    const ours = names.filter((name) => !PIPELINES[name].peer);
    for (const peer of names.filter((name) => PIPELINES[name].peer && ours.length > 0)) {
      const targets = (name) =>
        (name !== 'hard' && peer === 'g10k' && options.standard && TARGETS[environments]) || {};
      yield {
        title: `${environments} environments: how many times less than ${peer}`,
        rows: ours.flatMap((name) => comparison(samples, name, peer, targets(name))),
      };
    }
  }
}
