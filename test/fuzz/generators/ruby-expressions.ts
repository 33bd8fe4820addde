// Single expressions: every method that the evaluator has, regular expressions and paths.
import fc from 'fast-check';
import { ARRAY_METHODS } from '../../../src/puppetfile/ruby/methods/array.js';
import * as basic from '../../../src/puppetfile/ruby/methods/basic.js';
import { ENUMERABLE_METHODS } from '../../../src/puppetfile/ruby/methods/enumerable.js';
import { HASH_METHODS } from '../../../src/puppetfile/ruby/methods/hash.js';
import type { MethodTable } from '../../../src/puppetfile/ruby/methods/method.js';
import { STRING_METHODS, SYMBOL_METHODS } from '../../../src/puppetfile/ruby/methods/string.js';
import { joined, pick, written } from './common.js';

const text = joined(fc.constantFrom('a', 'a', 'b', 'B', '1', '-', '/', '.', ' ', '\\n', 'é'), 5).map(
  (body) => `"${body}"`,
);
const integer = fc.integer({ min: -3, max: 4 }).map(String);
const scalar = fc.oneof(text, integer, pick('nil true :a :b'));
const array = fc.oneof(
  ...[scalar, integer, text, pick('[1,2] [:a,"b"] [] [[3]]')].map((item) =>
    joined(item, 4, ',').map((items) => `[${items}]`),
  ),
);
const hash = joined(
  fc.tuple(pick(':a :b "a" 1'), scalar).map((pair) => pair.join(' => ')),
  3,
  ',',
).map((pairs) => `{${pairs}}`);
const range = fc.tuple(integer, pick('.. ...'), integer).map((parts) => `(${parts.join('')})`);
export const anything = fc.oneof(
  text,
  text,
  integer,
  integer,
  scalar,
  array,
  hash,
  range,
  pick('/a/ /(a)|b/ // /\\W*/ String'),
);
const block = pick('{|x|x} {|x,y|y} {|*x|x} {|x|[x,1]} {nil} {|x|x.to_s.size>1}');

/** Calls of every method in these tables, with arguments that often fit and often do not. */
function calls(receiver: fc.Arbitrary<string>, ...tables: MethodTable<never>[]) {
  // A block that is no ordering sorts by the luck of the algorithm.
  const entries = tables.flatMap((table) => [...table]).filter(([name]) => !/^sort!?$/.test(name));
  return fc.constantFrom(...entries).chain(([name, method]) => {
    const args = fc.array(fc.oneof(anything, receiver), {
      minLength: method.min,
      maxLength: Math.min(method.max, 2),
    });
    return fc
      .tuple(
        receiver,
        args,
        method.block === 'none'
          ? fc.constant('')
          : method.block === 'required'
            ? block
            : fc.oneof(block, fc.constant('')),
      )
      .map(([self, given, body]) => `it = ${self}; [it.${name}(${given.join(', ')})${body}, it]`);
  });
}

const { pattern } = fc.letrec<{ pattern: string; piece: string }>((tie) => ({
  pattern: joined(tie('piece'), 3),
  piece: fc
    .tuple(
      fc.oneof(
        { maxDepth: 2 },
        pick(
          'a b B . \\w \\W \\d \\s \\h é [ab] [^a] [a-b1] [[:alpha:]] [\\w-] \\n \\. ^ $ \\A \\z \\Z \\b \\B | \\1 (?i)',
        ),
        pick('a b . \\w'),
        fc
          .tuple(pick('( ( (?: (?= (?! (?> (?i: (?m: (?<n>'), tie('pattern'))
          .map(([open, body]) => `${open}${body})`),
        pick('(?<=a) (?<!a) (?<=a|b1)'),
      ),
      fc.oneof(fc.constant(''), fc.constant(''), pick('* + ? *? +? ?? *+ {2} {1,2} {,2} {1,}?')),
    )
    .map((parts) => parts.join('')),
}));

const searches = fc
  .tuple(
    text,
    pattern,
    pick('u i m x'),
    pick('match(R).to_a scan(R) gsub(R,"<\\\\0\\\\1>") split(R) split(R,-1) split(R,2)'),
  )
  .map(([subject, source, flag, call]) => `${subject}.${call.replace('R', () => `/${source}/${flag}`)}`);

const paths = fc
  .tuple(
    pick('join(A,B) dirname(A) basename(A) basename(A,".*") basename(A,B) extname(A) expand_path(A,"/x/y")'),
    joined(pick('a b . .. /'), 5),
    joined(pick('a . /'), 3),
  )
  .map(([call, one, other]) => `File.${call.replace('A', `"${one}"`).replace('B', `"${other}"`)}`);

export const expressions = fc.oneof(
  { weight: 4, arbitrary: searches },
  { weight: 1, arbitrary: paths },
  { weight: 4, arbitrary: calls(text, STRING_METHODS) },
  { weight: 4, arbitrary: calls(array, ARRAY_METHODS, ENUMERABLE_METHODS) },
  { weight: 3, arbitrary: calls(hash, HASH_METHODS, ENUMERABLE_METHODS) },
  { weight: 1, arbitrary: calls(integer, basic.INTEGER_METHODS, basic.COMPARABLE_METHODS) },
  { weight: 1, arbitrary: calls(range, basic.RANGE_METHODS, ENUMERABLE_METHODS) },
  {
    weight: 1,
    arbitrary: calls(
      array.map((list) => `${list}.each_with_index`),
      ENUMERABLE_METHODS,
    ).map((call) => call.replace(/, it]$/, ']')),
  },
  { weight: 1, arbitrary: calls(fc.constant(':ab'), SYMBOL_METHODS) },
  { weight: 1, arbitrary: calls(anything, basic.OBJECT_METHODS) },
);

const namesIn = (...tables: MethodTable<never>[]) =>
  fc.constantFrom(...tables.flatMap((table) => [...table.keys()]));
const large = pick('s t w a n h /a*b/ /(a)/ 1 20000 "" "a" "^b-z" []');
const largeArguments = joined(large, 2, ', ');
const largeCall = fc.oneof(
  written`${pick('s w')}.dup.${namesIn(STRING_METHODS)}`,
  written`${pick('a n')}.dup.${namesIn(ARRAY_METHODS, ENUMERABLE_METHODS)}`,
  written`h.${namesIn(HASH_METHODS, ENUMERABLE_METHODS, basic.OBJECT_METHODS)}`,
);

/** One method, called for ever on values near the limits. Unless it counts its work, the watchdog ends it. */
export const heavyLoops = written`s = "a" * 60000; t = "a" * 30000 + "b"; w = " é\n" * 20000
a = (1..20000).to_a; n = [s] * 20000; h = { s => a, t => n }
loop { ${largeCall}(${largeArguments})${fc.oneof(fc.constant(''), block)} rescue nil }`;
