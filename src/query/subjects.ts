// Which shared data an answer depends on, so that a gap in other data does not make it partial.
import { type Condition, type Query, fieldsOf, outputsOf } from './ast.js';
import { namedIn, testsOf } from './needs.js';

export interface Subjects {
  /** It may list a node whatever that node shares. */
  everyNode: boolean;
  /** Of resources, with `Class`. */
  types: string[];
  /** It reads parameters, or gives whole resources. */
  parameters: boolean;
  hasFact: (path: string) => boolean;
}

/** For a query that `checkShared` has passed, which names each type and fact that it could match. */
export function subjectsOf(whole: Query): Subjects {
  const parts = withSubqueries(whole).map((query) => {
    const tests = testsOf(query.where);
    const fields = [...tests.flatMap(fieldsOf), ...outputsOf(query)];
    const isWhole = query.selected.length === 0 && query.count === undefined;
    return {
      types: namedIn(tests, 'type'),
      parameters:
        query.entity === 'resources' && (isWhole || fields.some(({ column }) => column === 'parameters')),
      facts: [
        ...namedIn(tests, 'name'),
        ...fields.flatMap(({ column, path }) => (column === 'facts' ? path.join('.') : [])),
        ...(query.entity === 'inventory' && isWhole ? [''] : []),
      ],
    };
  });
  const facts = parts.flatMap((part) => part.facts);
  return {
    everyNode: !needsData(whole),
    types: parts.flatMap(({ types }) => types),
    parameters: parts.some(({ parameters }) => parameters),
    hasFact: (path) => facts.some((asked) => asked === '' || `${asked}.`.startsWith(`${path}.`)),
  };
}

function withSubqueries(query: Query): Query[] {
  const inner = testsOf(query.where).flatMap((test) => (test.operator === 'subquery' ? test.query : []));
  return [query, ...inner.flatMap(withSubqueries)];
}

/** Only a node that shares a fact or a resource which it names can have a row. */
function needsData(query: Query): boolean {
  function needs(condition: Condition): boolean {
    if (condition.operator === 'not') return needs(condition.part);
    if (condition.operator === 'and') return condition.parts.some(needs);
    if (condition.operator === 'or') return condition.parts.every(needs);
    return condition.operator === 'subquery'
      ? needsData(condition.query)
      : condition.field.column === 'facts';
  }
  const selectsFact = outputsOf(query).some(({ column, path }) => column === 'facts' && path.length > 0);
  return query.entity === 'resources' || query.entity === 'facts' || selectsFact || needs(query.where);
}
