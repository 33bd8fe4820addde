import pLimit from 'p-limit';
import type { Artifact } from '../artifact/artifact.js';
import { RefusedError, UsageError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { nearest } from '../basics/suggest.js';
import { excerpt, someOf } from '../basics/text.js';
import { loadRoster } from '../channel/roster.js';
import type { Reader } from '../format/data-package.js';
import { environmentLayouts, placedPackages } from '../format/environment-layout.js';
import { NODE_NAME } from '../format/names.js';
import { type NodeReport, REPORT_LIMITS, parseNodeReport } from '../format/node-report.js';
import { objectKeys } from '../format/object-keys.js';
import { MOST_NAMED_NODES } from '../format/statement.js';
import type { Store } from '../store/store.js';
import type { Workstation } from '../workstation/workstation.js';

const REQUESTS_AT_ONCE = 16;

/**
 * Refuses a name that has neither a node file in one of these releases nor a report, since it is most likely
 * a typing mistake. Returns the reports that could be read, by node.
 */
export async function requireKnownNodes(
  { store, context }: Pick<Workstation, 'store' | 'context'>,
  names: readonly string[],
  ...artifacts: Artifact[]
): Promise<Map<string, NodeReport>> {
  const wanted = checkedNodeNames(names);
  const found = await readReports(store, wanted);
  const enrolled = new Set(found.includes('missing') ? await enrolledNodes(artifacts, context.log) : []);
  const unknown = wanted.filter((name, position) => found[position] === 'missing' && !enrolled.has(name));
  const [first] = unknown;
  if (first !== undefined) {
    const meant = nearest(first, [...enrolled]);
    const subject = unknown.length === 1 ? `Node ${first} is` : `Nodes ${someOf(unknown)} are`;
    throw new UsageError(`${subject} neither enrolled in the release nor reporting to ${store.location}.`, {
      advice: `${meant === undefined ? '' : `Did you mean "${meant}"? `}"pupistry fleet" lists the nodes that report. Others can be chosen by their facts, with --where.`,
    });
  }
  return new Map(found.flatMap((report) => (typeof report === 'string' ? [] : [[report.node, report]])));
}

/** Each name once. */
export function checkedNodeNames(names: readonly string[]): string[] {
  const unique = [...new Set(names)];
  const bad = unique.find((name) => !NODE_NAME.test(name));
  if (bad !== undefined) {
    throw new UsageError(`"${excerpt(bad)}" cannot be the name of a node.`, {
      advice:
        'Give each name whole, as "pupistry fleet" shows it. To choose nodes by their facts, use --where.',
    });
  }
  if (unique.length <= MOST_NAMED_NODES) return unique;
  throw new UsageError(`At most ${MOST_NAMED_NODES} nodes can be named, and ${unique.length} were.`, {
    advice: 'Choose them by their facts, with --where.',
  });
}

/** In the same order. Nothing in them is verified. */
export function readReports(
  store: Store,
  nodes: readonly string[],
): Promise<(NodeReport | 'missing' | 'unreadable')[]> {
  const limit = pLimit(REQUESTS_AT_ONCE);
  return Promise.all(nodes.map((name) => limit(() => readReport(store, name))));
}

async function enrolledNodes(artifacts: readonly Artifact[], log: Logger): Promise<string[]> {
  const enrolled: Reader[][] = [];
  for (const artifact of artifacts)
    for (const layout of environmentLayouts(artifact.index))
      enrolled.push((await loadRoster(artifact, layout, log))?.members ?? placedPackages(layout));
  return enrolled
    .flat()
    .filter(({ kind }) => kind === 'node')
    .map(({ name }) => name);
}

async function readReport(store: Store, node: string): Promise<NodeReport | 'missing' | 'unreadable'> {
  try {
    const found = await store.read(objectKeys.report(node), { maxBytes: REPORT_LIMITS.bytes });
    if (found.status !== 'found') return 'missing';
    const report = parseNodeReport(found.bytes);
    return report.node === node ? report : 'unreadable';
  } catch (error) {
    if (error instanceof RefusedError) return 'unreadable';
    throw error;
  }
}
