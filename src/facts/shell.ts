// `export FACTER_x='y'` lines, read as a POSIX shell would read them. Whatever it would expand or run is refused.
import { RETYPE, lineAt, lookalikeHint } from '../basics/text.js';
import type { Complain } from '../basics/yaml.js';

const FORM = "Each line must be a comment, or have the form: export FACTER_name='value'.";
const QUOTE_IT = 'The file is read and never run. Write out the value, in single quotes.';

const BETWEEN_COMMANDS = /[ \t\n;]+|#[^\n]*/y;
const BETWEEN_WORDS = /[ \t]+|\\\n/y;
const EXPORT = /(?:export|(?:declare|typeset)[ \t]+-x)[ \t]+/y;
/** A shell would take another kind of quote or space for a letter, and the fact would keep it. */
const NEEDS_QUOTES = /[\s‘’‚“”„\u200b\u2060]/;
const END_OF_WORD = /[ \t\n;]|$/y;
const BARE_NAME_END = /[ \t]+(?![ \t=])|[\n;]|$/y;
const END_OF_COMMAND = /[\n;#]|$/y;
/** These run nothing and set nothing, so a value that is passed over may hold them. */
const EXPANSION = /\$\w+|\$\{\w+(:?[-+][\w./:,@ -]*)?\}|~/y;

export interface ShellVariables {
  /** Values are text and names lower case, as Facter would make them. The last assignment counts. */
  facts: Record<string, string>;
  /** The names of the variables that are no facts. */
  others: string[];
}

export function looksLikeShell(text: string): boolean {
  return (
    text.startsWith('#!') ||
    /^(export[ \t]+\w|(declare|set|typeset)[ \t]+-|\w+=|facter_\w+[ \t]+=)/i.test(firstLine(text))
  );
}

function firstLine(text: string): string {
  const lines = text.split('\n').map((line) => line.trim());
  return lines.find((line) => line !== '' && !line.startsWith('#')) ?? '';
}

export function parseFactVariables(text: string, complain: Complain): ShellVariables {
  const facts = new Map<string, string>();
  const others = new Map<string, number>();
  let isFact = true;
  let hasValue = false;
  let firstBare: number | undefined;
  let position = 0;

  function peek(pattern: RegExp): string | undefined {
    pattern.lastIndex = position;
    return pattern.exec(text)?.[0];
  }

  function take(pattern: RegExp): string | undefined {
    const found = peek(pattern);
    position += found?.length ?? 0;
    return found;
  }

  function refuse(offset: number, reason: string, advice: string): never {
    return complain(offset, reason + lookalikeHint(text, lineAt(text, offset)), advice, 'syntax');
  }

  function command(): void {
    const exported = take(EXPORT) !== undefined;
    // After a value, an unknown word is more likely the rest of that value than a name.
    hasValue = false;
    while (peek(END_OF_COMMAND) === undefined) if (take(BETWEEN_WORDS) === undefined) assignment(exported);
  }

  function assignment(exported: boolean): void {
    const variable = take(/\w+/y) ?? '';
    const name = /^facter_?(\w+)$/i.exec(variable)?.[1]?.toLowerCase();
    if (!/^[a-z_]/i.test(variable) || take(/=/y) === undefined) {
      // A fact's value must be in the file. Any other variable may have its value from elsewhere.
      const mayBeBare =
        name === undefined
          ? others.has(variable) || (!hasValue && /^[a-z_]/i.test(variable))
          : facts.has(name);
      if (exported && mayBeBare && peek(BARE_NAME_END) !== undefined) return void (firstBare ??= position);
      refuse(
        position,
        'this is not an assignment',
        `${FORM} Put no spaces around "=", and quotes around a value with spaces.`,
      );
    }
    if (name === '_') misnamed(position);
    isFact = name !== undefined;
    hasValue = true;
    if (name !== undefined) return void facts.set(name, word());
    others.set(variable, others.get(variable) ?? position);
    word();
  }

  function misnamed(offset: number): never {
    return refuse(offset, 'this variable is not named FACTER_ and a fact', FORM);
  }

  function unusedExpansion(): string | undefined {
    return isFact ? undefined : take(EXPANSION);
  }

  function word(): string {
    let value = '';
    while (peek(END_OF_WORD) === undefined) value += unusedExpansion() ?? piece();
    return value;
  }

  function piece(): string {
    const start = position;
    const character = text[position++] ?? '';
    if (character === "'") return take(/[^']*'/y)?.slice(0, -1) ?? unclosed(start);
    if (character === '"') return doubleQuoted(start);
    if (character === '\\') return (take(/./sy) ?? '\\').replace('\n', '');
    if (NEEDS_QUOTES.test(character)) refuse(start, 'this text cannot stand without plain quotes', RETYPE);
    const home = character === '~' && /[=:]/.test(text[start - 1] ?? '');
    const dollar = character === '$' && peek(END_OF_WORD) === undefined;
    if (home || dollar || '`{|&<>()'.includes(character)) active(start);
    return character + (take(/[\w./,@%+-]+/y) ?? '');
  }

  function doubleQuoted(start: number): string {
    let value = '';
    while (take(/"/y) === undefined) {
      if (position >= text.length) unclosed(start);
      const escaped = take(/\\[$`"\\\n]/y)
        ?.slice(1)
        .replace('\n', '');
      value +=
        escaped ?? take(/[^"\\$`]+|\\|\$(?![\w{([*@#?$!\\-])/y) ?? unusedExpansion() ?? active(position);
    }
    return value;
  }

  function active(offset: number): never {
    return refuse(offset, `a shell would expand or run what follows "${text[offset]}"`, QUOTE_IT);
  }

  function unclosed(offset: number): never {
    return refuse(offset, 'this quote is never closed', "Inside single quotes, write a quote as '\\''.");
  }

  while (position < text.length) if (take(BETWEEN_COMMANDS) === undefined) command();
  // Such as the role=web of a file for facts.d, which must not pass for a file of no facts.
  if (facts.size === 0) for (const offset of others.values()) misnamed(offset);
  if (facts.size === 0 && firstBare !== undefined) misnamed(firstBare);
  return { facts: Object.fromEntries(facts), others: [...others.keys()] };
}
