const UNITS = { Seconds: 's', Ms: 'ms', MiB: 'MiB', Ratio: 'ratio' };

/** `cpuSeconds` is "CPU s". */
function heading(key) {
  const words = key.split(/(?<!Mi)(?=[A-Z])/).map((word) => UNITS[word] ?? word.toLowerCase());
  const text = words.join(' ').replace('cpu', 'CPU');
  return text[0].toUpperCase() + text.slice(1);
}

function cell(key, value) {
  if (typeof value !== 'number') return value ?? '';
  // Rounded down, so that a ratio never looks as if it met a target that it missed.
  const scale = value < 1 ? 100 : 10;
  if (key.endsWith('Ratio')) return `${Math.floor(value * scale + 1e-9) / scale}×`;
  if (key.endsWith('Seconds')) return value.toFixed(2);
  return value.toFixed(key === 'sizeMiB' ? 1 : 0);
}

/** A table of a section, as Markdown that also reads well in a terminal. */
export function formatTable({ title, rows, note }) {
  const keys = [...new Set(rows.flatMap(Object.keys))];
  const lines = [keys.map(heading), ...rows.map((row) => keys.map((key) => cell(key, row[key])))];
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
