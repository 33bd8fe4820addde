// Finds the variables that a manifest assigns at top or node scope. Hiera sees them, and no facts file shows them.

const DEFINITIONS = ['class', 'define', 'function', 'plan'];
// Repeats are bounded, or a long one would overflow the stack.
const TOKEN = /\s+|#.*|\/\*[^]*?(?:\*\/|$)|\$?(?:\w|::){1,9999}|@\([^()\n]*\)|=[=~>]|[!<>+-]=|[^]/y;
const REGEXP = /\/(?:\\.|[^\\/\n]){0,9999}\//y;
/** After these a slash divides; anywhere else it opens a regular expression. */
const ENDS_VALUE = /^(\$.*|[\d.]+|[)\]]|["'])$/;

export function assignedVariables(manifest: string): Set<string> {
  const tokens = tokenize(manifest);
  const assigned = new Set<string>();
  /** For each open bracket, whether what is inside has a scope of its own. */
  const open: boolean[] = [];
  let definitionAt: number | undefined;
  for (const [position, token] of tokens.entries()) {
    const isLocal = open.at(-1) === true;
    if (DEFINITIONS.includes(token) && /^[a-z:]/.test(tokens[position + 1] ?? ''))
      definitionAt ??= open.length;
    else if (token === '{' && definitionAt === open.length) {
      definitionAt = undefined;
      open.push(true);
    } else if (['{', '(', '['].includes(token))
      open.push(isLocal || (token === '{' && tokens[position - 1] === '|'));
    else if (['}', ')', ']'].includes(token)) open.pop();
    else if (token === '=' && !isLocal && definitionAt === undefined)
      for (const name of targetsBefore(tokens, position)) assigned.add(name);
  }
  return assigned;
}

/** `$a =`, or `[$a, $b] =`. */
function targetsBefore(tokens: readonly string[], equals: number): string[] {
  const names: string[] = [];
  let depth = 0;
  let position = equals;
  do {
    const token = tokens[(position -= 1)] ?? '';
    if (token === ']') depth += 1;
    else if (token === '[') depth -= 1;
    else if (token.startsWith('$')) names.push(token.slice(1));
    else if (token !== ',') break;
  } while (depth > 0);
  return names;
}

/** Without comments, and with each string, heredoc and regular expression cut down to a quote. */
function tokenize(text: string): string[] {
  const tokens: string[] = [];
  const heredocs: string[] = [];
  /** A slash that nothing closes leaves none for the later ones on its line. */
  let unclosedUntil = 0;
  for (let position = 0; position < text.length;) {
    const token = matchAt(TOKEN, text, position) ?? '';
    const start = position;
    position += token.length;
    if (/^\s/.test(token)) {
      if (token.includes('\n'))
        for (const tag of heredocs.splice(0)) position = afterHeredoc(text, position, tag);
    } else if (token === '"' || token === "'") {
      position = afterString(text, position, token);
      tokens.push(token);
    } else if (token.startsWith('@(')) {
      heredocs.push(/^@\(\s*"?([^:/")]*)/.exec(token)?.[1]?.trim() ?? '');
      tokens.push('"');
    } else if (token === '/' && !ENDS_VALUE.test(tokens.at(-1) ?? '')) {
      const regexp = start < unclosedUntil ? token : matchAt(REGEXP, text, start);
      if (regexp === undefined) unclosedUntil = start + (matchAt(/.*/y, text, start)?.length ?? 0);
      position = start + (regexp ?? token).length;
      tokens.push('/');
    } else if (!/^(#|\/\*)/.test(token)) tokens.push(token);
  }
  return tokens;
}

/** A double-quoted string may hold `${...}`, and that may hold strings. */
function afterString(text: string, start: number, quote: string): number {
  const closers = [quote];
  let position = start;
  for (; position < text.length && closers.length > 0; position += 1) {
    const [character = '', closer] = [text[position], closers.at(-1)];
    if (character === '\\') position += 1;
    else if (character === closer) closers.pop();
    else if (closer === '"' && text.startsWith('${', position)) {
      closers.push('}');
      position += 1;
    } else if (closer === '}' && `"'{`.includes(character)) closers.push(character === '{' ? '}' : character);
  }
  return position;
}

function afterHeredoc(text: string, start: number, tag: string): number {
  for (let position = start; position < text.length;) {
    const line = matchAt(/.*[^]?/y, text, position) ?? '';
    position += line.length;
    if (line.replace(/^[\s|-]*/, '').trim() === tag) return position;
  }
  return text.length;
}

function matchAt(pattern: RegExp, text: string, position: number): string | undefined {
  pattern.lastIndex = position;
  return pattern.exec(text)?.[0];
}
