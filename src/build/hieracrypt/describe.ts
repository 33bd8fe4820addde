import { printable } from '../../basics/printable.js';
import { formatTable } from '../../basics/table.js';
import { plural, someOf } from '../../basics/text.js';
import { type Reader, readerLabel } from '../../format/data-package.js';
import { shortId } from '../../format/names.js';
import type { ExplainedFile, ExplainedNode, Explanation, ListedEnvironment } from './survey.js';

export function describeList({ environments }: { environments: ListedEnvironment[] }): string {
  return environments.map(describeEnvironment).join('\n\n');
}

export function describeExplanation({ nodes, files }: Explanation): string {
  return [
    ...nodes.map((node) => describeNode(node) + denialNote([node])),
    ...files.map((file) => describeFile(file) + denialNote(file.public ? [] : file.nodes)),
  ].join('\n\n');
}

function denialNote(nodes: readonly (Reader & { denied?: true })[]): string {
  const names = nodes.filter(({ denied }) => denied).map(readerLabel);
  if (names.length === 0) return '';
  return `\nBut the branch is not in build.secret_branches, so ${someOf(names)} ${names.length === 1 ? 'gets' : 'get'} no package.`;
}

function describeEnvironment({
  name,
  commit,
  nodes,
  unreadFiles,
  publicFiles,
  secrets,
}: ListedEnvironment): string {
  const rows = nodes.map((node) => [
    readerLabel(node),
    node.keyType,
    plural(node.fileCount, 'file'),
    ...(node.secretCount ? [plural(node.secretCount, 'secret')] : []),
  ]);
  const section = (title: string, paths: string[]): string[] =>
    paths.length === 0 ? [] : [title, ...paths.map((path) => `  ${printable(path)}`)];
  return [
    `Environment ${name} (commit ${shortId(commit)}):`,
    rows.length === 0 ? '  No node is enrolled.' : formatTable(rows, '  '),
    ...section('Files that no node gets:', unreadFiles),
    ...section('Public files:', publicFiles),
    ...section('Secrets that no node gets:', secrets?.unread ?? []),
    ...(secrets?.delivered === false
      ? ['The branch is not in build.secret_branches, so nodes that need secrets get no package.']
      : []),
  ].join('\n');
}

function describeNode({ kind, name, environment, files, lackingFacts, secrets = [] }: ExplainedNode): string {
  const rows = files.map((file) => [file.path, `level "${file.level}"`, file.public ? 'public' : '']);
  return [
    `In ${environment}, ${kind} ${name} reads ${plural(files.length, 'file')}${rows.length > 0 ? ':' : '.'}`,
    formatTable(rows, '  '),
    secrets.length > 0 ? 'Its data names these secrets:' : '',
    formatTable(
      secrets.map(({ key, format, file, line }) => [key, format, `${file}:${line}`]),
      '  ',
    ),
    lackingFacts.length > 0 ? printable(`Not in its file, and so empty: ${lackingFacts.join(', ')}`) : '',
  ]
    .filter((line) => line !== '')
    .join('\n');
}

function describeFile({ environment, path, public: isPublic, nodes }: ExplainedFile): string {
  const subject = `In ${environment}, ${printable(path)}`;
  if (isPublic) return `${subject} is not encrypted: every node can read it.`;
  if (nodes.length === 0) return `${subject} goes to no node.`;
  const rows = nodes.map((node) => [
    readerLabel(node),
    `level "${node.level}"`,
    ...(node.formats ? [node.formats.join(', ')] : []),
  ]);
  return `${subject} goes to:\n${formatTable(rows, '  ')}`;
}
