import { readdirSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { fixtureFile } from '../support/fixtures.js';
import { accessOf, filesOnDisk, pathsFor } from './support.js';

const REFUSED: Record<string, RegExp> = {
  'v5-site-pp-variable': /level "role is no fact.*\$role is assigned in manifests\/site\.pp/,
  'v5-special-fact-values': /level "and live in a glob".*would act as a path or a pattern/,
};

describe('the hierarchies that Puppet was asked about', () => {
  const root = fixtureFile('hiera/cases');

  test.each(readdirSync(root))('%s', async (name) => {
    const { 'facts.json': facts, 'expected.json': answer, ...files } = filesOnDisk(`${root}/${name}`);
    const paths = pathsFor(files, JSON.parse(String(facts)));
    if (name in REFUSED) return expect(paths).rejects.toThrow(REFUSED[name]);
    const expected = JSON.parse(String(answer));
    expect(await paths).toEqual(expected);
    expect([...(await accessOf(files)).withheld]).toEqual(expect.arrayContaining(expected));
  });
});
