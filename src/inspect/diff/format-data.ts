import { groupBy } from '../../basics/group-by.js';
import { printable } from '../../basics/printable.js';
import { formatTable } from '../../basics/table.js';
import { someOf } from '../../basics/text.js';
import { readerLabel } from '../../format/data-package.js';
import { formatPatch } from './format-patch.js';
import type { Section } from './report.js';
import type { DataChange, PackageChange } from './result.js';
import type { Style } from './style.js';

const MOST_NAMED = 20;

/** The files by name, then the nodes, with those that have the same change on one line. */
export function formatData(
  environment: string,
  { nodes, files, secrets = [] }: DataChange,
  style: Style,
): Section {
  const shown = (files ?? []).flatMap(({ change }) => change ?? []);
  const body = [
    formatTable(
      (files ?? []).map(({ status, path }) => [status, path]),
      '  ',
    ),
    formatTable(
      secrets.map(({ status, key, nodes: reached }) => [
        status,
        `secret ${key}`,
        `for ${some(reached) || 'no node'}`,
      ]),
      '  ',
    ),
    ...[...groupBy(nodes, effectOn)].map(
      ([effect, alike]) => `  ${printable(`${some(alike.map(readerLabel))}: ${effect}`)}`,
    ),
    nodes.length === 0 ? '  No package changes.' : '',
    ...shown.map((change) => formatPatch(change, environment, style)),
  ]
    .filter((line) => line !== '')
    .join('\n');
  return { title: `Encrypted Hiera data, in ${environment}`, body };
}

function effectOn({ status, files }: PackageChange): string {
  if (status === 'removed') return 'no package any more';
  const subject = status === 'added' ? 'first package' : 'new package';
  if (files === null) return subject;
  if (files.length === 0) return status === 'added' ? `${subject}, empty` : `${subject}, with the same files`;
  const verbs = { added: 'gains', removed: 'loses', changed: 'changes' };
  return `${subject}, which ${some(files.map((file) => `${verbs[file.status]} ${file.path}`))}`;
}

export function some(names: readonly string[]): string {
  return someOf(names, MOST_NAMED);
}
