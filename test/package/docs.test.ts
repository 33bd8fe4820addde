import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import Ajv from 'ajv';
import { parse } from 'yaml';
import { createLogger } from '../../src/basics/log.js';
import { packageFile } from '../../src/basics/package-files.js';
import { parseSettings } from '../../src/settings/parse.js';

const read = (path: string) => readFileSync(packageFile(path), 'utf8');
const markdownIn = (folder: string) =>
  readdirSync(packageFile(folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.md'))
    .map((name) => `${folder}/${name}`);
const PAGES = ['README.md', 'CHANGELOG.md', ...markdownIn('docs'), ...markdownIn('examples')];
const SCHEMA = JSON.parse(read('settings.schema.json'));

/** What each page has that `find` objects to, as "page: thing". */
function faultsIn(pages: string[], find: (text: string, page: string) => string[]) {
  return pages.flatMap((page) => find(read(page), page).map((fault) => `${page}: ${fault}`));
}

test('the generated pages are up to date', () => {
  const { status, stderr } = spawnSync(process.execPath, [packageFile('scripts/docs.js'), '--check'], {
    encoding: 'utf8',
  });
  expect([status, stderr]).toEqual([0, '']);
});

test('the README lists every page', () => {
  expect(markdownIn('docs').filter((page) => !read('README.md').includes(`](${page})`))).toEqual([]);
});

test('every link leads to a file and a heading that exist', () => {
  const anchorsOf = (page: string) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = faultsIn(PAGES, (text, page) =>
    [...text.matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)/g)].flatMap(([link, path, anchor]) => {
      const target = path === '' ? page : join(dirname(page), path);
      const isThere = existsSync(packageFile(target)) && (!anchor || anchorsOf(target).includes(anchor));
      return isThere ? [] : [link];
    }),
  );
  expect(broken).toEqual([]);
});

test('every command and flag that a page shows exists', () => {
  const [common, ...sections] = read('docs/commands.md').split(/^## /m);
  const flagsIn = (text: string) => [...text.matchAll(/^\| `(--[\w-]+)/gm)].map(([, flag]) => flag);
  const flagsOf = new Map(
    sections.map((text) => [text.split('\n')[0], [...flagsIn(common + text), '--help']]),
  );
  const unknown = faultsIn(PAGES, (text) =>
    [...text.matchAll(/(?:^|`|\$ )pupistry ((?:keys |nodes |secrets )?[a-z]+)([^`|#\n]*)/gm)].flatMap(
      ([line, name, rest]) => {
        const flags = rest.split(' -- ')[0].match(/(?<= )--[a-z-]+/g) ?? [];
        return flagsOf.has(name) && flags.every((flag) => flagsOf.get(name)?.includes(flag)) ? [] : [line];
      },
    ),
  );
  expect(unknown).toEqual([]);
});

test('every setting that a page names exists', () => {
  const unknown = faultsIn(PAGES, (text) =>
    [...text.matchAll(/`(general|build|agent|bootstrap)\.(?!m?js|ts)(\w+)[`:]/g)].flatMap(
      ([name, section, key]) => (key in SCHEMA.properties[section].properties ? [] : [name]),
    ),
  );
  expect(unknown).toEqual([]);
});

test('every source file that the architecture page names exists', () => {
  const named = [...read('docs/architecture.md').matchAll(/`((?:src|scripts|templates|test)\/[\w./-]*)`/g)];
  expect(named.length).toBeGreaterThan(20);
  expect(named.map(([, path]) => path).filter((path) => !existsSync(packageFile(path)))).toEqual([]);
});

describe('the JSON Schema', () => {
  const isValid = new Ajv({ strictTypes: false }).compile(SCHEMA);

  function pupistryTakes(text: string) {
    let warned = false;
    const log = { ...createLogger(process.stderr), warn: () => void (warned = true) };
    try {
      return Boolean(parseSettings(Buffer.from(text), '/settings.yaml', log)) && !warned;
    } catch {
      return false;
    }
  }

  test('takes the example file, and describes every setting', () => {
    expect(isValid(parse(read('settings.example.yaml')))).toBe(true);
    const settings = Object.values<never>(SCHEMA.properties).flatMap(({ properties }) =>
      Object.entries<never>(properties),
    );
    expect(settings.filter(([, { description }]) => !description)).toEqual([]);
  });

  test.each([
    ['general: {gpg_signing_key: 01234567, trusted_keys: key.asc}', true],
    ['agent: {reports: yes, daemon_frequency: 1h 30m, keep_releases: "4", facts: {a: [1]}}', true],
    ['{general: {fleet_id: x}, build: {sources: {remote: a, prefix: b}}, agent: }', true],
    ['agent: {reports: maybe}', false],
    ['agent: {keep_releases: 1}', false],
    ['agent: {daemon_frequency: soon}', false],
    ['agent: {enviroment: production}', false],
    ['agent: {environment: feature/a-b}', true],
    ['agent: {environment: ../a}', false],
    ['build: {links: soft}', false],
    ['build: {sources: [{prefix: b}]}', false],
    ['build: {puppetcode: [a, b]}', false],
  ])('agrees with Pupistry on %s', (text, expected) => {
    expect([isValid(parse(text)), pupistryTakes(text)]).toEqual([expected, expected]);
  });
});
