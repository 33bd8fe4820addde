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
import { NOT_TEXT, SAVE_AS_UTF8 } from './decode.js';
import { RETYPE, excerpt, lineAt, lookalikeHint } from './text.js';

/** For a caller that treats one kind of fault in its own way. */
export type FaultCode = 'syntax' | 'tooLarge' | 'repeatedKey' | 'needsQuotes' | 'shape' | 'value';

/** Throws an error that names the file, and the place that has this offset. No reason quotes a value. */
export type Complain = (offset: number, reason: string, advice: string, code: FaultCode) => never;

export interface YamlOptions extends DocumentOptions, SchemaOptions {
  /** Words, signs and spaces. The parser keeps an object for each, and a value comes to about six. */
  mostTokens: number;
  /** As Ruby does, where the last one counts. */
  allowRepeatedKeys?: boolean;
}

const DEEPEST = 64;
/** YAML's own rule for text with no quotes around it, taking any kind of quote, space or hyphen for one. */
const NEEDS_QUOTES = /^[‘“„](.*[’”“"']|[^’”“]*)$|(^[-–—]?|:)\s|\s(#|$)|^[\u200b\u2060]|[\u200b\u2060]$/s;

export function parseYaml(text: string, options: YamlOptions, complain: Complain): Document {
  checkTokens(text, options.mostTokens, complain);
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
      `this is not valid YAML (${code.toLowerCase().replaceAll('_', ' ')})${lookalikeHint(text)}`,
      'Indent with plain spaces, and put plain quotes around values that hold ": " or start with a symbol.',
      'syntax',
    );
  }
  if (options.allowRepeatedKeys !== true) refuseRepeatedKeys(document, complain);
  return document;
}

type Report = (...fault: Parameters<Complain>) => void;

/** For a file whose values may be any text, where a path or a fact would keep a word processor's quotes unnoticed. */
export function requireQuotes(text: string, document: Document, complain: Report): void {
  visit(document, {
    Scalar(_, { type, source = '', range }) {
      if (type !== 'PLAIN' || !NEEDS_QUOTES.test(source)) return undefined;
      const [start = 0] = range ?? [];
      const hint = lookalikeHint(text, lineAt(text, start)) || lookalikeHint(text);
      complain(start, `this text cannot stand without plain quotes${hint}`, RETYPE, 'needsQuotes');
      return visit.BREAK;
    },
  });
}

/** Text in an old encoding does no harm in a comment. In a name or a value, it would name something else. */
export function requireUtf8(text: string, document: Document, complain: Report): void {
  visit(document, {
    Scalar(_, { source = '', range }) {
      const [start = 0, end] = range ?? [];
      // Written as an escape, the character is meant.
      if (source.includes('\ufffd') && text.slice(start, end).includes('\ufffd'))
        complain(start, NOT_TEXT, SAVE_AS_UTF8, 'value');
    },
  });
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

function checkTokens(text: string, mostTokens: number, complain: Complain): void {
  let [count, brackets, marksInLine, offset] = [0, 0, 0, 0];
  for (const token of new Lexer().lex(text)) {
    if (token === '[' || token === '{') brackets += 1;
    else if (token === ']' || token === '}') brackets = Math.max(0, brackets - 1);
    else if (token === '-' || token === '?' || (token === ':' && brackets === 0)) marksInLine += 1;
    else if (token === '\n') marksInLine = 0;
    if ((count += 1) > mostTokens || brackets + marksInLine > DEEPEST)
      complain(
        offset,
        'the file has too many values, or nests too deeply',
        'Check that it is the right file.',
        'tooLarge',
      );
    if (text.startsWith(token, offset)) offset += token.length;
  }
}

function refuseRepeatedKeys(document: Document, complain: Complain): void {
  visit(document, (_, node) => {
    if (!isMap(node)) return;
    const names = new Set<string | undefined>();
    for (const { key, value } of node.items) {
      if (!isScalar(key) || key.source === '<<') continue;
      if (names.has(key.source))
        complain(
          key.range?.[0] ?? 0,
          `${excerpt(key.source ?? '', 80)} is given twice`,
          isMap(value) ? 'Merge the two into one section, with the keys of both.' : 'Remove one of them.',
          'repeatedKey',
        );
      names.add(key.source);
    }
  });
}
