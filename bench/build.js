// Builds a site with Pupistry and with g10k + tar + gzip, in turns, and prints what each cost.
// Needs g10k and GNU time. The site is copied where it is changed, and is left as it was.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const USAGE =
  'Usage: node bench/build.js SITE [--runs N] [--links symbolic|hard] [--alone]\nSITE holds control.git.';
const BIN = fileURLToPath(new URL('../bin/run.js', import.meta.url));
const STEPS = ['cold', 'unchanged', 'one line'];
const MiB = 1024 * 1024;

function pupistry(control, links) {
  return {
    name: 'pupistry',
    prepare(directory) {
      const settings = { general: { app_cache: 'cache' }, build: { puppetcode: control, links } };
      writeFileSync(join(directory, 'settings.yaml'), JSON.stringify(settings), { mode: 0o600 });
    },
    command: [process.execPath, BIN, 'build', '--config', 'settings.yaml', '--json'],
    size: (_, output) => JSON.parse(output).tarball.length,
  };
}

function g10k(control) {
  return {
    name: 'g10k + tar + gzip',
    prepare(directory) {
      const sources = { site: { remote: control, basedir: join(directory, 'puppetcode') } };
      writeFileSync(
        join(directory, 'g10k.yaml'),
        JSON.stringify({ cachedir: join(directory, 'cache'), sources }),
      );
    },
    command: ['sh', '-c', 'g10k -config g10k.yaml && tar -c puppetcode | gzip > artifact.tar.gz'],
    size: (directory) => statSync(join(directory, 'artifact.tar.gz')).size,
  };
}

/** CPU includes children. Peak memory is that of the largest single process. */
function measure(tool, directory) {
  const report = join(directory, 'time');
  const args = ['-f', '%U %S %e %M', '-o', report, ...tool.command];
  const run = spawnSync('/usr/bin/time', args, { cwd: directory, encoding: 'utf8', maxBuffer: 256 * MiB });
  if (run.status !== 0)
    throw new Error(`${tool.name} failed: ${run.error?.message ?? run.stderr + run.stdout}`);
  const [user, system, wall, peak] = readFileSync(report, 'utf8').trim().split(' ').map(Number);
  return { cpu: user + system, wall, peak: peak / 1024, size: tool.size(directory, run.stdout) / MiB };
}

function git(...args) {
  execFileSync('git', ['-c', 'user.name=Bench', '-c', 'user.email=bench@example.invalid', ...args], {
    stdio: 'pipe',
  });
}

function changeOneLine(clone, run) {
  writeFileSync(join(clone, 'hieradata/common.yaml'), `bench::run: ${run}\n`, { flag: 'a' });
  git('-C', clone, 'commit', '--all', '--message', 'Change one line');
  git('-C', clone, 'push');
}

function compare(site, work, { runs, links, alone }) {
  const [control, clone] = [join(work, 'control.git'), join(work, 'clone')];
  git('clone', '--mirror', join(site, 'control.git'), control);
  git('clone', control, clone);
  const tools = [pupistry(`file://${control}`, links), ...(alone ? [] : [g10k(`file://${control}`)])];
  const samples = [];
  for (let run = 1; run <= runs; run += 1) {
    for (const step of STEPS) {
      if (step === 'one line') changeOneLine(clone, run);
      for (const [position, tool] of tools.entries()) {
        const directory = join(work, `tool-${position}`);
        if (step === 'cold') {
          rmSync(directory, { recursive: true, force: true });
          mkdirSync(directory);
          tool.prepare(directory);
        }
        process.stderr.write(`Run ${run} of ${runs}: ${step}, ${tool.name}\n`);
        samples.push({ step, tool: tool.name, ...measure(tool, directory) });
      }
    }
  }
  return { samples, names: tools.map(({ name }) => name) };
}

function median(values) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}

function printTable({ samples, names }) {
  const row = (...cells) => console.log(`| ${cells.join(' | ')} |`);
  row('Work', 'Tool', 'CPU s', 'Wall s', 'Peak MiB', 'Size MiB');
  row(...Array(6).fill('---'));
  for (const step of STEPS) {
    const [ours, theirs] = names.map((name) => {
      const own = samples.filter((sample) => sample.step === step && sample.tool === name);
      const figures = ['cpu', 'wall', 'peak', 'size'].map((figure) =>
        median(own.map((sample) => sample[figure])),
      );
      row(step, name, ...figures.map((figure) => figure.toFixed(2)));
      return figures;
    });
    if (theirs) row(step, 'theirs / ours', ...theirs.map((figure, n) => `${(figure / ours[n]).toFixed(1)}×`));
  }
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '3' },
    links: { type: 'string', default: 'symbolic' },
    alone: { type: 'boolean', default: false },
  },
});
if (
  positionals.length !== 1 ||
  !existsSync(join(positionals[0], 'control.git')) ||
  !/^[1-9]\d*$/.test(values.runs)
) {
  console.error(USAGE);
  process.exit(2);
}
const work = mkdtempSync(join(tmpdir(), 'pupistry-bench-'));
try {
  printTable(compare(resolve(positionals[0]), work, { ...values, runs: Number(values.runs) }));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(work, { recursive: true, force: true });
}
