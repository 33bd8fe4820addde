// What a query asks about, so that one about data that is not shared is refused and not answered wrongly.
import { PupistryError } from '../basics/errors.js';
import { didYouMean } from '../basics/suggest.js';
import { excerpt } from '../basics/text.js';
import { matchesWildcard } from '../basics/wildcard.js';
import { SHARING_FILE } from '../format/data-package.js';
import { type Condition, type Query, type Test, fieldsOf, outputsOf } from './ast.js';
import type { QueryData, SharedScope } from './data.js';
import type { Field } from './fields.js';
import { isPosition, keyOf } from './values.js';

const ENVIRONMENT_COLUMNS = ['environment', 'catalog_environment', 'facts_environment'];

/** A row that might exist, by some of its columns. Null stands for any text that the query does not name. */
interface Candidate {
  columns: Readonly<Record<string, string | boolean | null>>;
  /** The columns that it has no value in. */
  blank?: readonly string[];
  /** Whether no such text begins like this. */
  neverBegins?: (prefix: string) => boolean;
  spend: (steps: number) => void;
}

/** A test that has a say, and whether it counts when it is false. */
interface Open {
  test: Test;
  negated: boolean;
}

function decide(test: Test, { columns, blank, neverBegins, spend }: Candidate): boolean | undefined {
  if (test.operator === 'subquery') return undefined;
  if (blank?.includes(test.field.column)) return test.operator === 'null';
  const value = columns[test.field.column];
  if (value === undefined) return undefined;
  if (test.operator === '=') return value === test.value;
  if (test.operator === 'in') return value !== null && test.keys.has(keyOf(value));
  if (test.operator !== '~') return false;
  if (value !== null) return test.pattern.matches(String(value), spend);
  return neverBegins?.(test.pattern.prefix) ? false : undefined;
}

/** Whether the condition takes such a row; or, if that depends on more, on which tests. */
function outcome(condition: Condition, row: Candidate, negated = false): boolean | Open[] {
  if (condition.operator === 'not') {
    const inner = outcome(condition.part, row, !negated);
    return typeof inner === 'boolean' ? !inner : inner;
  }
  if (!('parts' in condition)) return decide(condition, row) ?? [{ test: condition, negated }];
  const decisive = condition.operator === 'or';
  const parts = condition.parts.map((part) => outcome(part, row, negated));
  if (parts.includes(decisive)) return decisive;
  const open = parts.flatMap((part) => (typeof part === 'boolean' ? [] : part));
  return open.length > 0 ? open : !decisive;
}

export function testsOf(condition: Condition): Test[] {
  if (condition.operator === 'not') return testsOf(condition.part);
  return 'parts' in condition ? condition.parts.flatMap(testsOf) : [condition];
}

export function namedIn(tests: readonly Test[], column: string): string[] {
  const values = tests.flatMap((test) => {
    if (test.operator === 'subquery' || test.field.column !== column) return [];
    return test.operator === 'in' ? test.values : test.operator === '=' ? [test.value] : [];
  });
  return [...new Set(values as string[])];
}

/** A question about what is not shared. */
export class NotSharedError extends PupistryError {}

function notShared(what: string, rule: string, hint?: string): NotSharedError {
  const advice = [hint, `To share it, add this to a rule in ${SHARING_FILE}: ${excerpt(rule, 400)}`];
  return new NotSharedError(`The query asks about ${excerpt(what, 400)}, which no rule shares here.`, {
    advice: advice.filter(Boolean).join(' '),
  });
}

/** Rules share single values and lists, so a map around one is known only in part, and none has keys inside it. */
export function sharesFact({ facts }: SharedScope, path: readonly (string | number)[]): boolean {
  if (path.some((step) => String(step).includes('.'))) return false;
  const asked = path.join('.');
  return facts.some(
    (shared) =>
      asked === shared ||
      (asked.startsWith(`${shared}.`) && path.slice(shared.split('.').length).every(isPosition)),
  );
}

export function sharesParameter(scope: SharedScope, type: string, title: string, name: unknown): boolean {
  const shared = type === 'Class' ? scope.classParameters.get(title.toLowerCase()) : scope.types.get(type);
  return shared === 'anything' || (shared ?? []).includes(String(name));
}

