import { expect, test } from '@jest/globals';
import { ERROR_LIMITS, ErrorLines } from '../../src/puppet/error-lines.js';

function linesOf(output: string, unmarked = true) {
  const errors = new ErrorLines((text) => text.replaceAll('hunter2', '***'));
  errors.add(output);
  return errors.lines({ unmarked });
}

test('an error keeps its further lines, and a notice loses them', () => {
  expect(linesOf('Notice: a\n+secret\nError: b\n  at line 2\n\nWarning: c\n  more')).toEqual([
    'Error: b',
    '  at line 2',
  ]);
});

test('what Ruby says before Puppet starts is kept', () => {
  expect(linesOf('cannot load such file -- facter')).toEqual(['cannot load such file -- facter']);
});

test('a flood is cut in both directions, after secrets and escapes are taken out', () => {
  const lines = linesOf(
    Array.from({ length: 500 }, (_, n) => `Error: hunter2\x1b[2J${'x'.repeat(6000)}${n}`).join('\n'),
  );
  expect(lines).toHaveLength(ERROR_LIMITS.lines + 1);
  expect(lines.at(-1)).toBe('... and 460 more in the log');
  expect(lines[0].length).toBeLessThan(ERROR_LIMITS.lineLength + 10);
  expect(lines[0]).toMatch(/^Error: \*\*\*\P{Cc}*$/u);
});

test('a repeated line is kept once', () => {
  expect(linesOf(`${'Error: Facter: no\n'.repeat(99)}Error: yes`)).toEqual([
    'Error: Facter: no',
    'Error: yes',
  ]);
});

test('colours hide no diff, and neither does a log in another format', () => {
  expect(linesOf('\x1b[mNotice: a\n+secret\x1b[0m\n\x1b[1;31mError: b\x1b[0m')).toEqual(['Error: b']);
  expect(linesOf('{"level": "notice", "message": "+secret"}', false)).toEqual([]);
});
