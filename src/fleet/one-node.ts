// `fleet NODE`.
import { PupistryError, RefusedError, UsageError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { formatTable } from '../basics/table.js';
import { excerpt } from '../basics/text.js';
import { formatDuration } from '../basics/units.js';
import { NODE_NAME } from '../format/names.js';
import { readOperatorKeys } from '../workstation/operator-keys.js';
import type { WorkstationContext } from '../workstation/workstation.js';
import { isRefused } from './reports.js';
import { type ErrorsStatus, type RunView, WHY_NO_ERRORS, historyOf, openErrors, runsOf } from './runs.js';
import { withSurveys } from './survey.js';
import { type NodeView, composeView } from './view.js';
import {
  describeNode,
  describeNotices,
  describeOrigins,
  describeResult,
  describeSignature,
  describeVersion,
} from './wording.js';

/** What `pupistry fleet NODE --json` prints. */
export interface NodeRuns extends NodeView {
  /** Newest first. */
  runs: RunView[];
  errorsStatus: ErrorsStatus;
}

export async function showNode(
  context: WorkstationContext,
  node: string,
  { graceSeconds }: { graceSeconds?: number | undefined } = {},
): Promise<NodeRuns> {
  const advice = 'Give its whole name, as "pupistry fleet" lists it.';
  if (!NODE_NAME.test(node))
    throw new UsageError(`"${excerpt(node)}" cannot be the name of a node.`, { advice });
  const keys = await readOperatorKeys(context);
  const look = await withSurveys(context, { node, graceSeconds, wantsRuns: () => true }, (survey) =>
    survey(),
  );
  const [[stored], [view], [unusable]] = [look.readable, composeView(look).nodes, look.unreadable];
  if (unusable !== undefined) {
    const message = `The report of ${node} is ${unusable.verdict ?? 'unreadable'}. ${unusable.problem}`;
    throw isRefused(unusable) ? new RefusedError(message) : new PupistryError(message);
  }
  if (stored === undefined || view === undefined)
    throw new PupistryError(`There is no report of a node named ${node}.`, { advice });
  const history = historyOf(stored);
  const errors = await openErrors(node, history, keys);
  return { ...view, runs: runsOf(history, errors), errorsStatus: errors.status };
}

export function describeNodeRuns(node: NodeRuns): string {
  const { errorsStatus: status, runs } = node;
  const note = describeNode({ ...node, sharing: undefined });
  const heading = [
    `${node.node} is ${node.state === 'left' ? 'gone' : node.state}${note === '' ? '' : `: ${note}`}`,
    `Channel ${node.channel}, environment ${node.environment}. It reported ${formatDuration(node.ageSeconds)} ago, ${describeSignature(node)}.`,
  ];
  const notices = describeNotices(node).map((line) => `  ${line}`);
  const paragraphs = [
    heading,
    runs.length > 0
      ? describeRuns(runs)
      : ['Its report lists no runs: Puppet has not run, or its Pupistry is older than 3.3.0.'],
    notices.length > 0 ? ['Sharing:', ...notices] : [],
    status === 'none' || status === 'opened' ? [] : [WHY_NO_ERRORS[status]],
  ];
  return paragraphs
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.map(printable).join('\n'))
    .join('\n\n');
}

function describeRuns(runs: readonly RunView[]): string[] {
  const [heading = '', ...rows] = formatTable([
    ['STARTED', 'RESULT', 'RELEASE', 'COMMIT', 'CHANGED', 'FAILED', 'TOOK'],
    ...runs.map((run) => [
      run.started,
      describeResult(run),
      describeVersion(run.version),
      describeOrigins([run.origin]) || '-',
      String((run.noop ? run.counts?.pending : run.counts?.changed) ?? '-'),
      String(run.counts?.failed ?? '-'),
      formatDuration(run.seconds),
    ]),
  ]).split('\n');
  const below = (run: RunView, position: number): string[] => {
    const isRepeat = run.errors !== null && run.errors === runs[position - 1]?.errors;
    return [
      ...(run.changed.length > 0
        ? [`${run.noop ? 'would change' : 'changed'}: ${run.changed.join(', ')}`]
        : []),
      ...(run.failed.length > 0 ? [`failed: ${run.failed.join(', ')}`] : []),
      ...(isRepeat ? ['| (the same errors)'] : (run.errors ?? []).map((line) => `| ${line}`)),
    ].map((line) => `  ${line}`);
  };
  return [heading, ...runs.flatMap((run, position) => [rows[position] ?? '', ...below(run, position)])];
}
