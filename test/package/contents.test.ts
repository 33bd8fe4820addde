import { readFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Spec, Validation } from '@cyclonedx/cyclonedx-library';
import { expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';

const read = (path: string) => readFileSync(packageFile(path), 'utf8');
const BOM = JSON.parse(read('dist/bom.cdx.json'));
const LOCKED = JSON.parse(read('package-lock.json')).packages;
const FILES = readdirSync(packageFile('dist'), { recursive: true, encoding: 'utf8' })
  .map((name) => join('dist', name))
  .filter((path) => statSync(packageFile(path)).isFile());

const sourcesIn = (maps: string[]): string[] =>
  maps.flatMap((map) => JSON.parse(map).sources.map((path: string) => path.replace('../../', '')));
const IN_PACKAGE = sourcesIn(FILES.filter((path) => path.endsWith('.map')).map(read));
const IN_AGENT = sourcesIn(read('dist/agent.mjs').match(/(?<=^\/\/ \S+\.js\.map ).*/gm));

/** By the source maps and the lock file, neither of which the list is made from. */
function librariesIn(sources: string[]) {
  const folders = sources.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
  const named = folders.map(
    (folder) => `${folder.replace(/.*node_modules\//, '')}@${LOCKED[folder].version}`,
  );
  return [...new Set(named)].sort();
}

const listed = (components) => components.map(({ name, version }) => `${name}@${version}`).sort();

test('the bill of materials is valid CycloneDX', async () => {
  const validator = new Validation.JsonStrictValidator(Spec.Version.v1dot6);
  expect(await validator.validate(read('dist/bom.cdx.json'))).toBeNull();
  expect(await validator.validate(JSON.stringify({ ...BOM, components: [{}] }))).not.toBeNull();
  const { version } = LOCKED['node_modules/@oclif/core'];
  expect(BOM.components.find(({ name }) => name === '@oclif/core')).toMatchObject({
    purl: `pkg:npm/%40oclif/core@${version}`,
    licenses: [{ expression: 'MIT' }],
  });
});

test('it lists exactly the libraries that are compiled in, and says which are in the agent', () => {
  expect(listed(BOM.components)).toEqual(librariesIn(IN_PACKAGE));
  const inAgent = BOM.components.filter(({ properties }) =>
    properties.some(({ name, value }) => name === 'pupistry:in-agent' && value === 'true'),
  );
  expect(listed(inAgent)).toEqual(librariesIn(IN_AGENT));
  const licensed = [...read('dist/LICENCES.txt').matchAll(/^==== (\S+) (\S+) /gm)];
  expect(licensed.map(([, name, version]) => `${name}@${version}`).sort()).toEqual(listed(BOM.components));
});

test.each(['src/build/', 'src/sources/', 'src/puppetfile/', 'node_modules/simple-git/', 'node_modules/tar/'])(
  'the package holds %s, and the agent does not',
  (folder) => {
    const holds = (sources: string[]) => sources.some((path) => path.startsWith(folder));
    expect([holds(IN_PACKAGE), holds(IN_AGENT)]).toEqual([true, false]);
  },
);

test('nothing compiled names the directory that it was built in', () => {
  const paths = [packageFile('src'), packageFile('node_modules'), packageFile('scripts')];
  expect(FILES.filter((file) => paths.some((path) => read(file).includes(path)))).toEqual([]);
});

test('the agent gives its version on its first line, where a running daemon reads it', () => {
  expect(read('dist/agent.mjs').split('\n', 1)).toEqual([`// pupistry ${LOCKED[''].version}`]);
});
