// A short seeded run of each target. `npm run fuzz` gives them longer.
import { readdirSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { scratch } from '../support/scratch.js';
import { checkInput, sample } from './target.js';

const INPUTS = {
  puppetfile: 2000,
  archive: 200,
  index: 300,
  statement: 30,
  hierarchy: 300,
  'node-file': 300,
  report: 150,
  facts: 400,
  query: 1500,
  connect: 600,
};

test('every target has a run', () => {
  const files = Object.keys(INPUTS).map((name) => `${name}.ts`);
  expect(readdirSync(new URL('targets', import.meta.url)).sort()).toEqual(files.sort());
});

test.each(Object.entries(INPUTS))(
  '%s: %d inputs each give a sound result or a clear error',
  async (name, count) => {
    const { default: target } = await import(`./targets/${name}.js`);
    const folder = scratch();
    const accepted = [];
    for (const input of sample(target, 1, count)) {
      const isAccepted = await checkInput(target, input, folder).catch((error) => {
        throw new Error(`${error.stack}\nInput: ${JSON.stringify(input)}`);
      });
      if (isAccepted) accepted.push(input);
    }
    expect((await target.secondOpinion?.(accepted, folder)) ?? []).toEqual([]);
    // Otherwise the generator no longer gets past the door.
    expect(accepted.length).toBeGreaterThan(count / 5);
  },
);
