import fc from 'fast-check';
import { stringify } from 'yaml';
import { awkwardText, damaged, pick, reworded, utf8, weighted } from './common.js';

const style = fc.record({
  collectionStyle: fc.constantFrom('block', 'block', 'flow'),
  defaultStringType: fc.constantFrom('PLAIN', 'PLAIN', 'QUOTE_SINGLE', 'QUOTE_DOUBLE', 'BLOCK_LITERAL'),
  defaultKeyType: fc.constant('PLAIN'),
  indentSeq: fc.boolean(),
  directives: fc.boolean(),
});

/** What YAML gives a meaning to. */
const SIGNS = fc.oneof(
  pick('[ ] { } , : ? - # | > |+ >2 " \' \\ % @ ~ = << yes No 0x1F 1e3 010 .inf 2020-01-01 1:30 \t \n'),
  pick('&a *a *b !x !!str !!int !!binary !!set !!omap !!pairs !!timestamp !!merge !ruby/sym').map(
    (mark) => `${mark} `,
  ),
  fc.constantFrom(
    ' &a ',
    ' &a [*a]',
    '\n<<: *a\n',
    '\n<<: [1]\n',
    '\n? [a]\n: b\n',
    '\n---\n',
    '\n...\n',
    '%YAML 1.1\n---\n',
    '"\\ud800"',
    '"\\e"',
  ),
  awkwardText,
);

/** Documents in each of YAML's styles, JSON among them. */
export function yamlOf(documents: fc.Arbitrary<unknown>) {
  return fc
    .tuple(documents, fc.option(style, { freq: 4 }))
    .map(([document, chosen]) =>
      chosen === null ? JSON.stringify(document, null, 1) : stringify(document, chosen),
    );
}

/** The bytes of such files: as they are, reworded or damaged. */
export function mangled(texts: fc.Arbitrary<string>, signs = SIGNS) {
  return weighted([4, texts.map(utf8)], [3, reworded(texts, signs).map(utf8)], [1, damaged(texts.map(utf8))]);
}
