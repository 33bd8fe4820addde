/** The end of a figure's key says how exactly it is shown. */
function cell(key, value) {
  if (typeof value !== 'number') return value ?? '';
  if (key.endsWith('Seconds')) return value.toFixed(2);
  return value.toFixed(key === 'sizeMiB' || key.endsWith('Ratio') ? 1 : 0);
}

/** A table in Markdown. `columns` gives the heading of each key of the rows that is shown. */
export function formatTable({ title, columns, rows, note }) {
  const keys = Object.keys(columns);
  const lines = [Object.values(columns), ...rows.map((row) => keys.map((key) => cell(key, row[key])))];
  const widths = keys.map((_, n) => Math.max(...lines.map((line) => line[n].length)));
  const table = lines
    .toSpliced(
      1,
      0,
      widths.map((width) => '-'.repeat(width)),
    )
    .map((line) => `| ${line.map((text, n) => text.padEnd(widths[n])).join(' | ')} |`);
  return [`## ${title}`, table.join('\n'), note].filter(Boolean).join('\n\n');
}
