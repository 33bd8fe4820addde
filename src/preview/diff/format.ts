import { printable, printableLines } from '../../basics/printable.js';
import { plural } from '../../basics/text.js';
import { some } from '../../inspect/diff/format-data.js';
import { headingOf } from '../../inspect/diff/format-diff.js';
import { diffLines } from '../../inspect/diff/line-diff.js';
import type { Report, Section } from '../../inspect/diff/report.js';
import type { Colour, Style } from '../../inspect/diff/style.js';
import { type CatalogValue, formatProblem } from '../catalog.js';
import { labelled, valueLines } from '../values.js';
import type {
  CatalogDiff,
  ChangeGroup,
  ComparedEnvironment,
  ContentChange,
  NodeError,
  NodeName,
  ParameterChange,
  ResourceChange,
} from './result.js';

const SIGNS = { added: '+', removed: '-', changed: '~' } as const;
const COLOURS: Readonly<Record<string, Colour>> = { '+': 'green', '-': 'red', '~': 'yellow', '@': 'cyan' };
const OMISSIONS = { binary: 'binary', tooLarge: 'too large to show', hidden: 'not shown' } as const;
const SIDES = { from: 'in the old release', to: 'in the new release', facts: 'in the facts' } as const;
const SKIPPED = {
  identical: 'Same code on both sides',
  noFacts: 'No node to compile in facts/',
  new: 'Not in the old release (--against NAME compares with another environment)',
  removed: 'Removed',
  unreadable: 'Could not be read',
} as const;
const SEARCH_MS = 100;

/** Every line starts with its sign, so that whatever highlights a diff highlights this. */
export function catalogReport(diff: CatalogDiff, { stat, style }: { stat: boolean; style: Style }): Report {
  const summary = diff.environments.filter(({ skipped }) => skipped === null).flatMap(environmentLines);
  for (const [reason, label] of Object.entries(SKIPPED)) {
    const names = diff.environments.filter(({ skipped }) => skipped === reason).map(({ name }) => name);
    if (names.length > 0) summary.push(`${label}: ${some(names)}`);
  }
  return {
    heading: headingOf(diff, 'Catalogs, from'),
    summary: summary.map(printable).join('\n'),
    sections: [
      ...diff.errors.map((error) => errorSection(error)),
      ...diff.groups.map((group) => groupSection(group, stat, style)),
    ],
  };
}

function environmentLines({ name, against, nodes, facts }: ComparedEnvironment): string[] {
  const counts = (['changed', 'unchanged', 'failed'] as const).flatMap((status) => {
    const count = nodes.filter((node) => node.status === status).length;
    return count > 0 ? [`${count} ${status}`] : [];
  });
  const base = against === name ? '' : against === null ? ' (new)' : `, as ${against}`;
  const lines = [`${name}${base}: ${plural(nodes.length, 'node')}, ${counts.join(', ')}`];
  if (facts.length > 0) {
    const listed = some(facts.map(({ node, status }) => `${node} (${status})`));
    lines.push(`  The facts differ too, and both sides were compiled with the new ones: ${listed}`);
  }
  return lines;
}

function nodeList(nodes: readonly NodeName[]): string {
  const environments = [...new Set(nodes.map(({ environment }) => environment))];
  const within = (environment: string): string[] =>
    nodes.filter((node) => node.environment === environment).map(({ name }) => name);
  return printable(environments.map((name) => `${some(within(name))} in ${name}`).join('; '));
}

function errorSection(error: NodeError): Section {
  const title = `Error ${SIDES[error.side]}${error.nodes.length > 0 ? `: ${nodeList(error.nodes)}` : ''}`;
  return { title, body: printableLines(formatProblem(error)).replace(/^/gm, '! '), urgent: true };
}

function groupSection({ nodes, resources }: ChangeGroup, stat: boolean, style: Style): Section {
  const counts = Object.keys(SIGNS).flatMap((status) => {
    const count = resources.filter((resource) => resource.status === status).length;
    return count > 0 ? [`${count} ${status}`] : [];
  });
  const lines = resources.flatMap((resource) => (stat ? [statLine(resource)] : resourceLines(resource)));
  const paint = (line: string): string => {
    const colour = COLOURS[line.charAt(0)];
    // A title or a key may hold a line feed, and must not pass for a line of ours.
    const safe = printableLines(line).replaceAll('\n', '\\x0a');
    return colour === undefined ? safe : style.paint(colour, safe);
  };
  return { title: `${nodeList(nodes)}: ${counts.join(', ')}`, body: lines.map(paint).join('\n') };
}

function nameOf({ type, title, status, manifest }: ResourceChange): string {
  return `${SIGNS[status]} ${type}[${title}]${manifest === null ? '' : ` of ${manifest}`}`;
}

function statLine(resource: ResourceChange): string {
  const { status, parameters, contents } = resource;
  if (status !== 'changed') return nameOf(resource);
  const sum = (key: 'insertions' | 'deletions'): number =>
    contents.reduce((total, one) => total + one[key], 0);
  const lines = sum('insertions') + sum('deletions') > 0 ? ` +${sum('insertions')} -${sum('deletions')}` : '';
  const names = [...parameters.map(({ name }) => name), ...(contents.length > 0 ? [`content${lines}`] : [])];
  return `${nameOf(resource)}  ${names.join(', ')}`;
}

function resourceLines(resource: ResourceChange): string[] {
  const { file, line, parameters, contents } = resource;
  const place = file ? `  (${file}${line === null ? '' : `:${line}`})` : '';
  return [nameOf(resource) + place, ...parameters.flatMap(parameterLines), ...contents.flatMap(contentLines)];
}

function parameterLines({ name, from, to }: ParameterChange): string[] {
  const lines = (value: CatalogValue): string[] =>
    value === null ? [] : labelled(`${name} => `, valueLines(value));
  const [before, after] = [lines(from), lines(to)];
  const signed = (sign: string, texts: string[]): string[] => texts.map((text) => `${sign}     ${text}`);
  if (before.join('\n') === after.join('\n'))
    return signed('~', [`${after.length > 1 ? name : after.join('')}  (what is hidden changed)`]);
  if (before.length <= 1 || after.length <= 1) return [...signed('-', before), ...signed('+', after)];
  const text = (texts: string[]): Buffer => Buffer.from(`${texts.join('\n')}\n`);
  return [`      ${name}:`, ...hunkLines(diffLines(text(before), text(after), SEARCH_MS).hunks)];
}

function contentLines({ path, status, executable, omitted, hunks = '' }: ContentChange): string[] {
  const mode = executable === undefined ? '' : ` (${executable ? 'now' : 'no longer'} executable)`;
  const name = `${path === null ? 'content' : `content of ${path}`}${mode}`;
  if (hunks === '' && omitted === null && status === 'changed') return [`~     ${name}: the same bytes`];
  if (hunks === '')
    return [`${SIGNS[status]}     ${name}: ${status}, ${omitted === null ? 'empty' : OMISSIONS[omitted]}`];
  return [`      ${name}${status === 'changed' ? '' : ` (${status})`}:`, ...hunkLines(hunks)];
}

function hunkLines(hunks: string): string[] {
  return hunks
    .slice(0, -1)
    .split('\n')
    .map((line) => (/^[-+ ]/.test(line) ? `${line.charAt(0)}       ${line.slice(1)}` : `        ${line}`));
}
