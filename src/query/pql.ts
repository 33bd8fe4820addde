// PQL text, turned into the AST form. Whether its entities and fields exist is for ast.ts to say.
import { PupistryError } from '../basics/errors.js';
import { RETYPE, excerpt, lineAt, lookalikeHint } from '../basics/text.js';
import { fileFact } from '../facts/scalars.js';
import { QUERY_LIMITS, tooDeep } from './limits.js';

const SPACE = /\s*/y;
const WORD = /[A-Za-z_]\w*/y;
const FIELD = /\w+\??/y;
const STEP = /\.(?:"[^"]*"|match\([^)]*\)|[^\s.",[\]!<=>~(){}]+)(?:\[\d+\])?/y;
const NUMBER = /-?\d+(?:\.\d+(?:[eE][-+]?\d+)?)?(?![\w.])/y;
const OPERATOR = /!=|!~|~>|<=|>=|[=~<>]/y;

class Parser {
  private at = 0;
  private depth = 0;

  constructor(private readonly text: string) {}

  whole(): unknown[] {
    const query = this.query();
    if (this.skipSpace() < this.text.length) throw this.expected('the end of the query');
    return query;
  }

  private query(): unknown[] {
    const entity = this.match(WORD) ?? this.fail('an entity, such as resources or inventory');
    const selected = this.take('[') && !this.take(']') ? this.listUntil(']', () => this.selected()) : [];
    this.need('{');
    const where = this.sees(/\}|(?:order|group)\s+by\b|(?:limit|offset)\b/y) ? [] : [this.either()];
    const grouped = this.match(/group\s+by\b/y) ? [['group_by', ...this.list(() => this.selected())]] : [];
    const paging = this.paging();
    if (!this.take('}')) this.fail(paging.length + grouped.length > 0 ? '"}"' : '"and", "or" or "}"');
    const extracts = selected.length + grouped.length > 0;
    return ['from', entity, ...(extracts ? [['extract', selected, ...where, ...grouped]] : where), ...paging];
  }

  private paging(): unknown[] {
    const clauses: unknown[] = [];
    for (;;) {
      const word = this.match(/(?:limit|offset|order\s+by)\b/y);
      if (word === undefined) return clauses;
      if (!word.startsWith('order')) clauses.push([word, this.number() ?? this.fail('a number')]);
      else
        clauses.push(['order_by', this.list(() => [this.field(), this.match(/(?:asc|desc)\b/y) ?? 'asc'])]);
    }
  }

  private either(): unknown {
    return this.joined('or', /or\b/y, () => this.joined('and', /and\b/y, () => this.term()));
  }

  private joined(operator: string, word: RegExp, part: () => unknown): unknown {
    const parts = [part()];
    while (this.match(word)) parts.push(part());
    return parts.length === 1 ? parts[0] : [operator, ...parts];
  }

  private term(): unknown {
    if (this.take('!')) return ['not', this.nested(() => this.term())];
    if (this.take('('))
      return this.closedBy(
        ')',
        this.nested(() => this.either()),
      );
    if (this.sees(/[A-Za-z_]\w*\s*\{/y)) return ['subquery', ...this.nested(() => this.query()).slice(1)];
    if (!this.take('[')) return this.comparison(this.field());
    const fields = this.listUntil(']', () => this.field());
    return this.match(/in\b/y) ? ['in', fields, this.nested(() => this.query())] : this.fail('"in"');
  }

  private comparison(field: string): unknown {
    if (this.match(/is\s+null\b/y)) return ['null?', field, true];
    if (this.match(/is\s+not\s+null\b/y)) return ['null?', field, false];
    if (this.match(/in\b/y))
      return ['in', field, this.sees(/\[/y) ? ['array', this.value()] : this.nested(() => this.query())];
    const operator = this.match(OPERATOR) ?? this.fail('an operator, such as =, ~, in or is null');
    const value = this.value();
    return operator.startsWith('!') ? ['not', [operator.slice(1), field, value]] : [operator, field, value];
  }

  private selected(): unknown {
    const name = this.field();
    if (!this.take('(')) return name;
    const argument = (): unknown => this.string() ?? this.field();
    return ['function', name, ...(this.take(')') ? [] : this.listUntil(')', argument))];
  }

  private field(): string {
    let name = this.match(FIELD) ?? this.fail('a field, such as certname');
    for (let step = this.adjoining(STEP); step !== undefined; step = this.adjoining(STEP)) name += step;
    return name;
  }

  private value(): unknown {
    if (this.take('['))
      return this.take(']') ? [] : this.nested(() => this.listUntil(']', () => this.value()));
    const truth = this.match(/(?:true|false)\b/y);
    if (truth !== undefined) return truth === 'true';
    return this.string() ?? this.number() ?? this.fail('text in quotes, a number, true or false');
  }

  private number(): unknown {
    const written = this.match(NUMBER);
    if (written === undefined) return undefined;
    const number = fileFact(written.replace(/^(-?)0+(?=\d)/, '$1'), true);
    if (typeof number !== 'string') return number;
    this.at -= written.length;
    return this.fail('a smaller number');
  }

  private string(): string | undefined {
    const start = this.skipSpace();
    const quote = this.text[start];
    if (quote !== '"' && quote !== "'") return undefined;
    let end = start + 1;
    while (end < this.text.length && this.text[end] !== quote) end += this.text[end] === '\\' ? 2 : 1;
    if (end >= this.text.length) this.fail('text with a closing quote');
    const inner = this.text.slice(start + 1, end);
    const value = quote === "'" ? inner.replaceAll("\\'", "'") : this.unescaped(inner);
    this.at = end + 1;
    return value;
  }

  private unescaped(inner: string): string {
    try {
      return JSON.parse(`"${inner}"`) as string;
    } catch {
      throw this.expected(
        "only JSON's escapes between double quotes",
        'Put the text in single quotes, where a backslash stands for itself.',
      );
    }
  }

  private list<T>(item: () => T): T[] {
    const items = [item()];
    while (this.take(',')) items.push(item());
    return items;
  }

  private listUntil<T>(closer: string, item: () => T): T[] {
    return this.closedBy(closer, this.list(item));
  }

  private closedBy<T>(closer: string, inner: T): T {
    this.need(closer);
    return inner;
  }

  private nested<T>(read: () => T): T {
    this.depth += 1;
    if (this.depth > QUERY_LIMITS.depth) throw tooDeep();
    const inner = read();
    this.depth -= 1;
    return inner;
  }

  private skipSpace(): number {
    this.adjoining(SPACE);
    return this.at;
  }

  private adjoining(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.at;
    const [found] = pattern.exec(this.text) ?? [];
    this.at += found?.length ?? 0;
    return found;
  }

  private match(pattern: RegExp): string | undefined {
    this.skipSpace();
    return this.adjoining(pattern);
  }

  private sees(pattern: RegExp): boolean {
    pattern.lastIndex = this.skipSpace();
    return pattern.test(this.text);
  }

  private take(mark: string): boolean {
    const found = this.text[this.skipSpace()] === mark;
    if (found) this.at += 1;
    return found;
  }

  private need(mark: string): void {
    if (!this.take(mark)) this.fail(`"${mark}"`);
  }

  private fail(wanted: string): never {
    throw this.expected(wanted);
  }

  private expected(wanted: string, advice?: string): PupistryError {
    const { text } = this;
    const at = this.skipSpace();
    const line = lineAt(text, at);
    const column = at - text.slice(0, at).lastIndexOf('\n');
    const found = at < text.length ? `has: ${excerpt(text.slice(at, at + 30).trimEnd())}` : 'ends';
    const hint = lookalikeHint(text.slice(at, at + 1)).replace('line 1', 'it');
    return new PupistryError(
      `At line ${line}, column ${column}, the query needs ${wanted}, but ${found}${hint}.`,
      {
        advice: advice ?? (hint ? RETYPE : 'A query looks like: inventory[certname] { facts.role = "web" }'),
      },
    );
  }
}

export function parsePql(text: string): unknown[] {
  return new Parser(text).whole();
}
