// Every process's peak memory, with one very large file in a module.
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { startCountedBucket } from '../lib/bucket.js';
import { fleetNode, s3Store, workstation } from '../lib/machines.js';
import { MiB, check, run as runProgram } from '../lib/measure.js';
import { serveSite } from '../lib/site.js';

export const programs = () => ['minio'];

function* randomMebibytes(count) {
  for (let n = 0; n < count; n += 1) yield randomBytes(MiB);
}

/** Puts a git on PATH that notes the peak of each run, its own children included. */
async function watchGit(directory) {
  const [bin, log] = [join(directory, 'bin'), join(directory, 'git-peaks.txt')];
  const [time, git] = (await runProgram(['sh', '-c', 'which time git'])).trim().split('\n');
  const quoted = (text) => `'${text.replaceAll("'", `'\\''`)}'`;
  // A build ends its readers with SIGTERM, which time has to outlive and git must not.
  const timed = [time, '--quiet', '--append', '-f', '%M', '-o', log];
  const command = [...timed, 'env', '--default-signal=TERM', git].map(quoted).join(' ');
  mkdirSync(bin);
  writeFileSync(join(bin, 'git'), `#!/bin/sh\ntrap '' TERM\nexec ${command} "$@"\n`, { mode: 0o755 });
  writeFileSync(log, '');
  return {
    PATH: `${bin}${delimiter}${process.env.PATH}`,
    takePeakMiB() {
      const peaks = readFileSync(log, 'utf8').match(/^\d+$/gm);
      writeFileSync(log, '');
      return peaks === null ? undefined : Math.max(...peaks) / 1024;
    },
  };
}

export async function* run({ directory, key, cleanUps, progress }, { modules, largeMiB }) {
  const site = await serveSite(join(directory, 'site'), cleanUps, { modules, environments: 1 });
  const store = s3Store(await startCountedBucket(directory, cleanUps), 'direct', 'large');
  const git = await watchGit(directory);
  const machine = workstation(join(directory, 'workstation'), { site, key, store });
  const node = fleetNode(join(directory, 'node'), { store, key });
  for (const command of ['build', 'push']) await machine.run([command]);
  progress(`committing ${largeMiB} MiB`);
  const size = largeMiB * MiB;
  await site.addModule('large', [{ path: 'files/large.bin', size, chunks: randomMebibytes(largeMiB) }]);

  const rows = [];
  async function step(command, where, ...args) {
    progress(command);
    const { cpuSeconds, peakMiB } = await where.run(args, { PATH: git.PATH });
    rows.push({ command, cpuSeconds, peakMiB, gitPeakMiB: git.takePeakMiB() });
  }
  await step('build', machine, 'build');
  await step('diff', machine, 'diff');
  await step('push', machine, 'push');
  await step('apply', node, 'apply');
  check(
    statSync(join(node.tree, 'modules/large/files/large.bin')).size === size,
    'the file was not installed',
  );
  await step('apply --force', node, 'apply', '--force');
  await site.changeOneLine();
  await step('build, one line', machine, 'build');
  await step('push, one line', machine, 'push');
  await step('apply, one line', node, 'apply');
  yield {
    title: `A large file: ${largeMiB} MiB`,
    columns: {
      command: 'Command',
      cpuSeconds: 'CPU seconds',
      peakMiB: 'Peak MiB',
      gitPeakMiB: "Git's peak MiB",
    },
    rows,
  };
}
