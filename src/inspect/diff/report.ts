// A comparison laid out for a terminal or for a comment on a pull request.
import { fenced } from '../../basics/quoting.js';
import { plural, shortened } from '../../basics/text.js';
import type { Style } from './style.js';

/** Its texts are already free of control characters. */
export interface Report {
  /** Our own words, and versions. */
  heading: string;
  /** Empty when nothing differs. */
  summary: string;
  sections: Section[];
}

export interface Section {
  title: string;
  /** A long one is given as blocks of lines, made when they are asked for. */
  body: string | (() => Iterable<string>);
  /** An error: red, and never folded away. */
  urgent?: boolean;
}

/** GitHub takes 65,536 characters in a comment. The rest is left for what a workflow adds. */
export const LARGEST_MARKDOWN = 60_000;
const MOST_SECTIONS = 40;
const LONGEST_TITLE = 200;
const LONGEST_LINE = 400;
/** Up to so many bytes in all, nothing is folded. */
const SHOWN_OPEN = 4000;

export function* textPieces({ heading, summary, sections }: Report, style: Style): Iterable<string> {
  yield summary === '' ? `${heading}: no changes.` : `${heading}:\n\n${summary}`;
  for (const { title, body, urgent } of summary === '' ? [] : sections) {
    yield `\n\n${style.paint(urgent === true ? 'red' : 'yellow', `# ${title}`)}`;
    for (const block of blocksOf(body)) yield `\n${block}`;
  }
}

function blocksOf(body: Section['body']): Iterable<string> {
  return typeof body === 'string' ? [body] : body();
}

/** Whatever came from a repo is inside a fence or a <code>, so it can be no markup and mention nobody. */
export function formatMarkdown({ heading, summary, sections }: Report): string {
  if (summary === '') return `**${heading}:** no changes.`;
  const shown = sections.slice(0, MOST_SECTIONS);
  const left = sections.length - shown.length;
  const bodies = [summary, ...shown.map(({ body }) => body)].map((body) =>
    [...blocksOf(body)]
      .join('\n')
      .split(/\r?\n/)
      .map((line) => shortened(line, LONGEST_LINE)),
  );
  const sizes = bodies.map((lines) => Buffer.byteLength(fenced('diff', lines)));
  const open = sizes.reduce((total, size) => total + size, 0) <= SHOWN_OPEN;

  const assemble = ([top = '', ...blocks]: string[]): string =>
    [
      `**${heading}**`,
      top,
      ...shown.map((section, position) => folded(section, blocks[position] ?? '', open)),
      ...(left > 0 ? [`${plural(left, 'more section')} left out. Run the command for all of it.`] : []),
    ].join('\n\n');

  const share = fairShare(sizes, LARGEST_MARKDOWN - Buffer.byteLength(assemble([])));
  return assemble(bodies.map((lines) => fitted(lines, share)));
}

/** The most that any one may take, so that a huge section cannot crowd out the small ones. */
function fairShare(sizes: readonly number[], room: number): number {
  let left = room;
  for (const [position, size] of sizes.toSorted((one, other) => one - other).entries()) {
    const share = Math.floor(left / (sizes.length - position));
    if (size > share) return share;
    left -= size;
  }
  return room;
}

function fitted(lines: readonly string[], room: number): string {
  const whole = fenced('diff', lines);
  if (Buffer.byteLength(whole) <= room) return whole;
  const cut = (count: number): string =>
    fenced('diff', [...lines.slice(0, count), `... ${plural(lines.length - count, 'more line')}`]);
  let [fits, tooMany] = [0, Math.min(lines.length, room)];
  while (tooMany - fits > 1) {
    const middle = (fits + tooMany) >> 1;
    if (Buffer.byteLength(cut(middle)) <= room) fits = middle;
    else tooMany = middle;
  }
  return cut(fits);
}

function folded({ title, urgent }: Section, block: string, open: boolean): string {
  const tag = open || urgent === true ? '<details open>' : '<details>';
  const escaped = title.replace(/[&<>]/g, (found) => `&#${found.charCodeAt(0)};`);
  // An entity is never cut in half.
  const label =
    escaped.length > LONGEST_TITLE ? `${escaped.slice(0, LONGEST_TITLE).replace(/&#?\d*$/, '')}...` : escaped;
  return `${tag}<summary><code>${label}</code></summary>\n\n${block}\n\n</details>`;
}
