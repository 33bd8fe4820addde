import { expect, test } from '@jest/globals';
import { checkAsMarkdown, describeCheck } from '../../../src/preview/check/describe.js';
import type { CheckProblem, CheckResult } from '../../../src/preview/check/result.js';

function failed(problems: Partial<CheckProblem>[]): CheckResult {
  const usual = {
    severity: 'error',
    message: 'Bad.',
    file: 'a.pp',
    line: 1,
    column: null,
    module: null,
  } as const;
  const environments = [{ name: 'master', passed: false, files: 1, nodes: [] }];
  return {
    ...{
      version: 'a'.repeat(32),
      puppet: '7.0.0',
      passed: false,
      full: true,
      errors: problems.length,
      warnings: 0,
      environments,
    },
    problems: problems.map((problem) => ({ ...usual, environments: ['master'], nodes: [], ...problem })),
  };
}

/** What a Markdown reader would not take for code. */
function outsideFences(markdown: string) {
  let fence = '';
  return markdown.split(/\r\n?|\n/).filter((line) => {
    const run = /^ {0,3}(`{3,})/.exec(line)?.[1] ?? '';
    if (fence === '') return (fence = run) === '';
    if (run.length >= fence.length && line.trim() === run) fence = '';
    return false;
  });
}

test('names and messages can neither steer a terminal nor become markup', () => {
  const nasty = 'EVIL\n```\n````\n</details><img src=x> @EVIL [EVIL](x)\r```\x1b[2J\u202eEVIL';
  const result = failed([
    { message: nasty, file: nasty, module: nasty, nodes: [nasty] },
    { message: nasty, file: null, severity: 'warning' },
  ]);
  expect(outsideFences(checkAsMarkdown(result)).join('\n')).not.toMatch(/EVIL|img/);
  expect(outsideFences(checkAsMarkdown(result)).at(-1)).toBe('</details>');
  for (const character of '\r\x1b\u202e')
    expect(describeCheck(result) + checkAsMarkdown(result)).not.toContain(character);
});

test.each(['Bad.', '`'.repeat(100_000), '\u{1f4a5}'.repeat(5000)])(
  'many problems fit half a comment, case %#',
  (message) => {
    const problems = Array.from({ length: 2000 }, (_, n): Partial<CheckProblem> => ({
      message,
      severity: n < 5 ? 'error' : 'warning',
    }));
    const markdown = checkAsMarkdown(failed(problems));
    expect(Buffer.byteLength(markdown)).toBeLessThanOrEqual(32_768);
    const shown = markdown.match(/^a\.pp:1: /gm)!.length;
    expect(outsideFences(markdown).at(-1)).toContain(`${2000 - shown} more problems did not fit`);
  },
);
