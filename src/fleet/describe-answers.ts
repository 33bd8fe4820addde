import { formatTable } from '../basics/table.js';
import { plural } from '../basics/text.js';
import { formatDuration } from '../basics/units.js';
import type { AnswerResult, AnsweredRun, NodeAnswer } from './answers.js';
import { describeVersion } from './wording.js';

const WORDS: Readonly<Record<AnswerResult, [label: string, why: string]>> = {
  succeeded: ['succeeded', ''],
  failed: ['failed', ''],
  noopOnly: ['noop only', 'its own flags or settings ask for noop'],
  disabled: ['not run', 'it is disabled'],
  frozen: ['not run', 'the channel is frozen'],
  late: ['not run', 'by its clock, the deadline had passed'],
  new: ['not run', 'the request is older than its first run'],
  tooOld: ['too old', 'its Pupistry does not know requests: run "pupistry upgrade" there'],
  unselected: ['not selected', 'its agent.facts do not match'],
  silent: ['silent', 'its report was overdue already, so it was not waited for'],
  left: ['left', 'it has shut down, so it was not waited for'],
  waiting: ['waiting', 'it has the request, and has not been heard to finish'],
  noSlot: ['waiting', 'its group has no free slot: "pupistry fleet" shows who holds them'],
  running: ['running', 'Puppet had started, and has not been heard to end'],
  unreadable: ['no answer', 'its report cannot be read'],
  unverified: ['no answer', 'its report is forged, replayed or not verified: see "pupistry fleet"'],
  unanswered: ['no answer', 'it has not polled, has not finished, or does not report'],
};

export function describeAnswers({ nodes, wait, channel }: AnsweredRun): string {
  const rows = nodes.flatMap((answer) => [
    [answer.node, WORDS[answer.result][0], describeAnswer(answer)],
    ...resourcesOf(answer).map((line) => ['', '', line]),
  ]);
  const labels = nodes.map(({ result }) => WORDS[result][0]);
  const totals = [...new Set(labels)].map(
    (label) => `${label}: ${labels.filter((each) => each === label).length}`,
  );
  const summary =
    wait.outcome === 'noNodes'
      ? `No node that reports on channel ${channel} took the request. --where goes by agent.facts, and answers need agent.reports.`
      : `${plural(nodes.length, 'node')} after ${formatDuration(wait.seconds)}; ${totals.join(', ')}.`;
  return rows.length === 0 ? summary : `${formatTable(rows)}\n\n${summary}`;
}

function describeAnswer(answer: NodeAnswer): string {
  const { result, run } = answer;
  const why = result === 'failed' ? describeFailure(answer) : WORDS[result][1];
  if (run === null) return why;
  const { version, noop, counts, seconds } = run;
  const resources =
    counts &&
    `${noop ? `${counts.pending} would change` : `${counts.changed} changed`}, ${counts.failed} failed`;
  const told = [describeVersion(version), resources, formatDuration(seconds)].filter(Boolean).join(', ');
  return why === '' ? told : `${why}: ${told}`;
}

function describeFailure({ outcome, run, exitCode }: NodeAnswer): string {
  if (outcome === 'stopped') return 'its run was stopped, cancelled or killed';
  if (outcome === 'rolledBack') return 'a new release failed, and it went back';
  if (run === null) return `Puppet could not start (exit code ${exitCode}): run "pupistry status" there`;
  return outcome === 'failed'
    ? 'Puppet or the health command failed'
    : `it ran, but could not update (exit code ${exitCode})`;
}

function resourcesOf({ run }: NodeAnswer): string[] {
  if (run === null) return [];
  const pending = run.noop ? run.changed.map((name) => `would change: ${name}`) : [];
  return [...run.failed.map((name) => `failed: ${name}`), ...pending];
}
