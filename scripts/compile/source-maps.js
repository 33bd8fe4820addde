import { decode, encode } from '@jridgewell/sourcemap-codec';
import { libraryFolder } from './libraries.js';

/**
 * A far smaller source map, which knows no columns, for text that has `linesAbove` put before it.
 * Without `libraryLines` it knows only the file of a library's code.
 */
export function thinned(json, { linesAbove = 0, libraryLines = true }) {
  const { sources, mappings } = JSON.parse(json);
  const hasLines = sources.map((path) => libraryLines || libraryFolder(path) === undefined);
  let last = [];
  const lines = decode(mappings).map((segments, row) =>
    segments.flatMap(([column, source, line]) => {
      const place = hasLines[source] ? [source, line, row] : [source, 0];
      if (place.every((value, n) => value === last[n])) return [];
      last = place;
      return [[column, source, place[1], 0]];
    }),
  );
  return { version: 3, sources, names: [], mappings: ';'.repeat(linesAbove) + encode(lines) };
}
