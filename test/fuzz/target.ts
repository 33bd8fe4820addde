import assert from 'node:assert/strict';
import fc from 'fast-check';
import { PupistryError } from '../../src/basics/errors.js';
import { printable } from '../../src/basics/printable.js';

export interface Target<T> {
  /** Plain JSON, so that one can be kept and replayed. Bytes are Latin-1 text. */
  inputs: fc.Arbitrary<T>;
  /** Whether the input was accepted. It throws for a finding. `folder` is for its files. */
  check(input: T, folder: string): boolean | Promise<boolean>;
  /** Puts accepted inputs to another program, all at once. It returns those on which the two disagree. */
  secondOpinion?(accepted: T[], folder: string): Promise<{ input: T; fault: string }[]>;
  /** How many inputs one seed gives. */
  round: number;
}

const LONGEST_LINE = 3000;
const MOST_LINES = 64;

/** Text from a file must not reach a terminal as it is, make lines of its own, or fill a log. */
export function checkMessage(message: string, lineStart = /^/) {
  const lines = message.split('\n');
  const shown = JSON.stringify(message.slice(0, 300));
  assert(message !== '' && lines.length <= MOST_LINES, `a message has no text, or too many lines: ${shown}`);
  for (const line of lines) {
    assert(line === printable(line), `a message has a control character: ${shown}`);
    assert(line.length <= LONGEST_LINE, `a message is too long: ${shown}`);
    assert(lineStart.test(line), `a message does not say where: ${shown}`);
  }
  assert(lines.length === 1 || lineStart.source !== '^', `a message has a line break: ${shown}`);
}

/** The result, or undefined after a clear error of the given kind. Anything else is thrown. */
export async function attempt<T>(work: () => T | Promise<T>, Kind = PupistryError, lineStart?: RegExp) {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Kind)) throw error;
    checkMessage(error.message, lineStart);
    if (error.advice !== undefined) checkMessage(error.advice);
    return undefined;
  }
}

const sharedKeys = () =>
  [Object, Array, String, Function].map((kind) => Reflect.ownKeys(kind.prototype).length).join();
const CLEAN = sharedKeys();

/** The target's own checks, and those that hold for every target. */
export async function checkInput<T>(target: Target<T>, input: T, folder: string) {
  const accepted = await target.check(input, folder);
  assert.equal(sharedKeys(), CLEAN, 'a prototype was polluted');
  return accepted;
}

export function sample<T>({ inputs, round }: Target<T>, seed: number, numRuns = round) {
  return fc.sample(inputs, { seed, numRuns, unbiased: true });
}
