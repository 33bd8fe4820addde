import { readFileSync } from 'node:fs';
import type { SourceMapPayload } from 'node:module';
import { messageOf } from './errors.js';
import { packageFile, singleFile } from './package-files.js';

/** A place in a chunk of the package or of the single-file agent. */
const COMPILED = /(?:file:\S*\/dist\/program\/|agent:)([\w.-]+\.js):(\d+):(\d+)/g;

/** A bug's stack, naming source files and lines. Node's own --enable-source-maps would read the maps on every run. */
export function stackOf(error: unknown): string {
  const stack = (error as Error | undefined)?.stack ?? messageOf(error);
  const { SourceMap } = process.getBuiltinModule('node:module');
  return stack.replace(COMPILED, (place, chunk: string, line: string, column: string) => {
    try {
      const map = new SourceMap(JSON.parse(readMap(chunk)) as SourceMapPayload);
      const found = map.findEntry(Number(line) - 1, Number(column) - 1);
      if (!('originalSource' in found)) return place;
      const file = found.originalSource.replace('../../', '');
      const knowsLine = singleFile() === undefined || !file.startsWith('node_modules/');
      return knowsLine ? `${file}:${found.originalLine + 1}` : file;
    } catch {
      // An upgrade has taken the map away, and the bug must still be shown.
      return place;
    }
  });
}

function readMap(chunk: string): string {
  const agent = singleFile()?.path;
  if (agent === undefined) return readFileSync(packageFile(`dist/program/${chunk}.map`), 'utf8');
  return readFileSync(agent, 'utf8').split(`\n// ${chunk}.map `)[1]?.split('\n', 1)[0] ?? '';
}
