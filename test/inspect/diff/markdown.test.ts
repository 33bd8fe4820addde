import { expect, test } from '@jest/globals';
import { diffReport } from '../../../src/inspect/diff/format-diff.js';
import { LARGEST_MARKDOWN, formatMarkdown } from '../../../src/inspect/diff/report.js';
import { styleFor } from '../../../src/inspect/diff/style.js';
import { comparedFiles } from './support.js';

/** What a renderer would take for markup: all that is outside the fences. */
function outsideFences(markdown: string) {
  let fence: string | undefined;
  const outside = markdown.split('\n').filter((line) => {
    const ticks = /^ {0,3}(`{3,})(.*)$/.exec(line);
    if (fence === undefined) return (fence = ticks?.[1]) === undefined;
    if (ticks && ticks[1].length >= fence.length && ticks[2].trim() === '') fence = undefined;
    return false;
  });
  expect(fence).toBeUndefined();
  return outside.join('\n');
}

test('content cannot leave its fence', async () => {
  const hostile = '```\n````\n</details><img src=x> @everyone\n';
  const { diff } = await comparedFiles({ a: hostile }, { a: `${hostile}new\n` });
  const markdown = formatMarkdown(diffReport(diff, { stat: false, style: styleFor({}, {}) }));
  expect(markdown).toContain(' </details><img src=x> @everyone\n+new\n');
  expect(outsideFences(markdown)).not.toMatch(/img|everyone/);
});

test('a title is text', () => {
  const markdown = formatMarkdown({
    heading: 'H',
    summary: 's',
    sections: [{ title: '</code><b>&', body: 'b' }],
  });
  expect(markdown).toContain('<summary><code>&#60;/code&#62;&#60;b&#62;&#38;</code></summary>');
});

test.each([3, 500])('%i huge sections fit a comment, and leave room for a small one', (count) => {
  const huge = { title: '<'.repeat(999), body: `${'`'.repeat(70_000)}\n${'+é line\n'.repeat(20_000)}` };
  const sections = [huge, { title: 'small', body: '+all of this' }, ...Array(count).fill(huge)];
  const markdown = formatMarkdown({ heading: 'H', summary: 'summary', sections });
  expect(Buffer.byteLength(markdown)).toBeLessThanOrEqual(LARGEST_MARKDOWN);
  expect(markdown).toContain('```diff\n+all of this\n```');
  expect(markdown).toMatch(/\.\.\. \d+ more lines/);
  expect(outsideFences(markdown).includes('more sections left out')).toBe(count > 40);
});
