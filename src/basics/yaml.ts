// The one way in for YAML that users write. Left to itself, the library takes minutes and gigabytes over a hostile megabyte.
import {
  type Alias,
  type Document,
  type DocumentOptions,
  Lexer,
  type Node,
  type SchemaOptions,
  isAlias,
  isMap,
  isScalar,
  parseDocument,
  visit,
} from 'yaml';
import { RETYPE, describeOddCharacter, excerpt } from './text.js';

/** Throws an error that names the file, and the place that has this offset. No reason quotes a value. */
export type Complain = (offset: number, reason: string, advice: string) => never;

export interface YamlOptions extends DocumentOptions, SchemaOptions {
  /** Words, signs and spaces. The parser keeps an object for each, and a value comes to about six. */
  mostTokens: number;
  /** A key given twice, as Ruby allows; characters that only look like plain ones; and U+FFFD, which decoding leaves. */
  tolerate?: readonly ('repeatedKeys' | 'lookalikes' | 'replacements')[];
}

const DEEPEST = 64;
/** The lexer puts it before a scalar that has no quotes. */
const SCALAR_MARK = '\x1f';
/** Where a word processor's character stands for one that YAML would have acted on. Within a value, it is text. */
const LOOKALIKE =
  /(?<=^|^-|:)[^\S \t\n]|[^\S \t\n](?=#|$)|^[\u200b\u2060]|[\u200b\u2060]$|^[‘“„](?=.*[’”“"']$|[^’”“]*$)|^[–—](?= )/su;

export function parseYaml(text: string, options: YamlOptions, complain: Complain): Document {
  const { tolerate = [] } = options;
  checkTokens(text, options, complain);
  // The library's pretty errors quote the line, which may hold a secret, and its search for repeated keys is quadratic.
  const document = parseDocument(text, {
    ...options,
    prettyErrors: false,
    uniqueKeys: false,
    logLevel: 'error',
  });
  for (const { code, pos } of document.errors) {
    complain(
      pos[0],
      `this is not valid YAML (${code.toLowerCase().replaceAll('_', ' ')})`,
      'Indent with spaces, and put quotes around values that hold ": " or start with a symbol.',
    );
  }
  if (!tolerate.includes('repeatedKeys')) refuseRepeatedKeys(document, complain);
  return document;
}

/** What each alias stands for. The library searches the whole document for every one. */
export function aliasTargets(document: Document): Map<Alias, Node | undefined> {
  const anchors = new Map<string, Node>();
  const targets = new Map<Alias, Node | undefined>();
  visit(document, {
    Node(_, node) {
      if (isAlias(node)) targets.set(node, anchors.get(node.source));
      else if (node.anchor !== undefined) anchors.set(node.anchor, node);
    },
  });
  return targets;
}

function checkTokens(text: string, { mostTokens, tolerate = [] }: YamlOptions, complain: Complain): void {
  const undecoded = tolerate.includes('replacements') ? /\0/ : /[\0\ufffd]/;
  let [count, brackets, marksInLine, offset] = [0, 0, 0, 0];
  let [previous, inBlockScalar] = ['', false];
  for (const token of new Lexer().lex(text)) {
    if (previous === SCALAR_MARK) {
      const odd = inBlockScalar || tolerate.includes('lookalikes') ? null : LOOKALIKE.exec(token);
      if (odd !== null) complain(offset + odd.index, `this line has ${describeOddCharacter(odd[0])}`, RETYPE);
      if (!inBlockScalar && token.startsWith('```'))
        complain(offset, 'this line is a code fence from Markdown', 'Remove it, and the one that closes it.');
      inBlockScalar = false;
    } else if (token === '[' || token === '{') brackets += 1;
    else if (token === ']' || token === '}') brackets = Math.max(0, brackets - 1);
    else if (token === '-' || token === '?' || (token === ':' && brackets === 0)) marksInLine += 1;
    else if (token === '\n') marksInLine = 0;
    else if (/^[|>]/.test(token)) inBlockScalar = true;
    // Text in an old encoding does no harm in a comment.
    const unreadable = token.search(token.startsWith('#') ? /\0/ : undecoded);
    if (unreadable !== -1)
      complain(offset + unreadable, 'this is not UTF-8 or UTF-16 text', 'Save the file as UTF-8.');
    if ((count += 1) > mostTokens || brackets + marksInLine > DEEPEST)
      complain(
        offset,
        'the file has too many values, or nests too deeply',
        'Check that it is the right file.',
      );
    if (text.startsWith(token, offset)) offset += token.length;
    previous = token;
  }
}

function refuseRepeatedKeys(document: Document, complain: Complain): void {
  visit(document, (_, node) => {
    if (!isMap(node)) return;
    const names = new Set<string | undefined>();
    for (const { key } of node.items) {
      if (!isScalar(key) || key.source === '<<') continue;
      if (names.has(key.source))
        complain(
          key.range?.[0] ?? 0,
          `${excerpt(key.source ?? '', 80)} is given twice`,
          'Remove one of them.',
        );
      names.add(key.source);
    }
  });
}
