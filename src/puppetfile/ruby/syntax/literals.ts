import * as ast from '@ruby/prism/src/nodes.js';
import { keyOf, pairsOf, store } from '../comparison.js';
import { RubyError, RubyProblem, unsupported } from '../errors.js';
import { toArray } from '../methods/kernel.js';
import { Regexp } from '../regexp/regexp.js';
import type { Scope } from '../scope.js';
import { joinTexts, toText } from '../to-text.js';
import { Float, Hash, Range, Sym, type Value, checkInteger, checkSize, kindOf, str } from '../values.js';
import { type Machine, type Rule, rule } from './rule.js';

const LITERAL_KEYS = [ast.SymbolNode, ast.StringNode, ast.IntegerNode];

/** The values of a list of expressions, with splats spread. */
export function evaluateList(nodes: readonly ast.Node[], scope: Scope, machine: Machine): Value[] {
  const values: Value[] = [];
  for (const node of nodes) {
    if (node instanceof ast.SplatNode) {
      if (node.expression === null) throw unsupported('a nameless splat');
      const { send } = machine.callAt(node, scope, '*', { args: [], keywords: false, block: null });
      const spread = toArray(machine.evaluate(node.expression, scope), send);
      machine.budget.spend(spread.length);
      for (const value of spread) values.push(value);
    } else {
      values.push(machine.evaluate(node, scope));
    }
    checkSize(values.length);
  }
  return values;
}

function evaluateHash(node: ast.HashNode | ast.KeywordHashNode, scope: Scope, machine: Machine): Hash {
  const hash = new Hash();
  const written = new Set<string>();
  for (const element of node.elements) {
    if (element instanceof ast.AssocNode) {
      const key = machine.evaluate(element.key, scope);
      if (LITERAL_KEYS.some((kind) => element.key instanceof kind)) {
        const filedUnder = keyOf(key, machine.budget);
        // As in Ruby 3.1, the key moves to its later place, which decides between :tag and :branch.
        if (written.has(filedUnder) && hash.entries.delete(filedUnder)) {
          machine.host.warn(
            element.key.location,
            `the key ${element.key.location.slice()} is given twice; the last is used`,
          );
        }
        written.add(filedUnder);
      }
      store(hash, key, machine.evaluate(element.value, scope), machine.budget);
      continue;
    }
    const splatted = (element as ast.AssocSplatNode).value;
    if (splatted === null) throw unsupported('a nameless splat');
    const other = machine.evaluate(splatted, scope);
    if (!(other instanceof Hash)) throw new RubyError('TypeError', `** needs a Hash, not ${kindOf(other)}`);
    for (const [key, value] of pairsOf(other)) store(hash, key, value, machine.budget);
  }
  return hash;
}

function textOf({ unescaped }: { unescaped: ast.RubyString }, { budget }: Machine): string {
  budget.spendOnText(unescaped.value.length);
  // The parser's reader takes the x flag of a regular expression to mean bytes.
  const isBytes = unescaped.encoding === 'ascii-8bit';
  const text = isBytes ? Buffer.from(unescaped.value, 'latin1').toString() : unescaped.value;
  // Bytes that were not UTF-8 have become U+FFFD. In a comment that does no harm.
  if (!unescaped.validEncoding || text.includes('\ufffd')) {
    throw new RubyProblem('this string is not valid UTF-8', 'Save the file as UTF-8.');
  }
  return text;
}

function interpolate({ parts }: { parts: ast.Node[] }, scope: Scope, machine: Machine): string {
  const text = joinTexts(parts, (part) => toText(machine.evaluate(part, scope), machine.budget));
  machine.budget.spendOnText(text.length);
  return text;
}

function regexp(
  node: ast.RegularExpressionNode | ast.InterpolatedRegularExpressionNode,
  source: string,
  machine: Machine,
): Regexp {
  if (node.isOnce() || node.isEucJp() || node.isAscii8bit() || node.isWindows31j()) {
    throw unsupported('a regular expression flag other than i, m, x and u');
  }
  const flags =
    (node.isMultiLine() ? 'm' : '') + (node.isIgnoreCase() ? 'i' : '') + (node.isExtended() ? 'x' : '');
  return new Regexp(source, flags, machine.budget);
}

function integer({ value, location }: ast.IntegerNode): number {
  // The parser's reader overflows from 31 bits on, so long literals are read from the source.
  if (location.length < 8) return value;
  const [, sign = '', digits = ''] = /^([-+]?)(.*)$/.exec(location.slice().replaceAll('_', '')) ?? [];
  return checkInteger((sign === '-' ? -1 : 1) * Number(digits.replace(/^0(?=\d)/, '0o').replace(/^0d/i, '')));
}

function float({ value }: ast.FloatNode): Float {
  if (value !== 0 && !(Math.abs(value) >= 0.001 && Math.abs(value) < 1e15))
    throw unsupported('a Float of this size');
  return new Float(Number.isInteger(value) ? value.toFixed(1) : String(value));
}

function rangeEnd(value: Value): number | null {
  if (value === null || typeof value === 'number') return value;
  throw unsupported(`a range from or to ${kindOf(value)}`);
}

export const LITERAL_RULES: Rule[] = [
  rule([ast.NilNode], () => null),
  rule([ast.TrueNode], () => true),
  rule([ast.FalseNode], () => false),
  rule([ast.IntegerNode], integer),
  rule([ast.FloatNode], float),
  rule([ast.StringNode], (node, _scope, machine) => str(textOf(node, machine))),
  rule([ast.SymbolNode], (node, _scope, machine) => new Sym(textOf(node, machine))),
  rule([ast.RegularExpressionNode], (node, _scope, machine) => regexp(node, textOf(node, machine), machine)),
  rule([ast.InterpolatedStringNode], (node, scope, machine) => str(interpolate(node, scope, machine))),
  rule([ast.InterpolatedSymbolNode], (node, scope, machine) => new Sym(interpolate(node, scope, machine))),
  rule([ast.InterpolatedRegularExpressionNode], (node, scope, machine) =>
    regexp(node, interpolate(node, scope, machine), machine),
  ),
  rule([ast.EmbeddedVariableNode], (node, scope, machine) => machine.evaluate(node.variable, scope)),
  rule([ast.ImplicitNode], (node, scope, machine) => machine.evaluate(node.value, scope)),
  rule([ast.ArrayNode], (node, scope, machine) => evaluateList(node.elements, scope, machine)),
  rule([ast.HashNode, ast.KeywordHashNode], evaluateHash),
  rule([ast.RangeNode], (node, scope, machine) => {
    const [first, last] = [machine.evaluate(node.left, scope), machine.evaluate(node.right, scope)];
    return new Range(rangeEnd(first), rangeEnd(last), node.isExcludeEnd());
  }),
  rule([ast.SourceFileNode], (node, _scope, { host }) => str(host.fileAt(node.location))),
  rule([ast.SourceLineNode], (node) => node.location.startLine()),
].flat();
