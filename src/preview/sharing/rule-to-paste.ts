// A rule for what a site exports, collects or tags. It holds names and kinds, but no value.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { groupBy } from '../../basics/group-by.js';
import { packageFile } from '../../basics/package-files.js';
import { parseRules } from '../../build/roster/rules-file.js';
import type { ValueKind } from '../../format/roster.js';
import type { CompiledResource } from '../../puppet/exchange.js';
import { isOfKind, scalarText } from '../../sharing/checks.js';
import { METAPARAMETERS } from '../../sharing/fit.js';

export const READY_RULES = 'templates/sharing/rules';

/** The narrowest first. A number is a port, or a word a host's name, only if its parameter is called so. */
const GUESSES: readonly [ValueKind, RegExp?][] = [
  ['boolean'],
  ['port', /port/],
  ['integer'],
  ['number'],
  ['ip'],
  ['cidr'],
  ['hostname', /host|server|fqdn|domain/],
  ['base64', /key|cert/],
  ['word'],
  ['path'],
  ['line'],
];

export interface Example extends CompiledResource {
  /** What %{node} and %{certname} are for its sender. */
  node: string;
  certname: string;
}

/** Without examples, the type is only collected. */
export function resourceRule(type: string, examples: readonly Example[]): string {
  const ready = readyRule(type);
  if (ready !== undefined) return ready;
  const given = examples.flatMap(({ parameters }) => Object.entries(parameters));
  const removed = new Set(examples.flatMap(({ sensitive }) => sensitive).filter((name) => name !== 'title'));
  const allowed: string[] = [];
  for (const [name, values] of groupBy(given, ([each]) => each)) {
    const kind = guessKind(
      name,
      values.map(([, value]) => value),
    );
    if (name === 'tag' || removed.has(name)) continue;
    if (kind === undefined || METAPARAMETERS.includes(name)) removed.add(name);
    else
      allowed.push(
        `    ${name}: ${kind}${kind === 'line' ? ' # Any text. A list of choices is safer.' : ''}`,
      );
  }
  return [
    `${ruleName(type)}:`,
    `  type: ${type}`,
    `  title: ${guessTitle(examples)}`,
    ...(allowed.length > 0 ? ['  allow:', ...allowed.sort()] : []),
    ...(examples.length === 0
      ? ['  # No node in facts/ exports one. List its parameters, as in allow: { ip: ip }.']
      : []),
    ...(removed.size > 0 ? ['  set: # These cannot cross. Null removes one; or give its value here.'] : []),
    ...[...removed].sort().map((name) => `    ${name}: null`),
  ].join('\n');
}

export function tagRule(tag: string, values: readonly unknown[]): string {
  return `tag-${ruleName(tag).slice(0, 60)}:\n  tag: '${tag}'\n  value: ${guessKind('', values) ?? 'word'}`;
}

function readyRule(type: string): string | undefined {
  const directory = packageFile(READY_RULES);
  return readdirSync(directory)
    .map((name) => readFileSync(join(directory, name)))
    .find((content) => parseRules(content).some((rule) => rule.kind === 'resources' && rule.type === type))
    ?.toString()
    .trimEnd();
}

function ruleName(text: string): string {
  return text
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .replace(/^-/, '')
    .slice(0, 64);
}

function guessKind(name: string, values: readonly unknown[]): ValueKind | undefined {
  const texts = values
    .flat()
    .filter((value) => value !== null)
    .map(scalarText);
  const fits = (kind: ValueKind): boolean =>
    texts.every((text) => text !== undefined && isOfKind(text, kind));
  if (texts.length === 0) return 'word';
  return GUESSES.find(([kind, called]) => called?.test(name) !== false && fits(kind))?.[0];
}

/** Tied to the sender if every title holds its name. */
function guessTitle(examples: readonly Example[]): string {
  const tied = examples.map(({ title, node, certname }) => {
    const [name, variable] = title.includes(certname) ? [certname, '%{certname}'] : [node, '%{node}'];
    return title.includes(name) && /^[\w ./:@-]+$/.test(title)
      ? `'${title.replaceAll(name, variable)}'`
      : undefined;
  });
  const choices = [...new Set(examples.length === 0 ? ["'%{node}'", "'%{certname}'"] : tied)].sort();
  if (!choices.includes(undefined) && choices.length <= 20) return `[${choices.join(', ')}]`;
  const kind =
    guessKind(
      '',
      examples.map(({ title }) => title),
    ) ?? 'line';
  return `${kind} # One sender can claim another's. Put each node's name in its titles, and write '%{node}'.`;
}
