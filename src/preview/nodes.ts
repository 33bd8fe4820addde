// The nodes that an environment describes: one for each file in its facts/ folder.
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { readUpTo } from '../basics/bounded-read.js';
import { UsageError, expectedOrThrow } from '../basics/errors.js';
import { isInside, unlessAbsent } from '../basics/files.js';
import { didYouMean } from '../basics/suggest.js';
import { compareBytes, someOf } from '../basics/text.js';
import { type Facts, isFactMap, mergeFacts } from '../facts/facts.js';
import { LARGEST_FACTS_FILE, parseFactsFile } from '../facts/file.js';
import { FACTS_DIRECTORY } from '../format/environment-layout.js';

export interface PreviewNode {
  name: string;
  /** Relative to the environment. */
  file: string;
  certname: string;
  facts: Facts;
  /** About its file. */
  warning?: string | undefined;
}

export interface BrokenNode {
  name: string;
  file: string;
  line: number | null;
  reason: string;
  /** The reason with its place. */
  error: string;
}

const EXTENSION = /\.(ya?ml|json|sh|env|txt)$/i;
/** Notes, and what editors leave behind. */
const NOT_FACTS = /^\.|^readme(\.|$)|\.(md|bak|orig|swp)$|~$/i;
const CERTNAME = /^[a-z0-9_][a-z0-9_.@:-]*$/;

/** Sorted by name. Folders inside facts/ only sort the files. */
export async function readNodes(environmentDirectory: string): Promise<(PreviewNode | BrokenNode)[]> {
  const nodes: (PreviewNode | BrokenNode)[] = [];
  const files = new Map<string, string>();
  for (const file of await listFiles(environmentDirectory, FACTS_DIRECTORY)) {
    const name = file.slice(file.lastIndexOf('/') + 1).replace(EXTENSION, '');
    const other = files.get(name);
    if (other === undefined) files.set(name, file);
    nodes.push(
      other === undefined
        ? await readNode(environmentDirectory, file, name)
        : brokenNode(name, file, `${other} already describes a node of this name.`),
    );
  }
  return nodes.sort((one, other) => compareBytes(one.name, other.name));
}

/** Whether `--node` means this node: by its name, or its certname. */
export function isCalled(node: PreviewNode | BrokenNode, name: string): boolean {
  return node.name === name || ('certname' in node && node.certname === name.toLowerCase());
}

export function unknownNode(name: string, known: readonly string[]): UsageError {
  const names = [...new Set(known)];
  const otherwise =
    names.length > 0
      ? `It has: ${someOf(names)}.`
      : `Run "pupistry facts" on the node, commit the output as ${FACTS_DIRECTORY}/${name}.yaml, and build.`;
  const [typed, dotted] = [`${name.toLowerCase()}.`, (one: string): string => `${one.toLowerCase()}.`];
  // The same host, with or without its domain.
  const alike = names.filter((one) => dotted(one).startsWith(typed) || typed.startsWith(dotted(one)));
  const meant = alike.length > 0 ? `Did you mean ${someOf(alike.map((one) => `"${one}"`))}?` : undefined;
  return new UsageError(`The ${FACTS_DIRECTORY}/ folder has no node "${name}".`, {
    advice: meant ?? didYouMean(name, names) ?? otherwise,
  });
}

async function listFiles(root: string, folder: string): Promise<string[]> {
  if (!(await isInside(root, join(root, folder)))) return [];
  const entries = (await unlessAbsent(readdir(join(root, folder), { withFileTypes: true }))) ?? [];
  const files: string[] = [];
  for (const entry of entries.filter(({ name }) => !NOT_FACTS.test(name))) {
    const path = `${folder}/${entry.name}`;
    files.push(...(entry.isDirectory() ? await listFiles(root, path) : [path]));
  }
  return files.sort(compareBytes);
}

async function readNode(root: string, file: string, name: string): Promise<PreviewNode | BrokenNode> {
  try {
    // A symlink must not bring this machine's files into the output.
    if (!(await isInside(root, join(root, file))) || !(await stat(join(root, file))).isFile())
      return brokenNode(name, file, 'this link leads to no file of the environment.');
    const bytes = await readUpTo(join(root, file), LARGEST_FACTS_FILE);
    let warning: string | undefined;
    const facts = mergeFacts(parseFactsFile(bytes, file, (message) => (warning = message)));
    const certname = certnameOf(facts, name);
    if (CERTNAME.test(certname)) return { name, file, certname, facts, warning };
    return brokenNode(name, file, `"${certname}" cannot be a certname. Give one as clientcert.`);
  } catch (error) {
    const expected = expectedOrThrow(error);
    const { at, message, advice } = expected;
    const reason = [at ? `${at.reason}.` : message, advice].filter(Boolean).join(' ');
    // An error without a line names the file in its own words.
    return at ? brokenNode(name, file, reason, at.line) : { name, file, line: null, reason, error: reason };
  }
}

function brokenNode(name: string, file: string, reason: string, line: number | null = null): BrokenNode {
  return { name, file, line, reason, error: `${file}${line === null ? '' : `:${line}`}: ${reason}` };
}

export function certnameOf({ clientcert, fqdn, networking }: Facts, name: string): string {
  const candidates = [clientcert, fqdn, isFactMap(networking) ? networking.fqdn : undefined];
  return (
    candidates.find((one): one is string => typeof one === 'string' && one !== '') ?? name
  ).toLowerCase();
}