function checkFact(scope: SharedScope, path: readonly (string | number)[]): void {
  if (sharesFact(scope, path)) return;
  const name = path.filter((step) => typeof step === 'string').join('.');
  const parts = scope.facts.filter((shared) => shared.startsWith(`${name}.`));
  if (parts.length === 0 && !scope.facts.includes(name))
    throw notShared(`the fact ${name}`, `facts: { ${name}: line }`, didYouMean(name, scope.facts));
  const example = `inventory[certname, facts.${parts[0] ?? name}] {}`;
  throw new NotSharedError(
    parts.length > 0
      ? `The query asks about the whole of the fact ${excerpt(name)}, but only parts of it are shared here.`
      : `The query asks about a fact with a dot in its name, ${excerpt(name)}, which no rule can share.`,
    { advice: `Ask for a part by its path, as in: ${excerpt(example)}` },
  );
}

class Check {
  private readonly tests: Test[];

  constructor(
    private readonly query: Query,
    private readonly scope: SharedScope,
    private readonly spend: (steps: number) => void,
  ) {
    this.tests = testsOf(query.where);
  }

  run(environment: string): void {
    this.whichNodes(environment);
    if (this.query.entity === 'resources') this.resources();
    if (this.query.entity === 'facts') this.facts();
    for (const { column, path } of [...this.tests.flatMap(fieldsOf), ...outputsOf(this.query)])
      if (column === 'facts' && path.length > 0) checkFact(this.scope, path);
  }

  /** Undefined if the query takes no such row. */
  private reach(columns: Candidate['columns'], more: Partial<Candidate> = {}): Open[] | undefined {
    this.spend(10 * this.tests.length);
    const result = outcome(this.query.where, { columns, spend: this.spend, ...more });
    return result === false ? undefined : result === true ? [] : result;
  }

  private asked(open: readonly Open[], column: string): Field[] {
    const fields = [...open.flatMap(({ test }) => fieldsOf(test)), ...outputsOf(this.query)];
    this.spend(fields.length);
    return fields.filter((field) => field.column === column);
  }

  /** PuppetDB also knows other environments, and nodes that are gone. */
  private whichNodes(own: string): void {
    const reaches = (name: string | null): boolean =>
      this.reach(Object.fromEntries(ENVIRONMENT_COLUMNS.map((column) => [column, name]))) !== undefined;
    const named = ENVIRONMENT_COLUMNS.flatMap((column) => namedIn(this.tests, column));
    const other = named.find((name) => name !== own && reaches(name));
    if (other !== undefined || (!reaches(own) && reaches(null)))
      throw new NotSharedError(
        `The query asks about ${other === undefined ? 'other environments' : `the environment ${excerpt(other)}`}, but only the nodes of ${own} share here.`,
        { advice: 'Leave the environment out of the query: it is always the one that is shared in.' },
      );
    if (!this.reach({}, { blank: ['deactivated', 'expired'] }) && this.reach({}))
      throw new NotSharedError('The query asks about deactivated or expired nodes, which share nothing.', {
        advice: '"pupistry fleet" lists the nodes that are silent or have left.',
      });
  }

  private facts(): void {
    if (this.reach({ name: null }))
      throw new NotSharedError(
        'The query could match facts that it does not name, and only some are shared.',
        {
          advice:
            'Name them, as in: facts { name in ["role", "kernel"] }. To see all that is shared, use: inventory {}',
        },
      );
    for (const name of namedIn(this.tests, 'name')) if (this.reach({ name })) checkFact(this.scope, [name]);
  }

  private resources(): void {
    if (this.reach({ type: null }))
      throw new NotSharedError(
        'The query could match resources of types that it does not name, and only some are shared.',
        {
          advice: `Name each type with = or in. Shared here: ${excerpt(this.sharedTypes().join(', '), 400) || 'none'}.`,
        },
      );
    for (const type of namedIn(this.tests, 'type')) {
      if (type === 'Class') this.classes();
      else this.exports(type);
    }
  }

  private sharedTypes(): string[] {
    const { types, classes, classParameters } = this.scope;
    return [...types.keys(), ...(classes.length + classParameters.size > 0 ? ['Class'] : [])];
  }

