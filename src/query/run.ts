// Answers a PuppetDB query from what nodes share. docs/queries.md describes the language.
import { groupBy } from '../basics/group-by.js';
import type { Facts } from '../facts/facts.js';
import { SHARING_FILE } from '../format/data-package.js';
import { type Condition, type Query, type Test, fieldsOf, outputsOf, readQuery } from './ast.js';
import { type Truth, compare, lacksSubject, valueOf } from './compare.js';
import type { QueryData, SharedScope } from './data.js';
import type { Entity, Field } from './fields.js';
import { QUERY_LIMITS, allowance } from './limits.js';
import { NotSharedError, checkShared, sharesFact, sharesParameter } from './needs.js';
import { type Row, rowsOf } from './rows.js';
import { compareWhole, keyOf, weightOf } from './values.js';

/** A row of the answer, or the first of a group. */
interface Found {
  columns: Facts;
  count?: number;
}

type Filter = (row: Row) => Truth;

/** Asks once for each scope, as many nodes have the same. A node without its own has the whole. */
function byScope(ask: (scope: SharedScope) => boolean): (row: Row) => boolean {
  const answers = new Map<SharedScope, boolean>();
  return ({ node: { scope } }) => {
    if (scope !== undefined && !answers.has(scope)) answers.set(scope, ask(scope));
    return scope === undefined || answers.get(scope) === true;
  };
}

/** Whether a row's own node shares these. If only other nodes do, their absence says nothing. */
function knows(fields: readonly Field[]): (row: Row) => boolean {
  const paths = (column: string): Field['path'][] =>
    fields.filter((field) => field.column === column && field.path.length > 0).map(({ path }) => path);
  const [facts, parameters] = [paths('facts'), paths('parameters')];
  if (facts.length > 0) return byScope((scope) => facts.every((path) => sharesFact(scope, path)));
  return ({ node: { scope }, columns }) =>
    scope === undefined ||
    parameters.every(([name]) => sharesParameter(scope, String(columns.type), String(columns.title), name));
}

class Run {
  private readonly rows = new Map<Entity, Row[]>();
  readonly spend = allowance(
    QUERY_LIMITS.steps,
    `needs more than ${QUERY_LIMITS.steps / 1e6} million steps`,
    'Put the test that leaves out most rows first, and use fewer regular expressions.',
  );

  constructor(private readonly data: QueryData) {}

  answer(query: Query): Found[] {
    const rows = this.rows.get(query.entity) ?? rowsOf(query.entity, this.data);
    this.rows.set(query.entity, rows);
    this.spend(rows.length);
    const [takes, isKnown] = [this.filter(query.where), knows(outputsOf(query))];
    const found = this.grouped(
      query,
      rows.filter((row) => takes(row) === true && isKnown(row)),
    );
    const start = query.offset ?? 0;
    return this.ordered(query, found).slice(start, start + (query.limit ?? Infinity));
  }

  values(fields: readonly Field[], { columns }: Found): unknown[] {
    const values = fields.map((field) => valueOf(columns, field));
    this.spend(4 * weightOf(values));
    return values;
  }

  private grouped({ count, groupBy: fields }: Query, rows: Row[]): Found[] {
    if (count === undefined && fields.length === 0) return rows;
    const groups =
      fields.length === 0 ? [rows] : groupBy(rows, (row) => keyOf(this.values(fields, row))).values();
    const counts = ({ columns }: Row): boolean =>
      !count?.field || valueOf(columns, count.field) !== undefined;
    return [...groups].map((group) => ({
      columns: group[0]?.columns ?? {},
      count: group.filter(counts).length,
    }));
  }

  private ordered({ orderBy }: Query, found: Found[]): Found[] {
    if (orderBy.length === 0) return found;
    return found.toSorted((one, other) => {
      for (const { field, descending } of orderBy) {
        const [mine, theirs] = [one, other].map(({ columns, count }) =>
          field ? valueOf(columns, field) : count,
        );
        this.spend(weightOf(mine));
        const order = compareWhole(mine, theirs);
        if (order !== 0) return descending ? -order : order;
      }
      return 0;
    });
  }

  private filter(condition: Condition): Filter {
    if (condition.operator === 'not') {
      const inner = this.filter(condition.part);
      return (row) => {
        this.spend(1);
        const truth = inner(row);
        return truth === undefined ? undefined : !truth && !lacksSubject(condition, row.columns);
      };
    }
    if (!('parts' in condition)) {
      const isKnown = knows(fieldsOf(condition));
      const test: Filter =
        condition.operator === 'subquery'
          ? this.subquery(condition)
          : ({ columns }) => compare(condition, columns, this.spend);
      return (row) => (isKnown(row) ? test(row) : undefined);
    }
    const parts = condition.parts.map((part) => this.filter(part));
    const decisive = condition.operator === 'or';
    return (row) => {
      let result: Truth = !decisive;
      for (const part of parts) {
        this.spend(1);
        const truth = part(row);
        if (truth === decisive) return decisive;
        if (truth === undefined) result = undefined;
      }
      return result;
    };
  }

  /** It cannot refer to the outer row, so it is answered once. */
  private subquery({ fields, query }: Extract<Test, { operator: 'subquery' }>): Filter {
    const found = this.answer(query).map((row) => this.values(query.selected, row));
    const keys = new Set(found.map(keyOf));
    const hasGaps = found.some((values) => values.includes(undefined));
    const isAboutNode = fields.some(({ column }) => column === 'certname');
    const couldBeFound = byScope((scope) => !isAboutNode || this.isShared(query, scope));
    return (row) => {
      const values = this.values(fields, row);
      if (values.includes(undefined)) return keys.size > 0 ? undefined : false;
      return keys.has(keyOf(values)) || (hasGaps || !couldBeFound(row) ? undefined : false);
    };
  }

  private isShared(query: Query, scope: SharedScope): boolean {
    try {
      this.spend(100);
      const types = new Map([...scope.types].filter(([type]) => !scope.partialTypes?.includes(type)));
      checkShared(query, { ...this.data, scope: { ...scope, types } }, this.spend);
      return true;
    } catch (error) {
      if (error instanceof NotSharedError) return false;
      throw error;
    }
  }
}

/** `query` is PQL text, or the AST form. Write the rows with `factsToJson`. */
export function runQuery(query: unknown, data: QueryData): unknown[] {
  const read = readQuery(query);
  const run = new Run(data);
  checkShared(read, data, run.spend);
  const { facts, types, classes, classParameters } = data.scope;
  if (facts.length + types.size + classes.length + classParameters.size === 0)
    throw new NotSharedError(
      'The query asks about nodes, but no rule shares their facts, classes or resources here.',
      {
        advice: `Add a rule to ${SHARING_FILE}, such as: inventory: { classes: true }`,
      },
    );
  const { selected, count } = read;
  return run.answer(read).map((found) => {
    if (selected.length === 0 && count === undefined) return found.columns;
    const values = run.values(selected, found);
    const entries = selected.map(({ name }, position) => [name, values[position] ?? null] as const);
    return { ...Object.fromEntries(entries), ...(count && { count: found.count }) };
  });
}
