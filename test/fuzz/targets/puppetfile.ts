import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { PupistryError } from '../../../src/basics/errors.js';
import { isInnerPath } from '../../../src/format/names.js';
import type { ModuleDeclaration } from '../../../src/puppetfile/declaration.js';
import { PUPPETFILE_LIMITS } from '../../../src/puppetfile/limits.js';
import { type Answer, askR10k, casesIn, read, showing, withR10kDefaults } from '../../puppetfile/support.js';
import { bytesOf, damaged, reworded, utf8, weighted } from '../generators/common.js';
import { expressions, heavyLoops } from '../generators/ruby-expressions.js';
import { declarations, programs } from '../generators/ruby-programs.js';
import { type Target, attempt, checkMessage } from '../target.js';

interface Input {
  file: string;
  /** Damage could make a file do anything, so Ruby gets none that is damaged. */
  forRuby: boolean;
}

const SECRET = 'not-for-any-branch';
/** r10k trips over a number or symbol where it wants a URL or path. We take it as text.
 * It also fails for a NUL in a moduledir that no module uses. */
const NOT_TEXT =
  /(Integer|Symbol|Float) into String|null byte|undefined method .* for .*:(Integer|Symbol|Float)/;
const cases = [...casesIn('accepted.txt', '\n----\n'), ...casesIn('expressions.txt', '\n')];
const originals = fc.oneof(fc.constantFrom(...cases), declarations, programs);
const words = fc.constantFrom(...new Set(cases.flatMap((file) => file.match(/\w+|\S/gu) ?? [])));
const valueOf = (code: string) => utf8(showing(`${code}\nrescue\n:raised`));
const answers = new WeakMap<Input, unknown>();

function checkPaths(modules: ModuleDeclaration[]) {
  assert(modules.length <= PUPPETFILE_LIMITS.modules);
  for (const { path, name } of modules) {
    assert(isInnerPath(path) && !/\p{Cc}|(^|\/)\.git\//iu.test(path), `a module goes to ${path}`);
    assert(`/${path}`.endsWith(`/${name}`) && Buffer.byteLength(path) <= PUPPETFILE_LIMITS.pathBytes);
    assert.equal(
      modules.filter((other) => `${other.path}/`.startsWith(`${path}/`)).length,
      1,
      'modules overlap',
    );
  }
}

/** Ruby 3.1 itself crashes on a rare program, and so has no opinion of it. */
function ask(files: string[]): (Answer | undefined)[] {
  try {
    return askR10k(files);
  } catch (error) {
    if (!String(error).includes('[BUG]')) throw error;
    const half = files.length >> 1;
    return half === 0 ? [undefined] : [...ask(files.slice(0, half)), ...ask(files.slice(half))];
  }
}

export default {
  round: 3000,
  inputs: weighted<Input>(
    [500, expressions.map((code) => ({ file: valueOf(code), forRuby: true }))],
    [200, programs.map((code) => ({ file: valueOf(code), forRuby: true }))],
    [100, declarations.map((file) => ({ file: utf8(file), forRuby: true }))],
    [200, reworded(originals, words).map((file) => ({ file: utf8(file), forRuby: false }))],
    [2, heavyLoops.map((file) => ({ file, forRuby: false }))],
    [100, damaged(originals.map(utf8)).map((file) => ({ file, forRuby: false }))],
  ),

  async check(input) {
    const variables = { BASE: 'https://git.example.com', EMPTY: '', HOME: SECRET, PATH: SECRET };
    const result = await attempt(
      () => read(bytesOf(input.file), { variables }),
      PupistryError,
      /^(Puppetfile|warning: Puppetfile| {4})/,
    );
    if (result === undefined) return false;
    for (const warning of result.warnings) checkMessage(warning, /^Puppetfile:/);
    checkPaths(result.modules);
    assert(!JSON.stringify(result).includes(SECRET), 'a variable that is not allowed was read');
    // A warning marks each thing that r10k would do otherwise.
    if (input.forRuby && result.warnings.every((warning) => warning.includes('no effect')))
      answers.set(input, result.modules.map(withR10kDefaults));
    return true;
  },

  async secondOpinion(accepted) {
    const asked = accepted.filter((input) => answers.has(input));
    return ask(asked.map(({ file }) => bytesOf(file).toString())).flatMap((answer, n) => {
      const [input, ours] = [asked[n], answers.get(asked[n])];
      if (
        answer === undefined ||
        NOT_TEXT.test(answer.error ?? '') ||
        isDeepStrictEqual(answer.modules, ours)
      )
        return [];
      return [{ input, fault: `r10k gives ${JSON.stringify(answer)}, and we ${JSON.stringify(ours)}` }];
    });
  },
} satisfies Target<Input>;
