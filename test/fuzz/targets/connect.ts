// Connect's parser and evaluator. Ruby is asked about every expression that is Ruby too.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { PupistryError } from '../../../src/basics/errors.js';
import { evaluate } from '../../../src/connect/evaluate.js';
import { literalsIn } from '../../../src/connect/literals.js';
import { review } from '../../../src/connect/review.js';
import { worldOf } from '../../connect/support.js';
import {
  awkwardText,
  bytesOf,
  damaged,
  joined,
  mostly,
  pick,
  reworded,
  utf8,
  weighted,
  written,
} from '../generators/common.js';
import { type Target, attempt, checkMessage } from '../target.js';

const SECRET = 'hunter2';
const PLACE = /^data\/[^:]*:\d+: /;
const name = pick('a b c s::a s::t::b to nile');
const integer = mostly(pick('0 1 2 3 -1 -2 7'), pick('-7 500 4294967296 9223372036854775807'));
const text = fc.constantFrom(
  "''",
  "'a'",
  "'a,b,,'",
  "' 12_3x '",
  "'Zé😀'",
  "','",
  "' a  B '",
  `'"#{x}'`,
  "'a\tb\n'",
);
const scalar = fc.oneof(integer, text, pick('nil true false 1.5 -2.0 0.00001 10000000000000000.0'));
const operator = pick('+ - * / ^ && ||');
const selector = fc.oneof(
  pick(
    '.first .last .size .count .keys .values .sort .uniq .reverse .flatten .compact .min .max .join .split',
  ),
  pick('.upcase .downcase .capitalize .strip .to_s .to_i .length .map(&:to_s) .map(&:size) .map(&:first)'),
  written`${pick('.join .split .count .first .last')}(${fc.oneof(text, pick('0 1 2 9'))})`,
  fc.oneof(
    written`[${integer}]`,
    written`[${integer},${integer}]`,
    written`[${integer}..${pick('0 1 2 9 -1 -2 -9')}]`,
  ),
);

/** Those that mean the same to Ruby. */
const { literal } = fc.letrec<{ literal: string }>((tie) => ({
  literal: fc.oneof(
    { maxDepth: 2 },
    scalar,
    written`[${joined(tie('literal'), 4, ', ')}]`,
    written`[${fc.oneof(joined(integer, 4, ', '), joined(text, 4, ', '))}]`,
    written`{${joined(written`${pick("'k' 'a' 1")} => ${tie('literal')}`, 2, ', ')}}`,
  ),
}));
const ruby = fc.oneof(
  written`${literal}${joined(selector, 2, '', 1)}`,
  written`${literal} ${operator} ${literal}`,
  written`${integer} ${operator} ${integer}`,
);

const title = pick(`'x' 'y%{n}' "%{fact}" 'h.example.com' a`);
const ownSelector = pick(".k .extract('k') .slice('k') .slice('k','j') .slice_content('.') .eval('x') [a]");
const iterator = mostly(
  pick('1 0 a').map((from) => ` iterate n from ${from} to 3`),
  written` from ${fc.oneof(integer, text)} to ${fc.oneof(integer, text)} step ${integer}`,
);
const { statement } = fc.letrec<Record<'expression' | 'object' | 'statement', string>>((tie) => {
  const nested = { maxDepth: 3, depthIdentifier: 'connect' };
  const inner = tie('expression');
  return {
    object: written`${pick('t t u host')}(${title})${joined(iterator, 2)} { k: ${inner}, j => ${scalar} }`,
    expression: fc.oneof(
      nested,
      name,
      fc.constantFrom(`'${SECRET}'`, `"${SECRET} %{fact}"`, "t('x')", 't(/.*/)', '{ t(/y.|x/), u(a) }'),
      ruby,
      written`"<\${${name}${joined(selector, 1)}}>"`,
      written`${fc.oneof(name, pick("t('x') t(/.+/)"))}${fc.oneof(selector, ownSelector)}`,
      written`${name} ${operator} ${name}`,
      written`[${joined(inner, 3, ', ')}]`,
      tie('object'),
    ),
    statement: fc.oneof(
      nested,
      { weight: 6, arbitrary: written`${name} = ${inner}` },
      tie('object'),
      written`with ${pick('s:: t::')} do ${joined(tie('statement'), 2, '\n')} end`,
      written`include ${mostly(pick(`'more' 'm*' 'common' "%{fact}"`), pick(`'../../x' '{a,..}/..' '**/*'`))}${fc.constantFrom('', ' into s::')}`,
      written`import from yaml('old.yaml') into s:: { ${name} = ${pick("'k' 'j'")} }`,
    ),
  };
});
const program = joined(statement, 6, '\n', 1);
const file = weighted(
  [6, program.map(utf8)],
  [
    1,
    reworded(
      program,
      awkwardText.filter((word) => !word.includes('/')),
    ).map(utf8),
  ],
  [1, damaged(program.map(utf8))],
);
const yaml = fc.constant('k: &k [1, {k: 2.5}]\nj: {<<: {a: *k}}\n');