  private exports(type: string): void {
    const open = this.reach({ type });
    if (open === undefined) return;
    const asksUnexported = ({ test, negated }: Open): boolean =>
      fieldsOf(test).some(({ column }) => column === 'exported') &&
      decide(test, { columns: { exported: false }, spend: this.spend }) !== negated;
    if (open.some(asksUnexported) && this.reach({ type, exported: false }))
      throw new NotSharedError(
        `The query asks about ${excerpt(type)} resources that are not exported, which no rule can share.`,
        {
          advice: `Export them with @@, and give their type a rule in ${SHARING_FILE}.`,
        },
      );
    const capitalised = type.toLowerCase().replace(/(?<=^|::)[a-z]/g, (letter) => letter.toUpperCase());
    if (!this.scope.types.has(type) && type !== capitalised)
      throw new NotSharedError(
        `The query asks about ${excerpt(type)} resources, but no type is written so.`,
        {
          advice: `Did you mean "${excerpt(capitalised)}"? Each part of a type's name has one capital.`,
        },
      );
    if (!this.scope.types.has(type))
      throw notShared(
        `${type} resources`,
        `type: ${type}`,
        didYouMean(type, this.sharedTypes()) ?? 'Only exported ones can be shared.',
      );
    for (const [name] of this.asked(open, 'parameters').map(({ path }) => path)) {
      if (name !== undefined && !sharesParameter(this.scope, type, '', name))
        throw notShared(`the parameter ${name} of ${type}`, `allow: { ${name}: line }`);
    }
  }

  private classes(): void {
    const { classes, classParameters } = this.scope;
    const row = { type: 'Class', exported: false };
    const isShared = (name: string): boolean => classes.some((pattern) => matchesWildcard(name, pattern));
    const allShared = (prefix: string): boolean =>
      classes.some((pattern) => pattern.endsWith('*') && matchesWildcard(prefix, pattern));
    if (!allShared('') && this.reach({ ...row, title: null }, { neverBegins: allShared }))
      throw notShared(
        'classes of any name',
        'classes: true',
        'Name the classes, or match titles from their start, as in: title ~ "^Profile::".',
      );
    this.classDetails(undefined, this.reach({ ...row, title: null }));
    for (const title of namedIn(this.tests, 'title')) {
      const open = this.reach({ ...row, title });
      const name = title.toLowerCase();
      this.spend(classes.length * name.length);
      if (open !== undefined && !classParameters.has(name) && !isShared(name))
        throw notShared(`the class ${name}`, `classes: [${name}]`);
      this.classDetails(name, open);
    }
  }

  private classDetails(name: string | undefined, open: readonly Open[] | undefined): void {
    if (open === undefined) return;
    if (this.asked(open, 'tags').length > 0)
      throw new NotSharedError('The query asks about the tags of classes, which no rule can share.', {
        advice: 'Ask by title, as in: resources { type = "Class" and title = "Profile::Web" }',
      });
    for (const [parameter, ...inside] of this.asked(open, 'parameters').map(({ path }) => path)) {
      if (!inside.every(isPosition))
        throw new NotSharedError(
          `The query asks about a key in the class parameter ${excerpt(String(parameter))}, but no rule can share a hash there.`,
          { advice: 'Give the class a parameter with that one value, and share it.' },
        );
      const rule = `parameters: { ${name ?? 'CLASS'}: { ${parameter ?? 'NAME'}: line } }`;
      if (name === undefined)
        throw notShared(
          'the parameters of classes that it does not name',
          rule,
          'Name each class with title = or title in.',
        );
      if (
        parameter === undefined
          ? !this.scope.classParameters.has(name)
          : !sharesParameter(this.scope, 'Class', name, parameter)
      )
        throw notShared(
          `the ${parameter === undefined ? 'parameters' : `parameter ${parameter}`} of the class ${name}`,
          rule,
        );
    }
  }
}

/** Throws a NotSharedError unless the scope holds all that the query and its subqueries ask about. */
export function checkShared(
  query: Query,
  data: Omit<QueryData, 'nodes'>,
  spend: (steps: number) => void,
): void {
  new Check(query, data.scope, spend).run(data.environment);
  for (const test of testsOf(query.where))
    if (test.operator === 'subquery') checkShared(test.query, data, spend);
}
