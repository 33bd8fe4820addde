// Which environments are compared with which, and for which nodes.
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { RefusedError, UsageError, asExpectedError } from '../../basics/errors.js';
import { nearest } from '../../basics/suggest.js';
import { compareBytes } from '../../basics/text.js';
import { ENVIRONMENT_NAME } from '../../format/names.js';
import { unknownEnvironment } from '../../inspect/diff/compare.js';
import { statusOf } from '../../inspect/diff/file-changes.js';
import type { FoundRelease } from '../../workstation/find-release.js';
import { type BrokenNode, type PreviewNode, isCalled, readNodes } from '../nodes.js';
import { FACTS_DIRECTORY } from '../withheld-data.js';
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
type Unpack = (
  side: keyof Sides,
  modules?: (path: string) => boolean,
) => Promise<UnpackedEnvironment | undefined>;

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

/** Unpacks no more than it takes to see whether the environment has to be compiled. */
export async function openPair(
  workspace: Workspace,
  sides: Sides,
  name: string,
  selection: Selection,
  findings: Findings,
): Promise<Pair> {
  const { against = name } = selection;
  const result: ComparedEnvironment = {
    name,
    against: namesIn(sides.from)?.includes(against) === false ? null : against,
    skipped: null,
    nodes: [],
    facts: [],
  };
  const pair: Pair = { result, known: [], chosen: [] };
  let side: keyof Sides = 'to';
  const unpack: Unpack = async (which, modules) => {
    side = which;
    const unpacked =
      sides[which] && (await workspace.unpack(sides[which], which === 'to' ? name : against, modules));
    return unpacked && renamed(unpacked, against);
  };
  try {
    result.skipped = await fillPair(pair, sides, selection, unpack, workspace);
  } catch (error) {
    const expected = asExpectedError(error);
    if (expected === undefined || expected instanceof RefusedError || expected instanceof UsageError)
      throw error;
    const message = [expected.message, expected.advice].filter(Boolean).join(' ');
    findings.addErrors(side, undefined, [{ message, file: null, line: null }]);
    result.skipped = 'unreadable';
  }
  return pair;
}

/** Returns the reason to skip the environment, if there is one. */
async function fillPair(
  pair: Pair,
  { from, to }: Sides,
  { environments = [], nodes: wanted = [], against }: Selection,
  unpack: Unpack,
  workspace: Workspace,
): Promise<ComparedEnvironment['skipped']> {
  const { result } = pair;
  const identical = from !== undefined && sameParts(from, against ?? result.name, to, result.name);
  // With --node it reads on, so that a misspelt name cannot pass for a node without changes.
  if (identical && wanted.length === 0) return 'identical';
  const withFacts = await unpack('to', (module) => `${module}/`.startsWith(`${FACTS_DIRECTORY}/`));
  if (withFacts === undefined) return 'removed';
  const isWanted = (node: AnyNode): boolean =>
    wanted.length === 0 || wanted.some((one) => isCalled(node, one));
  pair.known = await readNodes(withFacts.directory);
  pair.chosen = pair.known.filter(isWanted);
  workspace.discard(withFacts);
  if (identical) return 'identical';
  if (pair.chosen.length === 0) return 'noFacts';

  pair.before = await unpack('from');
  if (pair.before === undefined) {
    if (against !== undefined) throw unknownBase(against, []);
    result.against = null;
    // Opening a branch would bury the real changes under every resource of every node.
    if (from !== undefined && environments.length === 0) return 'new';
  }
  const after = (await unpack('to')) as UnpackedEnvironment;
  pair.after = after;
  if (pair.before === undefined) return null;
  if (sameFiles(pair.before.directory, after.directory)) return 'identical';
  result.facts = changedFacts((await readNodes(pair.before.directory)).filter(isWanted), pair.chosen);
  return null;
}

/** Under one name on both sides, `$environment` changes nothing, and Hiera reads what it will after a merge. */
async function renamed(environment: UnpackedEnvironment, name: string): Promise<UnpackedEnvironment> {
  const directory = join(environment.environmentPath, name);
  await rename(environment.directory, directory);
  return { ...environment, name, directory };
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
