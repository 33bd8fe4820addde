import { execFile, spawnSync } from 'node:child_process';
import { chmodSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { bundleOf } from '../support/compiled.js';
import { scratch, writeFiles } from '../support/scratch.js';

const ROOT = packageFile('');

test('the demo shares between two nodes, stops a bad release, and leaves nothing in the home or the temporary directory', async () => {
  const places = { HOME: scratch(), TMPDIR: scratch() };
  const { stdout } = await promisify(execFile)(process.execPath, [join(ROOT, 'scripts/demo.js')], {
    env: { ...process.env, ...places },
  });
  expect(stdout).toContain('app1 has collected the address 10.0.0.5 from db1');
  expect(stdout).toContain('The bad release failed on app1');
  expect(Object.values(places).flatMap((place) => readdirSync(place))).toEqual([]);
});

/** Asks for programs on a machine that has only these scripts on its PATH. */
function ensurePrograms(programs: string[], scripts: Record<string, string>) {
  const bin = scratch();
  for (const [name, text] of Object.entries(scripts)) {
    writeFiles(bin, { [name]: `#!/bin/sh\n${text}\n` });
    chmodSync(join(bin, name), 0o755);
  }
  const library = (name: string) => JSON.stringify(pathToFileURL(join(ROOT, 'scripts/lib', name)));
  const script = `
    import { ensurePrograms } from ${library('programs.js')};
    import { main } from ${library('run.js')};
    await main(() => ensurePrograms(${JSON.stringify(programs)}));`;
  const options = { env: { PATH: bin, BIN: bin }, encoding: 'utf8' } as const;
  return { ...spawnSync(process.execPath, ['--input-type=module', '-e', script], options), bin };
}

test('with no installer, what is missing is named with its packages', () => {
  const { status, stderr } = ensurePrograms(['git', 'r10k', 'systemd-analyze'], { git: '' });
  expect(stderr).toContain(
    "missing:\n  r10k: Debian's r10k\n  systemd-analyze: Debian's systemd\nInstall them",
  );
  expect(status).toBe(1);
});

test('apt is asked for what is missing and no more, and that is said', () => {
  const { status, stderr, bin } = ensurePrograms(['git', 'r10k'], {
    git: '',
    sudo: 'shift; "$@"',
    env: 'shift; "$@"',
    'apt-get': 'echo "$@" > "$BIN/r10k"; /bin/chmod +x "$BIN/r10k"',
  });
  expect(stderr).toMatch(/^Installing with (sudo )?apt-get: r10k\n$/);
  expect(readFileSync(join(bin, 'r10k'), 'utf8')).toMatch(/ install .*--no-install-recommends r10k\n$/);
  expect(status).toBe(0);
});

test('what the benchmarks take from src/ is there', () => {
  const uses = readdirSync(join(ROOT, 'bench'))
    .filter((name) => name.endsWith('.js'))
    .flatMap((name) => [
      ...readFileSync(join(ROOT, 'bench', name), 'utf8').matchAll(
        /\{ (.*) \} = await importSource\(`([^`]*)`/g,
      ),
    ]);
  expect(uses).not.toEqual([]);
  for (const [, names, contents] of uses) {
    const { exports } = bundleOf({ stdin: { contents, resolveDir: join(ROOT, 'src') } });
    expect(exports).toEqual(expect.arrayContaining(names.split(', ')));
  }
});
