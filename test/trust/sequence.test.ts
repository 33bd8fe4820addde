import { expect, test } from '@jest/globals';
import { isReplay, nextSequence } from '../../src/trust/sequence.js';

test.each([
  [4, 'other', true],
  [5, 'other', true],
  [NaN, 'other', true],
  [5, 'seen', false],
  [6, 'other', false],
])('after sequence 5, is %d with %s content a replay? %s', (sequence, content, expected) => {
  expect(isReplay({ sequence, content }, { sequence: 5, content: 'seen' })).toBe(expected);
});

test('the next sequence is the time, unless the last one has reached it', () => {
  const after = (previous?: number) => nextSequence(previous, new Date(100_900));
  expect([after(), after(7), after(100), after(500)]).toEqual([100, 100, 101, 501]);
});
