// Seeded sites on a loopback Forge, resolved by Debian's librarian-puppet and by `lock --dependencies`.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { lockModules } from '../../../src/build/lock/lock.js';
import { testContext } from '../../support/context.js';
import { startForge } from '../../support/forge.js';
import { gitRepo } from '../../support/git.js';
import { scratch, writeFiles } from '../../support/scratch.js';
import { type Forge, type Needs, metadataOf, publish } from './support.js';

const SEED = Number(process.env.PUPISTRY_SEED ?? 18);
const SITES = Number(process.env.PUPISTRY_SITES ?? 80);
const NAMES = ['a', 'b', 'c', 'd', 'e', 'f'];
const VERSIONS = ['1.0.0', '1.2.0', '1.10.0', '2.0.0', '2.1.3', '3.0.0'];
/** Each with the versions that it allows, so that the search below needs no code of either side. */
const RANGES: [string, string[]][] = [
  ['>= 1.0.0', VERSIONS],
  ['>= 1.0.0 < 4.0.0', VERSIONS],
  ['>= 1.2.0 < 3.0.0', VERSIONS.slice(1, 5)],
  ['>=1.10.0', VERSIONS.slice(2)],
  ['> 1.2', VERSIONS.slice(2)],
  ['<= 2', VERSIONS.slice(0, 4)],
  ['< 3.0.0', VERSIONS.slice(0, 5)],
  ['1.x', VERSIONS.slice(0, 3)],
  ['2.x', VERSIONS.slice(3, 5)],
  ['~> 1.2', VERSIONS.slice(1, 3)],
  ['~> 2.1.0', ['2.1.3']],
  ['2.0.0', ['2.0.0']],
];

type Versions = Record<string, string>;

function randomSite(forge: Forge, number: number) {
  let draws = 0;
  const below = (limit: number) =>
    createHash('sha256').update(`${SEED} ${number} ${draws++}`).digest().readUInt32BE() % limit;
  const range = () => (below(4) === 0 ? null : RANGES[below(RANGES.length)]![0]);
  const owner = `site${number}`;
  const releases = new Map<string, Map<string, Needs>>();
  const commits: Versions = {};
  const roots: Needs = {};
  const lines: string[] = [];
  for (const [position, name] of NAMES.entries()) {
    // Only later ones, since librarian-puppet refuses a cycle.
    const needs = (): Needs =>
      Object.fromEntries(
        NAMES.slice(position + 1).flatMap((other) =>
          below(4) === 0 ? [[`${owner}/${other}`, range()]] : [],
        ),
      );
    const versions = VERSIONS.filter((version) => version === '2.0.0' || below(4) > 0);
    const own = new Map(versions.map((version) => [version, needs()]));
    for (const [version, listed] of own) publish(forge, `${owner}-${name}`, version, listed);
    releases.set(name, own);
    const title = `${owner}/${name}`;
    if (below(30) === 0) {
      const [version, listed] = [VERSIONS[below(VERSIONS.length)]!, needs()];
      const repo = gitRepo({
        'metadata.json': JSON.stringify(metadataOf(`${owner}-${name}`, version, listed)),
      });
      releases.set(name, new Map([[version, listed]]));
      commits[name] = repo.git('rev-parse', 'HEAD');
      roots[title] = null;
      lines.push(`mod '${title}', :git => '${repo.path}'`);
    } else if (position === 0 || below(3) === 0) {
      roots[title] = range();
      lines.splice(below(lines.length + 1), 0, `mod '${title}'${roots[title] ? `, '${roots[title]}'` : ''}`);
    }
  }
  const excluded = below(8) === 0 && !(`${owner}/f` in roots) ? `${owner}/f` : undefined;
  const heading = `forge '${forge.url}'\n${excluded ? `exclusion '${owner}-f'\n` : ''}`;

  /** Tries every combination. */
  function isSolvable(pending = Object.entries(roots), chosen: Versions = {}): boolean {
    const [[title, wanted] = [], ...rest] = pending;
    if (title === undefined) return true;
    if (title === excluded) return isSolvable(rest, chosen);
    const name = title.slice(-1);
    const allowed = RANGES.find(([text]) => text === wanted)?.[1] ?? VERSIONS;
    if (name in chosen) return allowed.includes(chosen[name]!) && isSolvable(rest, chosen);
    return [...releases.get(name)!].some(
      ([version, needs]) =>
        allowed.includes(version) &&
        isSolvable([...rest, ...Object.entries(needs)], { ...chosen, [name]: version }),
    );
  }

  return {
    number,
    directory: checkout(heading + lines.join('\n')),
    isSolvable,
    /** The same site, with these versions named first. */
    pinnedAt(versions: Versions) {
      const pins = Object.entries(versions).filter(([name]) => !(name in commits));
      return checkout(
        heading +
          [...pins.map(([name, version]) => `mod '${owner}/${name}', '${version}'`), ...lines].join('\n'),
      );
    },
  };
}

