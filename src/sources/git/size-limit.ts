import { excerpt } from '../../basics/text.js';
import { formatBytes } from '../../basics/units.js';
import { LIMITS } from '../../format/limits.js';
import { UnusableTree } from './tree-object.js';

/** A part's limit would otherwise show only once that much had been fetched and compressed. */
export function refuseIfOversized(files: readonly { path: string; size: number }[]): void {
  const total = files.reduce((sum, { size }) => sum + size, 0);
  if (total <= LIMITS.inflatedBytes) return;
  const tops = new Map<string, number>();
  for (const { path, size } of files) {
    const [top = ''] = path.split('/', 1);
    tops.set(top, (tops.get(top) ?? 0) + size);
  }
  const [top, size] = [...tops].reduce((most, own) => (own[1] > most[1] ? own : most));
  throw new UnusableTree(
    `its files come to ${formatBytes(total)}, above the limit of ${formatBytes(LIMITS.inflatedBytes)}. ${excerpt(top)} has ${formatBytes(size)}.`,
    { advice: 'Serve large files from a package repository or a file server.' },
  );
}
