import fc from 'fast-check';

export const MODEL_SEEDS = Array.from(
  { length: Number(process.env.PUPISTRY_TEST_SEEDS ?? 2) },
  (_, n) => n + 1,
);

export const often = <T>(usual: T, ...rare: T[]) =>
  fc.constantFrom(...rare, ...rare.flatMap(() => [usual, usual, usual]));