function checkout(Puppetfile: string) {
  const directory = scratch();
  writeFiles(directory, { Puppetfile, '.gitignore': '.tmp\n' });
  return directory;
}

async function librarian(directories: string[]): Promise<(Versions | null)[]> {
  const script = fileURLToPath(new URL('librarian.rb', import.meta.url));
  const { stdout } = await promisify(execFile)('ruby', ['-W0', script, ...directories], { env: process.env });
  return stdout
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}

test(`both resolve the same sites to the same versions (seed ${SEED})`, async () => {
  const forge = await startForge();
  const context = testContext({ build: { forge_url: forge.url } });
  async function lock(directory: string, dependencies?: boolean): Promise<Versions | null> {
    try {
      const { changes, file } = await lockModules(context, { directory, dependencies });
      rmSync(file);
      return Object.fromEntries(changes.map(({ name, to }) => [name, to!]));
    } catch (error) {
      expect((error as Error).message).toMatch(/^No version of \S+ will do:\n {2}Puppetfile /);
      return null;
    }
  }

  const sites = Array.from({ length: SITES }, (_, number) => randomSite(forge, number));
  const ours: (Versions | null)[] = [];
  for (const { directory } of sites) ours.push(await lock(directory, true));
  const theirs = await librarian(sites.map(({ directory }) => directory));
  for (const { number, directory, isSolvable } of sites) {
    const place = { number, Puppetfile: readFileSync(join(directory, 'Puppetfile'), 'utf8') };
    expect({ ...place, resolves: ours[number] !== null }).toEqual({ ...place, resolves: isSolvable() });
    if (theirs[number])
      expect({ ...place, versions: ours[number] }).toEqual({ ...place, versions: theirs[number] });
  }

  // It never goes back on a choice. Where it gave up, it must accept our versions once they are named.
  const givenUp = sites.filter(({ number }) => ours[number] && !theirs[number]);
  const pinned = givenUp.map(({ number, pinnedAt }) => pinnedAt(ours[number]!));
  expect(await librarian(pinned)).toEqual(givenUp.map(({ number }) => ours[number]));

  // Its own Puppetfile.lock must hold, whatever has been published since.
  const resolved = sites.filter(({ number }) => theirs[number]);
  for (const { number, directory } of resolved.slice(0, SITES / 4)) {
    for (const name of NAMES) publish(forge, `site${number}-${name}`, '3.5.0');
    expect(await lock(directory)).toEqual(theirs[number]);
  }

  const counts = [resolved.length, givenUp.length, SITES - resolved.length - givenUp.length];
  if (process.env.PUPISTRY_SITES)
    process.stderr.write(
      `Resolved by both, only with older releases, and by neither: ${counts.join(', ')}\n`,
    );
  expect(Math.min(...counts)).toBeGreaterThan(SITES / 20);
});
