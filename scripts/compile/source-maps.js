import { decode, encode } from '@jridgewell/sourcemap-codec';

/** A source map that knows files and lines but no columns, for text that has `linesAbove` put before it. It is far smaller. */
export function linesOnly(json, linesAbove = 0) {
  const { sources, mappings } = JSON.parse(json);
  const startsLine = ([, source, line], n, all) => all[n - 1]?.[1] !== source || all[n - 1]?.[2] !== line;
  const lines = decode(mappings).map((segments) =>
    segments.filter(startsLine).map(([column, source, line]) => [column, source, line, 0]),
  );
  return { version: 3, sources, names: [], mappings: ';'.repeat(linesAbove) + encode(lines) };
}
