// trocla's lookups in one value of Hiera data, read as Puppet's interpolation reads them.
import { PupistryError } from '../../basics/errors.js';
import { nearest } from '../../basics/suggest.js';
import { excerpt } from '../../basics/text.js';
import { isFormat } from '../formats/names.js';

export interface Token {
  /** The Hiera key that answers it. */
  name: string;
  /** Whether `key` is to be looked for at each level of the hierarchy. */
  byLevel: boolean;
  format: string;
  key: string;
  /** Hiera interpolates the secret's own text, as it does for all but `alias`. */
  interpolated: boolean;
}

export const TOKEN_NAME = /^trocla_(lookup|hierarchy)::(.+?)::(.+)$/s;
/** A misspelt one too, which Hiera would make empty. */
const MENTION = /trocla_(lookup|hierarchy)|trocla[-:. ]{0,2}(lookup|hierarchy)::\w+::/i;
const INTERPOLATION = /%\{([^}]*)\}/g;
const CALL = /^(\w+)\((?:"([^"]+)"|'([^']+)')\)$/;
const QUOTED = /^\s*(?:"([^"]+)"|'([^']+)')\s*$/;
/** Meant as a token, though no interpolation holds it. */
const NEAR_MISS = /(%\{|\b(hiera|lookup|alias) ?\()[^}]{0,20}trocla_(lookup|hierarchy)/;
const EXAMPLE = `Write it as "%{lookup('trocla_lookup::FORMAT::KEY')}".`;

export class MisreadTokenError extends PupistryError {}

export function lookupName(format: string, key: string): string {
  return `trocla_lookup::${format}::${key}`;
}

/** The keys that the text of a data file looks up, each up to its first dot. */
export function keysLookedUp(text: string): Set<string> {
  const calls = text.matchAll(/%\{\s*(?:hiera|lookup|alias)\([\\'"]+([^\\'".]+)/g);
  return new Set([...calls].map(([, key = '']) => key));
}

/** The keys that a text looks up which may be misspelt tokens, or else the site's own. */
export function findSlips(text: string): { name: string; meant: string }[] {
  return [...keysLookedUp(text)].flatMap((name) => {
    const [, start = '', format = '', key] = /^(.+?)::(\w+)::(.+)$/.exec(name) ?? [];
    if (!isFormat(format) || TOKEN_NAME.test(name)) return [];
    const near = /^trocla$/i.test(start)
      ? 'trocla_lookup'
      : nearest(start, ['trocla_lookup', 'trocla_hierarchy']);
    return near === undefined ? [] : [{ name, meant: `${near}::${format}::${key}` }];
  });
}

/** Throws for one that Hiera would misread, which is to say that it would become empty or stay as it is. */
export function findTokens(text: string): Token[] {
  if (!MENTION.test(text)) return [];
  const tokens: Token[] = [];
  const rest = text.replace(INTERPOLATION, (whole, expression: string) => {
    if (MENTION.test(expression)) tokens.push(readToken(expression.trim(), whole === text));
    return '}';
  });
  // With literal(), it is text about a token.
  if (NEAR_MISS.test(rest) && !/%\{literal\(.%.\)\}\{/.test(text))
    throw misread('it is not between "%{" and "}"', EXAMPLE);
  return tokens;
}

function readToken(expression: string, standsAlone: boolean): Token {
  if (expression.includes('%{')) {
    throw misread(
      'one interpolation cannot hold another',
      'For a secret of each node or role, write trocla_hierarchy::FORMAT::KEY.',
    );
  }
  const [, method = '', doubleQuoted, singleQuoted = ''] = CALL.exec(expression) ?? [];
  if (!['hiera', 'lookup', 'alias'].includes(method))
    throw misread('it needs lookup, hiera or alias, and plain quotes right inside the brackets', EXAMPLE);
  if (method === 'alias' && !standsAlone) throw misread('an alias must be the whole value', EXAMPLE);
  const written = doubleQuoted ?? singleQuoted;
  const quoted = QUOTED.exec(written);
  const name = quoted?.[1] ?? quoted?.[2] ?? written;
  if (quoted === null && /['"]/.test(name))
    throw misread('its inner quotes are not around all of it', EXAMPLE);
  if (quoted === null && name.includes('.')) {
    throw misread(
      'a dot divides a key unless it is quoted',
      `Write it as "%{${method}('\\"${excerpt(name)}\\"')}".`,
    );
  }
  const [, kind, format = '', key = ''] = TOKEN_NAME.exec(name) ?? [];
  if (kind === undefined)
    throw misread(`${excerpt(name)} is not of the form trocla_lookup::FORMAT::KEY`, EXAMPLE);
  return { name, byLevel: kind === 'hierarchy', format, key, interpolated: method !== 'alias' };
}

function misread(reason: string, advice: string): PupistryError {
  return new MisreadTokenError(`Hiera would misread its token, since ${reason}.`, { advice });
}
