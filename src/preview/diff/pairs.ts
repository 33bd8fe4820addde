// Which environments are compared with which, and for which nodes.
import { isDeepStrictEqual } from 'node:util';
import { RefusedError, UsageError, asExpectedError } from '../../basics/errors.js';
import { nearest } from '../../basics/suggest.js';
import { compareBytes } from '../../basics/text.js';
import type { FoundRelease } from '../../channel/lookup.js';
import { ENVIRONMENT_NAME } from '../../format/names.js';
import { unknownEnvironment } from '../../release/diff/compare.js';
import { statusOf } from '../../release/diff/file-changes.js';
import { type BrokenNode, type PreviewNode, isCalled, readNodes } from '../nodes.js';
import type { UnpackedEnvironment, Workspace } from '../workspace.js';
import type { Findings } from './findings.js';
import type { ComparedEnvironment } from './result.js';
import { sameFiles, sameParts } from './sameness.js';

export interface Selection {
  environments?: readonly string[] | undefined;
  /** Compare with this environment of the old release, as if the new ones had been merged into it. */
  against?: string | undefined;
  nodes?: readonly string[] | undefined;
}

export interface Sides {
  from: FoundRelease | undefined;
  to: FoundRelease;
}

/** One environment. It has `before` and `after` as far as they had to be unpacked. */
export interface Pair {
  result: ComparedEnvironment;
  before?: UnpackedEnvironment | undefined;
  after?: UnpackedEnvironment | undefined;
  /** All of the new side's, and those to compile. */
  known: AnyNode[];
  chosen: AnyNode[];
}

type AnyNode = PreviewNode | BrokenNode;

/** Undefined for a release of the gem, which has no index. */
function namesIn(release: FoundRelease | undefined): string[] | undefined {
  return release?.kind === 'gem'
    ? undefined
    : (release?.artifact.index.environments.map(({ name }) => name) ?? []);
}

export function chooseEnvironments({ from, to }: Sides, { environments = [], against }: Selection): string[] {
  const [old, current] = [namesIn(from), namesIn(to)];
  if (against !== undefined && !(old?.includes(against) ?? ENVIRONMENT_NAME.test(against)))
    throw unknownBase(against, old ?? []);
  const candidates = against === undefined ? [...(old ?? []), ...(current ?? [])] : (current ?? []);
  const known = [...new Set(candidates)].sort(compareBytes);
  for (const name of environments) {
    if (current === undefined ? !ENVIRONMENT_NAME.test(name) : !known.includes(name))
      throw unknownEnvironment(name, known);
  }
  if (environments.length > 0) return [...new Set(environments)].sort(compareBytes);
  if (current !== undefined) return known;
  throw new UsageError("The gem's releases do not list their environments.", {
    advice: 'Name those to compare with --environment.',
  });
}

function unknownBase(name: string, known: string[]): UsageError {
  const meant = nearest(name, known);
  return new UsageError(`--against names "${name}", which is no environment of the old release.`, {
    advice:
      meant === undefined ? 'Without --against, each is compared with itself.' : `Did you mean "${meant}"?`,
  });
}

export async function openPair(
  workspace: Workspace,
  { from, to }: Sides,
  name: string,
  selection: Selection,
  findings: Findings,
): Promise<Pair> {
  const { environments = [], nodes: wanted = [], against = name } = selection;
  const inOld = namesIn(from)?.includes(against);
  const result: ComparedEnvironment = {
    name,
    against: inOld === false ? null : against,
    skipped: null,
    nodes: [],
    facts: [],
  };
  const pair: Pair = { result, known: [], chosen: [] };
  const skip = (reason: ComparedEnvironment['skipped']): Pair => {
    result.skipped = reason;
    return { ...pair, chosen: [] };
  };
  const unpack = (
    side: 'from' | 'to',
    release: FoundRelease,
    own: string,
  ): Promise<UnpackedEnvironment | undefined> =>
    workspace.unpack(release, own, against).catch((error: unknown) => {
      const expected = asExpectedError(error);
      if (expected === undefined || expected instanceof RefusedError) throw error;
      const message = [expected.message, expected.advice].filter(Boolean).join(' ');
      findings.addErrors(side, undefined, [{ message, file: null, line: null }]);
      result.skipped = 'unreadable';
      return undefined;
    });

  const identical = from !== undefined && sameParts(from, against, to, name);
  // A misspelt --node must not pass for one without changes.
  if (identical && wanted.length === 0) return skip('identical');
  pair.after = await unpack('to', to, name);
  if (pair.after === undefined) return skip(result.skipped ?? 'removed');
  const isWanted = (node: AnyNode): boolean =>
    wanted.length === 0 || wanted.some((one) => isCalled(node, one));
  pair.known = await readNodes(pair.after.directory);
  pair.chosen = pair.known.filter(isWanted);
  if (identical) return skip('identical');
  if (pair.chosen.length === 0) return skip('noFacts');

  pair.before = from === undefined ? undefined : await unpack('from', from, against);
  if (result.skipped !== null) return skip(result.skipped);
  if (pair.before === undefined) {
    if (selection.against !== undefined) throw unknownBase(against, []);
    result.against = null;
    // Opening a branch would bury the real changes under every resource of every node.
    return from !== undefined && environments.length === 0 ? skip('new') : pair;
  }
  if (sameFiles(pair.before.directory, pair.after.directory)) return skip('identical');
  result.facts = changedFacts((await readNodes(pair.before.directory)).filter(isWanted), pair.chosen);
  return pair;
}

function changedFacts(before: AnyNode[], after: AnyNode[]): ComparedEnvironment['facts'] {
  const byName = (nodes: AnyNode[]): Map<string, unknown> =>
    new Map(nodes.map((node) => [node.name, 'facts' in node ? node.facts : node.error]));
  const [old, current] = [byName(before), byName(after)];
  return [...new Set([...old.keys(), ...current.keys()])]
    .filter((node) => !isDeepStrictEqual(old.get(node), current.get(node)))
    .sort(compareBytes)
    .map((node) => ({ node, status: statusOf(old.get(node), current.get(node)) }));
}
