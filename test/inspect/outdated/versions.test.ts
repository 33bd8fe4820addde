import { execFileSync } from 'node:child_process';
import { expect, test } from '@jest/globals';
import { findNewer } from '../../../src/inspect/outdated/newer-versions.js';
import { satisfies } from '../../../src/basics/version-range.js';

test.each([
  ['v1.2.0', 'v1.10.0 1.9.0 v2.0.0 v1.1.0 stable', 'v2.0.0', 'v1.10.0'],
  ['1.2.0', 'v2.0.0 v3.0.0-rc1 v3.0.0.beta', 'v2.0.0', null],
  ['2.0.0-rc9', '2.0.0-rc10 2.0.0-rc2 2.1.0-rc1', '2.0.0-rc10', '2.0.0-rc10'],
  ['2.0.0-rc9', '2.0.0-rc10 2.0.0', '2.0.0', '2.0.0'],
  ['1.2', '1.2.0 1.3 1.3.0', '1.3.0', '1.3.0'],
  ['log4j-1.2', 'log4j-1.3 docs-9.0 9.0', 'log4j-1.3', 'log4j-1.3'],
  ['release/v1.0', 'release/v1.1', 'release/v1.1', 'release/v1.1'],
  ['2023-12-31', '2024-01-02 3.0.0', '2024-01-02', null],
  ['r9', 'r10 r8', 'r10', null],
])('after %s, of %s, the latest is %s and in its major %s', (current, names, latest, latestInMajor) => {
  expect(findNewer(current, names.split(' '))).toEqual({ latest, latestInMajor });
});

test.each([
  ['v1.2.0', '1.2.0 1.2.0+build 1.2 1.1.9 1.2.0-rc1'],
  ['1.2.0', '20240131 2024.1.1 v7 debian/2.0.0'],
  ['stable', '1.0.0'],
])('nothing is newer than %s among %s', (current, names) => {
  expect(findNewer(current, names.split(' '))).toBeUndefined();
});

test("ranges mean what Puppet's own library makes of them", () => {
  const operands = ['0', '0.0', '0.0.3', '0.2.x', '1', '1.x', '1.2', '1.2.X', '1.2.3', '2.0.0-rc1'];
  const ranges = [
    ...['', '=', '>', '>= ', '<', '<= ', '~', '~> ', '~=', '^'].flatMap((sign) =>
      operands.map((each) => sign + each),
    ),
    ...operands.slice(2).flatMap((each) => [`0.0.1 - ${each}`, `>= 0.0.1 < ${each}`, `${each} || 9.x`]),
    ...['', '*', 'x', '>=v1.0.0', '>=1.0.0 <2.0.0', '>= 1.0.0, < 2.0.0', 'latest', '1.2.3.4'],
  ];
  const versions =
    '0.0.3 0.0.4 0.2.1 1.0.0 1.2.0 1.2.3 1.2.4 1.3.0 2.0.0-rc0 2.0.0-rc2 2.0.0 2.0.0+b 1.0 v1.0.0';
  const pairs = ranges.flatMap((range) => versions.split(' ').map((version) => [version, range]));
  const script = `puts JSON.generate(JSON.parse($stdin.read).map { |version, range|
    begin
      SemanticPuppet::VersionRange.parse(range).include?(SemanticPuppet::Version.parse(version))
    rescue ArgumentError
      nil
    end })`;
  const options = { input: JSON.stringify(pairs), encoding: 'utf8' } as const;
  const answers = JSON.parse(execFileSync('ruby', ['-rjson', '-rsemantic_puppet', '-e', script], options));
  expect(new Set(answers)).toEqual(new Set([true, false, null]));
  expect(pairs.filter(([version, range], n) => (satisfies(version, range) ?? null) !== answers[n])).toEqual(
    [],
  );
});
