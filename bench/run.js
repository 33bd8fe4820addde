// npm run bench. docs/figures.md has the figures.
// The tools take turns within a run, and must all make the same tree. The servers' CPU time and memory are not counted.
// The site's histories are short, so the cost of a long clone is not represented.
import { mkdirSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { ensurePrograms } from '../scripts/lib/programs.js';
import { main, outputOf, run, say } from '../scripts/lib/run.js';
import { makeKey } from './lib/machines.js';
import { isolate } from './lib/measure.js';
import { parseOptions } from './lib/options.js';
import { formatTable } from './lib/tables.js';

function describeMachine(work) {
  return {
    processor: cpus()[0]?.model,
    cores: availableParallelism(),
    load: Number(loadavg()[0].toFixed(1)),
    node: process.version,
    fileSystem: outputOf('df', ['--output=fstype', work]).trim().split('\n').at(-1),
  };
}

async function runSections(sections, options, work, cleanUps) {
  const machine = describeMachine(work);
  const print = (text) => options.json || console.log(`${text}\n`);
  const { processor, cores, load, node, fileSystem } = machine;
  print(`${processor}, ${cores} cores, load ${load}; Node ${node}; working on ${fileSystem} in ${tmpdir()}.`);
  const key = await makeKey(join(work, 'key'));
  const tables = [];
  for (const [section, module] of sections) {
    const directory = join(work, section);
    mkdirSync(directory);
    const progress = (text) => say(`${section}: ${text}`);
    for await (const table of module.run({ directory, key, cleanUps, progress }, options)) {
      tables.push({ section, ...table });
      print(formatTable(table));
    }
    for (const cleanUp of cleanUps.splice(0)) cleanUp();
    rmSync(directory, { recursive: true, maxRetries: 5 });
  }
  if (options.json) console.log(JSON.stringify({ machine, options, tables }, null, 2));
}

await main(async () => {
  const options = parseOptions(process.argv.slice(2));
  if (options === undefined) return;
  run(process.execPath, ['scripts/compile.js']);
  const sections = [];
  for (const name of options.sections) sections.push([name, await import(`./sections/${name}.js`)]);
  const needed = sections.flatMap(([, { programs }]) => programs(options));
  ensurePrograms([...new Set(['git', 'tar', 'flock', 'time', ...needed])]);
  isolate();

  const work = realpathSync(mkdtempSync(join(tmpdir(), 'pupistry-bench-')));
  const cleanUps = [];
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
  process.on('exit', () => {
    for (const cleanUp of cleanUps) cleanUp();
    rmSync(work, { recursive: true, force: true, maxRetries: 5 });
  });
  try {
    await runSections(sections, options, work, cleanUps);
  } finally {
    for (const cleanUp of cleanUps.splice(0)) cleanUp();
  }
});
