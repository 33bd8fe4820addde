import fc from 'fast-check';
import { awkwardText, mostly, pick } from './common.js';

export const factName = mostly(pick('role os site a b name values clientcert environment'), awkwardText, 6);

const scalar = fc.oneof(
  pick('web yes No ~ 010 1.10 1e3 0x1F 2020-01-01 1:30 << *a'),
  awkwardText,
  fc.integer(),
  fc.constantFrom(true, false, 0.5, -1.25),
);

export const { facts } = fc.letrec<{ facts: Record<string, unknown>; value: unknown }>((tie) => ({
  facts: fc.dictionary(factName, tie('value'), { maxKeys: 3 }),
  value: fc.oneof(
    { maxDepth: 3 },
    { weight: 40, arbitrary: scalar },
    { weight: 8, arbitrary: fc.array(tie('value'), { maxLength: 3 }) },
    { weight: 8, arbitrary: tie('facts') },
    {
      weight: 1,
      arbitrary: fc
        .integer({ min: 29, max: 34 })
        .map((depth) => JSON.parse('['.repeat(depth) + ']'.repeat(depth))),
    },
  ),
}));

export function depthOf(value: unknown): number {
  const isHolder = typeof value === 'object' && value !== null && !(value instanceof Number);
  return isHolder ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0;
}
