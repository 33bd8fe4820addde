// `pupistry query`: a PuppetDB query about the live fleet, from a workstation.
import { UsageError, expectedOrThrow, messageOf } from '../basics/errors.js';
import { cutList } from '../basics/lists.js';
import { printableJsonText } from '../basics/printable.js';
import { formatTable } from '../basics/table.js';
import { shortened, someOf } from '../basics/text.js';
import { parseExactJson } from '../facts/exact-json.js';
import { type Facts, factsToJson } from '../facts/facts.js';
import { SHARING_FILE } from '../format/data-package.js';
import type { Rule } from '../format/roster.js';
import { describeNotice } from '../format/sharing-notice.js';
import { readQuery } from '../query/ast.js';
import { NotSharedError } from '../query/needs.js';
import { runQuery } from '../query/run.js';
import { queryData } from '../sharing/answers.js';
import { type FleetSharing, type SharingChoice, readFleetSharing } from '../workstation/shared-data.js';
import type { WorkstationContext } from '../workstation/workstation.js';
import { findGaps } from './query-gaps.js';

const MOST_WARNINGS = 10;
const WIDEST_CELL = 100;

/** Its faults are found here, before the store is read. */
export function readQueryArgument(text: string): unknown {
  let query: unknown = text;
  try {
    if (text.trimStart().startsWith('[')) query = parseExactJson(text.trim());
  } catch (cause) {
    throw new UsageError(`The query starts as the AST form does, but cannot be read. ${messageOf(cause)}`, {
      advice: `Put its texts in double quotes, as in: '["from", "nodes"]'`,
    });
  }
  try {
    readQuery(query);
    return query;
  } catch (cause) {
    const { message, advice } = expectedOrThrow(cause);
    throw new UsageError(message, { advice, cause });
  }
}

export async function queryFleet(
  context: WorkstationContext,
  query: unknown,
  choice: SharingChoice,
): Promise<{ rows: Facts[]; isPartial: boolean }> {
  const sharing = await readFleetSharing(context, choice);
  const rows = answer(query, sharing, choice.node);
  const gaps = findGaps(readQuery(query), sharing).map(describeNotice);
  const most = context.log.verbose ? Infinity : MOST_WARNINGS;
  const lines = cutList(gaps, most, (rest) => `And ${rest} more, which --verbose lists.`);
  if (gaps.length > 0) context.log.warn('The answer may be partial, as some data is missing or was refused.');
  for (const line of lines) context.log.info(`  ${line}`);
  return { rows, isPartial: gaps.length > 0 };
}

/** A rule may share what is asked, but with others than this node. */
function answer(query: unknown, { roster, view }: FleetSharing, node: string | undefined): Facts[] {
  const suffices = (more: readonly Rule[]): boolean => {
    try {
      runQuery(query, queryData({ ...view, received: [], rules: [...view.rules, ...more] }));
      return true;
    } catch (error) {
      expectedOrThrow(error);
      return false;
    }
  };
  try {
    return runQuery(query, queryData(view)) as Facts[];
  } catch (error) {
    const others = (roster.rules ?? []).filter((rule) => !view.rules.includes(rule));
    if (!(error instanceof NotSharedError) || suffices([]) || !suffices(others)) throw error;
    const needed = others.reduce((left, rule) => {
      const rest = left.filter((each) => each !== rule);
      return suffices(rest) ? rest : left;
    }, others);
    throw new NotSharedError(
      `The query asks about what rule ${someOf(needed.map(({ name }) => name))} shares, and ${node} is not among its receivers.`,
      { advice: `Leave out --node, or widen the rule's "to" in ${SHARING_FILE}.` },
    );
  }
}

/** A row on each line. */
export function rowsAsJson(rows: readonly Facts[]): string {
  const lines = rows.map((row) => `  ${printableJsonText(factsToJson(row))}`);
  return rows.length === 0 ? '[]' : `[\n${lines.join(',\n')}\n]`;
}

export function describeRows(rows: readonly Facts[]): string {
  const names = [...new Set(rows.flatMap((row) => Object.keys(row)))];
  const cell = (value: unknown): string =>
    shortened(
      typeof value === 'string' ? value : value === undefined || value === null ? '-' : factsToJson(value),
      WIDEST_CELL,
    );
  return formatTable([names, ...rows.map((row) => names.map((name) => cell(row[name])))]);
}
