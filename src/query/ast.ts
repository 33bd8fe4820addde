// The AST form, checked and reduced to a few kinds of condition.
import { PupistryError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import { ExactNumber, factsToJson, isFactMap } from '../facts/facts.js';
import { type Entity, type Field, readEntity, readField, unsupported } from './fields.js';
import { QUERY_LIMITS, allowance, tooDeep } from './limits.js';
import { type Pattern, readPattern } from './pattern.js';
import { parsePql } from './pql.js';
import { isNumber, keyOf } from './values.js';

export type Comparison =
  | { operator: '=' | '<' | '<=' | '>' | '>='; field: Field; value: unknown }
  | { operator: '~'; field: Field; pattern: Pattern }
  | { operator: 'null'; field: Field }
  | { operator: 'in'; field: Field; values: unknown[]; keys: ReadonlySet<string> };

export type Test = Comparison | { operator: 'subquery'; fields: Field[]; query: Query };

export type Condition =
  | Test
  | { operator: 'and'; parts: Condition[] }
  | { operator: 'or'; parts: Condition[] }
  | { operator: 'not'; part: Condition };

export interface Query {
  entity: Entity;
  where: Condition;
  /** Whole rows, if there are none and nothing is counted. */
  selected: Field[];
  /** `count()`, or `count(field)`, which leaves out nulls. */
  count?: { field?: Field };
  groupBy: Field[];
  /** No field means the count. */
  orderBy: { field?: Field; descending: boolean }[];
  limit?: number;
  offset?: number;
}

const ALWAYS: Condition = { operator: 'and', parts: [] };
const OPERATORS = ['=', '~', '<', '<=', '>', '>=', 'null?', 'in', 'and', 'or', 'not', 'subquery'];
const PAGING = ['order_by', 'limit', 'offset'];
/** A level of PQL may be several of the AST form. */
const DEEPEST_LIST = QUERY_LIMITS.depth * 5 + 10;

function malformed(part: unknown, wanted: string): PupistryError {
  return new PupistryError(`The query has ${excerpt(factsToJson(part))} where it needs ${wanted}.`);
}

function isList(part: unknown): part is unknown[] {
  return Array.isArray(part);
}

/** PuppetDB takes operators in either case. */
function operatorOf(part: unknown): string | undefined {
  return isList(part) && typeof part[0] === 'string' ? part[0].toLowerCase() : undefined;
}

function operands(part: unknown): unknown[] {
  return isList(part) ? part.slice(1) : [];
}

function listOf(part: unknown): unknown[] {
  return isList(part) ? part : [part];
}

export function fieldsOf(test: Test): Field[] {
  return test.operator === 'subquery' ? test.fields : [test.field];
}

/** The fields whose values reach the answer, or decide its order. */
export function outputsOf({ selected, count, groupBy, orderBy }: Query): Field[] {
  return [...selected, ...groupBy, ...[count ?? {}, ...orderBy].flatMap(({ field }) => field ?? [])];
}

function everything(entity: Entity): Query {
  return { entity, where: ALWAYS, selected: [], groupBy: [], orderBy: [] };
}

/** PuppetDB rewrites a subquery of this one shape, whose `<` then orders values of every kind, as on a dotted path. */
function rewritten(where: Condition): Condition {
  const [named, test, ...more] = where.operator === 'and' ? where.parts : [];
  if (named?.operator !== '=' || named.field.column !== 'name' || more.length > 0) return where;
  if (test === undefined || !('field' in test) || !/^[<>]/.test(test.operator)) return where;
  return { operator: 'and', parts: [named, { ...test, field: { ...test.field, kind: 'map' } }] };
}

function sharingCertname(entity: Entity, where: Condition): Condition {
  const fields = [readField(entity, 'certname')];
  return { operator: 'subquery', fields, query: { ...everything(entity), where, selected: fields } };
}

function oneOf(field: Field, values: unknown[]): Comparison {
  return { operator: 'in', field, values, keys: new Set(values.map(keyOf)) };
}

function checkedValue(field: Field, value: unknown): unknown {
  if (field.kind === 'value' || field.kind === 'map') return value;
  if (typeof value === (field.kind === 'boolean' ? 'boolean' : 'string')) return value;
  throw malformed(value, `${field.kind === 'boolean' ? 'true or false' : 'text'} for ${field.name}`);
}

function comparison(operator: string, field: Field, value: unknown): Condition {
  const cannot = (advice?: string): PupistryError =>
    new PupistryError(`The operator "${operator}" is not supported on ${excerpt(field.name)}.`, { advice });
  if (field.kind === 'map' && field.path.length === 0) throw cannot(`Name a path, as in ${field.name}.NAME.`);
  if (operator === '=' && value === null) return { operator: 'null', field };
  switch (operator) {
    case '=':
      return { operator, field, value: checkedValue(field, value) };
    case 'null?':
      if (field.path.some((step) => typeof step === 'number')) throw cannot('Test the whole list.');
      if (typeof value !== 'boolean') throw malformed(value, 'true or false');
      return value ? { operator: 'null', field } : { operator: 'not', part: { operator: 'null', field } };
    case '~':
      if (field.kind === 'boolean') throw cannot();
      if (typeof value !== 'string') throw malformed(value, 'a regular expression, as text');
      return { operator, field, pattern: readPattern(value) };
    case 'in': {
      const [values, ...more] = operands(value);
      if (field.kind === 'tags') throw cannot('Join several tests of tag with "or".');
      if (!isList(values) || more.length > 0) throw malformed(value, '["array", [VALUE, ...]]');
      return oneOf(
        field,
        values.map((item) => checkedValue(field, item)),
      );
    }
    default:
      if (field.kind !== 'value' && field.kind !== 'map') throw cannot();
      if (!isNumber(value) && (field.kind === 'value' || typeof value !== 'string'))
        throw malformed(value, 'a number');
      return { operator: operator as '<', field, value };
  }
}

class Reader {
  private readonly use = allowance(
    QUERY_LIMITS.terms,
    `has more than ${QUERY_LIMITS.terms} comparisons and fields`,
    'Write many alternatives as one list, such as: certname in ["a", "b"]',
  );

  from(part: unknown): Query {
    if (operatorOf(part) !== 'from') throw malformed(part, '["from", ENTITY, ...]');
    const [entity, ...clauses] = operands(part);
    const query = everything(readEntity(entity));
    const first = PAGING.includes(operatorOf(clauses[0]) ?? '') ? undefined : clauses.shift();
    if (operatorOf(first) === 'extract') this.extract(query, first);
    else if (first !== undefined && !(isList(first) && first.length === 0))
      query.where = this.condition(query.entity, first);
    if (new Set(clauses.map(operatorOf)).size < clauses.length)
      throw malformed(clauses, 'order by, limit and offset at most once each');
    for (const clause of clauses) this.paging(query, clause);
    checkGroups(query);
    return query;
  }

  private field(entity: Entity, name: unknown): Field {
    this.use(1);
    if (operatorOf(name) === 'function')
      throw new PupistryError(
        `The query has ${excerpt(factsToJson(name))}, but no function is supported there.`,
      );
    if (typeof name !== 'string') throw malformed(name, `a field of ${entity}`);
    return readField(entity, name);
  }

  private extract(query: Query, part: unknown): void {
    const [selected, ...rest] = operands(part);
    const grouping = operatorOf(rest.at(-1)) === 'group_by' ? operands(rest.pop()) : [];
    if (selected === undefined || rest.length > 1) throw malformed(part, '["extract", FIELDS, CONDITION]');
    for (const item of operatorOf(selected) === 'function' ? [selected] : listOf(selected)) {
      if (operatorOf(item) !== 'function') {
        query.selected.push(this.field(query.entity, item));
        continue;
      }
      const [name, counted, ...more] = operands(item);
      if (name !== 'count') throw unsupported('function', name, ['count']);
      if (more.length > 0 || query.count) throw malformed(item, 'one count, of one field at most');
      query.count = counted === undefined ? {} : { field: this.field(query.entity, counted) };
    }
    query.groupBy = grouping.map((name) => this.field(query.entity, name));
    if (rest.length > 0) query.where = this.condition(query.entity, rest[0]);
  }

  private paging(query: Query, clause: unknown): void {
    const [operator, [value, ...more]] = [operatorOf(clause), operands(clause)];
    if (operator === 'limit' || operator === 'offset') {
      const least = operator === 'limit' ? 1 : 0;
      if (!Number.isSafeInteger(value) || (value as number) < least || more.length > 0)
        throw malformed(clause, `one whole number from ${least}`);
      query[operator] = value as number;
    } else if (operator === 'order_by' && isList(value) && more.length === 0) {
      query.orderBy = value.map((item) => {
        const [name, direction = 'asc', ...others] = listOf(item);
        if ((direction !== 'asc' && direction !== 'desc') || others.length > 0)
          throw malformed(item, '[FIELD, "asc" or "desc"]');
        const descending = direction === 'desc';
        if (name !== 'count' || !query.count) return { field: this.field(query.entity, name), descending };
        this.use(1);
        return { descending };
      });
    } else throw malformed(clause, '["order_by", [FIELD, ...]], ["limit", N] or ["offset", N]');
  }

  private condition(entity: Entity, part: unknown): Condition {
    const [operator, rest] = [operatorOf(part), operands(part)];
    if (operator === undefined) throw malformed(part, 'a condition, such as ["=", "certname", "web1"]');
    if (!OPERATORS.includes(operator)) throw unsupported('operator', operator, OPERATORS);
    const [first, second] = rest;
    if (operator === 'and' || operator === 'or') {
      if (rest.length === 0) throw malformed(part, `a condition after "${operator}"`);
      return { operator, parts: rest.map((inner) => this.condition(entity, inner)) };
    }
    if (operator === 'not') {
      if (rest.length !== 1) throw malformed(part, 'one condition after "not"');
      return { operator, part: this.condition(entity, first) };
    }
    if (operator === 'subquery') {
      if (rest.length > 2) throw malformed(part, '["subquery", ENTITY, CONDITION]');
      const inner = readEntity(first);
      this.use(1);
      return sharingCertname(inner, second === undefined ? ALWAYS : this.condition(inner, second));
    }
    if (rest.length !== 2) throw malformed(part, `["${operator}", FIELD, VALUE]`);
    if (operator === 'in' && operatorOf(second) !== 'array') return this.subquery(entity, first, second);
    return (
      this.shorthand(entity, operator, first, second) ??
      comparison(operator, this.field(entity, first), second)
    );
  }

  /** What PuppetDB takes in place of a field. */
  private shorthand(entity: Entity, operator: string, name: unknown, value: unknown): Condition | undefined {
    if (entity === 'resources' && name === 'tag')
      return comparison(
        operator,
        this.field(entity, 'tags'),
        typeof value === 'string' ? value.toLowerCase() : value,
      );
    const [kind, inner] = isList(name) && name.length === 2 ? name : [];
    const asksActive =
      kind === 'node' && inner === 'active' ? value === true : name === 'node_state' && value === 'active';
    if (operator === '=' && asksActive) {
      this.use(1);
      return ALWAYS;
    }
    if (typeof inner !== 'string') return undefined;
    if (kind === 'fact') {
      const named = comparison('=', this.field('facts', 'name'), inner);
      const parts = [named, comparison(operator, this.field('facts', 'value'), value)];
      return sharingCertname('facts', rewritten({ operator: 'and', parts }));
    }
    if (kind !== 'parameter' || entity !== 'resources' || operator !== '=') return undefined;
    return oneOf({ ...this.field(entity, 'parameters'), name: `parameters.${inner}`, path: [inner] }, [
      value,
    ]);
  }

  private subquery(entity: Entity, names: unknown, part: unknown): Condition {
    const fields = listOf(names).map((name) => this.field(entity, name));
    const [selected, source, ...more] = operands(part);
    const selects =
      operatorOf(part) === 'extract' && more.length === 0 && operatorOf(source)?.startsWith('select_');
    const query = this.from(
      selects
        ? ['from', operatorOf(source)?.slice('select_'.length), ['extract', selected, ...operands(source)]]
        : part,
    );
    if (query.count || fields.length === 0 || query.selected.length !== fields.length)
      throw new PupistryError(
        'A subquery must select as many fields as stand before its "in", and no count.',
        {
          advice: 'Write it as: certname in inventory[certname] { ... }',
        },
      );
    if (selects && typeof selected === 'string') query.where = rewritten(query.where);
    return { operator: 'subquery', fields, query };
  }
}

function checkGroups({ selected, count, groupBy, orderBy }: Query): void {
  if (count === undefined && groupBy.length === 0) return;
  if (count === undefined && selected.length === 0)
    throw new PupistryError('A query with "group by" must select its fields.');
  const loose = [...selected, ...orderBy.flatMap(({ field }) => field ?? [])].find(
    (field) => !groupBy.some(({ name }) => name === field.name),
  );
  if (loose !== undefined)
    throw new PupistryError(
      `The query counts or groups rows, so it needs "group by ${excerpt(loose.name)}".`,
    );
}

function checkSize(query: unknown): void {
  const use = allowance(
    QUERY_LIMITS.characters,
    `is over ${QUERY_LIMITS.characters} characters long`,
    'Use a subquery in place of a long list.',
  );
  (function measure(part: unknown, depth: number): void {
    if (depth > DEEPEST_LIST) throw tooDeep();
    use(typeof part === 'string' || part instanceof ExactNumber ? Math.max(1, String(part).length) : 1);
    if (isList(part)) for (const inner of part) measure(inner, depth + 1);
    else if (isFactMap(part)) measure(Object.entries(part), depth);
  })(query, 0);
}

/** PQL text, or the AST form. */
export function readQuery(query: unknown): Query {
  checkSize(query);
  return new Reader().from(typeof query === 'string' ? parsePql(query) : query);
}