const inputs = fc.record({
  common: file,
  more: mostly(fc.constant('b = 1'), file, 3),
  yaml: mostly(yaml, damaged(yaml)),
  fact: mostly(fc.constant('more'), awkwardText),
  expression: ruby,
});
type Input = typeof inputs extends fc.Arbitrary<infer T> ? T : never;

// Ruby 3.4 puts spaces around the arrows of a hash.
const RUBY = `puts JSON.generate(JSON.parse(STDIN.read).map { |code|
  begin; [eval(code)].inspect.gsub(' => ', '=>'); rescue StandardError => e; e.class.name; end })`;

function ourAnswer(expression: string) {
  try {
    const outcome = evaluate(worldOf({ 'data/common.config': `x = [${expression}] shown = "\${x}"` })).get(
      'shown',
    )!;
    return 'value' in outcome ? outcome.value : undefined;
  } catch (error) {
    if (!(error instanceof PupistryError)) throw error;
    return undefined;
  }
}

export default {
  round: 500,
  inputs,

  async check({ common, more, yaml, fact }) {
    const files = {
      'data/common.config': bytesOf(common),
      'data/more.config': bytesOf(more),
      'data/old.yaml': bytesOf(yaml),
    };
    const world = worldOf(files, { fact });
    const { glob } = world;
    world.glob = (pattern, at) => {
      assert(!/^\/|(^|\/)\.\.(\/|$)/.test(pattern), 'a path leaves the environment');
      return glob(pattern, at);
    };
    literalsIn(files['data/common.config']);
    await attempt(() => review(world.files.statements('data/common.config')), PupistryError, PLACE);
    const outcomes = await attempt(() => evaluate(world), PupistryError, PLACE);
    for (const outcome of outcomes?.values() ?? []) {
      if (!('error' in outcome)) continue;
      checkMessage(outcome.error.message, PLACE);
      // Damage may have made a name of it.
      const isAValue = !new RegExp(`(?<!['"])${SECRET}`).test(common + more);
      assert(!(isAValue && outcome.error.message.includes(SECRET)), 'a message quotes a value');
    }
    return outcomes !== undefined;
  },

  async secondOpinion(accepted) {
    const answered = accepted
      .map((input) => ({ input, ours: ourAnswer(input.expression) }))
      .filter(({ ours }) => ours);
    const input = JSON.stringify(answered.map(({ input }) => input.expression));
    const options = { input, env: process.env, maxBuffer: 1 << 28 };
    const theirs = JSON.parse(
      String(execFileSync('ruby', ['--disable-gems', '-W0', '-EUTF-8', '-rjson', '-e', RUBY], options)),
    );
    return answered.flatMap(({ input, ours }, position) =>
      ours === theirs[position]
        ? []
        : [{ input, fault: `${input.expression} is ${ours}, and ${theirs[position]} to Ruby` }],
    );
  },
} satisfies Target<Input>;
