// Whole Puppetfiles. None can run a command or touch a file, so Ruby may be given them too.
import fc from 'fast-check';
import { awkwardText, joined, mostly, pick, weighted, written } from './common.js';
import { anything } from './ruby-expressions.js';

const variable = pick('a b c a b @v $g');
const local = pick('a b c');
const parameters = pick('a a,b *a a,*b a,b=2 (a,b),c a,k:1 **b a,&c *a,b');

const { statement } = fc.letrec<Record<'value' | 'statement' | 'body' | 'args', string>>((tie) => {
  const [value, body, args] = [tie('value'), tie('body'), tie('args')];
  const nested = { maxDepth: 3, depthIdentifier: 'ruby', depthSize: 'small' } as const;
  const list = fc.oneof(pick('[1,2,3] [[1,2],[3,4]] (1..3) {x:1,y:2} %w[p-q]'), written`Array(${value})`);
  return {
    body: joined(tie('statement'), 2, '\n', 1),
    args: joined(mostly(value, fc.oneof(written`*${value}`, pick('*[1,2] *[]')), 4), 2, ', '),
    value: fc.oneof(
      nested,
      {
        weight: 8,
        arbitrary: fc.oneof(
          variable,
          anything.map((text) => `(${text})`),
        ),
      },
      written`(${value} ${pick('+ - * / % == != < <=> << && || & | and or === =~')} ${value})`,
      written`(${value} ? ${value} : ${value})`,
      written`[${args}]`,
      written`{ k: ${value}, ${value} => 1, **${fc.constantFrom('{}', '{ j: 2 }', '(Hash === a ? a : {})')} }`,
      written`"<#{${value}}>"`,
      written`${value}${pick('. &.')}${pick('to_s to_a size first dup nil? inspect class to_i reverse sort')}`,
      written`${value}[${value}]`,
      written`f(${args})${fc.oneof(fc.constant(''), written` { |${parameters}| ${body} }`)}`,
      written`${pick('lambda proc')} { |${parameters}| ${body} }.call(${args})`,
      written`(${list}).${pick('each map select find flat_map each_with_index inject any?')} { |${parameters}| ${body} }`,
      written`(${pick('! not')}(${value}))`,
      written`defined?(${variable})`,
      written`(${value} rescue ${value})`,
    ),
    statement: fc.oneof(
      nested,
      { weight: 4, arbitrary: written`${variable} ${pick('= = = ||= &&= +=')} ${value}` },
      { weight: 4, arbitrary: written`$seen << ${value}.inspect` },
      value,
      written`${pick('a,b a,*b *a,b a,(b,c) a,b,c')} = ${value}`,
      written`${variable}[${value}] ${pick('= ||= +=')} ${value}`,
      written`${pick('if unless')} ${value}\n${body}\nelse\n${body}\nend`,
      written`case ${value}\nwhen ${value}, ${value} then ${body}\nelse ${body}\nend`,
      written`for ${local} in ${list}\n${body}\n${pick('next break nil')} if ${value}\n${body}\nend`,
      written`2.times do\n${body}\n${pick('next break')}(${value}) if ${value}\nend`,
      written`while ($n += 1) < 9\n${body}\nend`,
      written`begin\n${body}\nraise "x" if ${value}\nrescue ${pick('RuntimeError StandardError TypeError,ArgumentError')}\n${body}\nensure\n${body}\nend`,
      written`def f(${parameters})\na ||= 1; b ||= 2; c ||= 3\n${body}\n${fc.oneof(written`return ${args}`, written`block_given? ? yield(${args}) : a`)}\nend`,
    ),
  };
});

/** Statements of every kind. Its value is all that they saw and left behind. */
export const programs = written`a, b, c = 1, "s", [1, 2]; $seen = []; $n = 0; $g = @v = nil
def f(*given) = block_given? ? yield(*given) : given
${joined(written`begin\n${statement}\nrescue\n$seen << :raised\nend`, 4, '\n', 1)}
[$seen, a, b, c, @v, $g]`;

// The parser drops a byte-order mark at the start of a string.
const awkwardString = awkwardText.map((text) =>
  JSON.stringify(Buffer.from(text.replace('\ufeff', '')).toString()).replace(/#/g, '\\#'),
);
const odd = fc.oneof(awkwardString, anything);
const directory = mostly(written`"${joined(pick('a b a b . .. .git modules é  feat_x_1'), 4, '/')}"`, odd);
const option = weighted(
  [
    4,
    written`${pick('ref tag commit branch version default_branch')}: ${mostly(pick('"v1" :control_branch :main 12 1.10 nil'), odd)}`,
  ],
  [2, written`install_path: ${directory}`],
  [
    1,
    written`${pick('exclude_spec local type source rev username password checksum other')}: ${fc.oneof(pick('true "git" :forge "u"'), odd)}`,
  ],
);
const source = mostly(
  pick('git:"u" git:"u" svn:"u" type:"tarball",source:"u" type:"git",source:"u" local:true'),
  written`git: ${odd}`,
);
const name = written`${pick('a b c d e f g h')}${fc.nat(3)}`;
const declaration = weighted(
  [
    3,
    written`mod ${mostly(written`"acme${pick('/ -')}${name}"`, odd, 20)}, ${mostly(pick('"1.2.3" :latest nil "1.0.0-rc1"'), odd)}`,
  ],
  [6, written`mod "${name}", ${source}, ${joined(option, 2, ', ', 1)}`],
  [1, written`moduledir ${directory}`],
  [1, written`${pick('forge puts warn require exclusion')} ${odd}`],
);

export const declarations = joined(declaration, 4, '\n', 1);
