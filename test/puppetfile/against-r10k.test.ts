import { beforeAll, describe, expect, test } from '@jest/globals';
import { type Answer, askPupistry, askR10k, casesIn, refusal, showing } from './support.js';

const expressions = casesIn('expressions.txt', '\n');
const accepted = casesIn('accepted.txt', '\n----\n');
const refused = casesIn('refused.txt', '\n').map((line) => line.split(' #=> '));
const r10k = new Map<string, Answer>();

beforeAll(() => {
  const files = [...expressions.map(showing), ...accepted, ...refused.map(([file]) => file)];
  askR10k(files).forEach((answer, index) => r10k.set(files[index], answer));
});

async function expectSameModules(file: string) {
  expect(r10k.get(file)).toEqual({ modules: expect.any(Array) });
  expect(await askPupistry(file)).toEqual(r10k.get(file));
}

describe("an expression has Ruby's value", () => {
  test.each(expressions)('%s', (expression) => expectSameModules(showing(expression)));
});

describe("a file has r10k's modules", () => {
  test.each(accepted)('%s', expectSameModules);
});

describe('both refuse', () => {
  test.each(refused)('%s', async (file, message) => {
    expect(r10k.get(file)).toHaveProperty('error');
    expect((await refusal(file)).message).toContain(message);
  });
});
