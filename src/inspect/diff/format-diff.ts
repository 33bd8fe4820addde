import { printable } from '../../basics/printable.js';
import { formatTable } from '../../basics/table.js';
import { plural } from '../../basics/text.js';
import { shortId } from '../../format/names.js';
import { formatData } from './format-data.js';
import { formatPatch, sizes } from './format-patch.js';
import { formatRoster } from './format-roster.js';
import type { Report, Section } from './report.js';
import type {
  ChangeSet,
  ComparedRelease,
  EnvironmentChange,
  FileChange,
  ModuleChange,
  ModulePin,
  ReleaseDiff,
  Status,
} from './result.js';
import type { Colour, Style } from './style.js';

const STATUS_COLOURS: Readonly<Record<Status, Colour>> = {
  added: 'green',
  removed: 'red',
  changed: 'yellow',
};
const RELEASE_NAMES = { build: 'the last build', release: 'release', gem: "the gem's release" } as const;
const OMISSIONS = { binary: 'binary', tooLarge: 'too large', data: 'not shown' } as const;
const MOST_UNCHANGED_NAMED = 10;

/** The summary, then each change once: as a patch, or with `stat` as a line for each file. */
export function diffReport(diff: ReleaseDiff, { stat, style }: { stat: boolean; style: Style }): Report {
  const heading = headingOf(diff);
  if (diff.environments.length === 0) return { heading, summary: '', sections: [] };
  const summary = diff.environments.map((environment) => formatEnvironment(environment, style));
  const unchanged = diff.unchangedEnvironments;
  if (unchanged.length > MOST_UNCHANGED_NAMED)
    summary.push(`Unchanged: ${plural(unchanged.length, 'environment')}`);
  else if (unchanged.length > 0) summary.push(`Unchanged: ${printable(unchanged.join(', '))}`);
  const files = diff.changes.flatMap((set) => set.files);
  if (files.length > 0) summary.push(formatTotals(files));
  const sets = diff.changes.map((set) => formatChangeSet(set, stat, style));
  const data = diff.environments.flatMap(({ name, data }) => (data ? [formatData(name, data, style)] : []));
  const rosters = diff.environments.flatMap(({ name, roster }) =>
    roster ? [formatRoster(name, roster)] : [],
  );
  return { heading, summary: summary.join('\n'), sections: [...rosters, ...sets, ...data] };
}

export function headingOf({ from, to }: Pick<ReleaseDiff, 'from' | 'to'>, start = 'From'): string {
  return `${start} ${from ? nameOf(from) : 'nothing published'} to ${nameOf(to)}`;
}

function nameOf({ kind, version }: ComparedRelease): string {
  return `${RELEASE_NAMES[kind]} ${shortId(version)}`;
}

function formatEnvironment(environment: EnvironmentChange, style: Style): string {
  const { name, status, fromCommit, toCommit, fromWorkingTree, toWorkingTree, modules } = environment;
  const named = (commit: string | null, workingTree: boolean): string[] =>
    commit ? [`${shortId(commit)}${workingTree ? ' from a working tree' : ''}`] : [];
  const commits = [...new Set([...named(fromCommit, fromWorkingTree), ...named(toCommit, toWorkingTree)])];
  const details = commits.length > 0 ? [printable(`commit ${commits.join(' -> ')}`)] : [];
  if (status !== 'changed' && modules.length > 0) details.push(plural(modules.length, 'module'));
  const title = `${style.paint('bold', printable(name))}: ${style.paint(STATUS_COLOURS[status], status)}`;
  const line = details.length > 0 ? `${title} (${details.join(', ')})` : title;
  if (status !== 'changed' || modules.length === 0) return line;
  return `${line}\n${formatTable(
    modules.map((module) => [module.status, module.path, formatPins(module)]),
    '  ',
  )}`;
}

/** The source is named when it is new, since a familiar ref in another repository is other code. */
function formatPins({ status, from, to }: ModuleChange): string {
  const withSource = status === 'added' || (!!from?.source && !!to?.source && from.source !== to.source);
  const pins = status === 'changed' ? [to] : [from, to];
  return pins.flatMap((pin) => (pin ? [formatPin(pin, withSource)] : [])).join(' -> ');
}

function formatPin({ type, source, ref, resolved }: ModulePin, withSource: boolean): string {
  if (type === 'local') return 'local';
  const id = resolved && shortId(resolved);
  const version = ref && id && !resolved.startsWith(ref) ? `${ref} (${id})` : (id ?? ref);
  return [withSource && source, version].filter(Boolean).join(' ');
}

function formatTotals(files: FileChange[]): string {
  const sum = (key: 'insertions' | 'deletions'): number =>
    files.reduce((total, file) => total + file[key], 0);
  return `${plural(files.length, 'file')} changed, ${plural(sum('insertions'), 'insertion')}, ${plural(sum('deletions'), 'deletion')}`;
}

function formatChangeSet({ module, environments, files }: ChangeSet, stat: boolean, style: Style): Section {
  const subject = module === null ? 'Control repo' : `Module ${module}`;
  function* body(): Iterable<string> {
    if (stat)
      yield formatTable(
        files.map((file) => [file.status, file.path, formatCounts(file)]),
        '  ',
      );
    else for (const file of files) yield formatPatch(file, environments[0] ?? '', style);
  }
  return { title: printable(`${subject}, in ${environments.join(', ')}`), body };
}

function formatCounts(file: FileChange): string {
  const { from, to, insertions, deletions, omitted } = file;
  const notes = [
    [insertions > 0 && `+${insertions}`, deletions > 0 && `-${deletions}`].filter(Boolean).join(' '),
  ];
  if (omitted !== null) notes.push(OMISSIONS[omitted], sizes(file));
  if (from && to && from.mode !== to.mode) notes.push(`mode ${from.mode.slice(3)} -> ${to.mode.slice(3)}`);
  if ((to ?? from)?.mode === '120000') notes.push('symlink');
  return notes.filter(Boolean).join(', ');
}
