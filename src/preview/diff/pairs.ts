// Which environments are compared with which, and for which nodes.
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { RefusedError, UsageError, asExpectedError, inContext } from '../../basics/errors.js';
import { compareBytes } from '../../basics/text.js';
import { type KnownEnvironment, chooseEnvironment, parseEnvironmentName } from '../../environment/choose.js';
import { FACTS_DIRECTORY } from '../../format/environment-layout.js';
import { COMPARED } from '../../inspect/diff/compare.js';
import { changeStatusOf } from '../../inspect/diff/file-changes.js';
import type { FoundRelease } from '../../workstation/find-release.js';
import { type BrokenNode, type PreviewNode, isCalled, readNodes } from '../nodes.js';
import type { UnpackedEnvironment, Workspace } from '../workspace.js';
import type { CatalogFindings } from './findings.js';
import type { ComparedEnvironment } from './result.js';
import { sameFiles, sameParts, sameSharing } from './sameness.js';

export interface DiffSelection {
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
export interface EnvironmentPair {
  result: ComparedEnvironment;
  before?: UnpackedEnvironment | undefined;
  after?: UnpackedEnvironment | undefined;
  /** All of the new side's, and those to compile. */
  known: AnyNode[];
  chosen: AnyNode[];
}

const OLD_RELEASE = '--against: the old release';

type AnyNode = PreviewNode | BrokenNode;
type Unpack = (
  side: keyof Sides,
  modules?: (path: string) => boolean,
) => Promise<UnpackedEnvironment | undefined>;

/** Undefined for a release of the gem, which has no index. */
function environmentsIn(release: FoundRelease | undefined): readonly KnownEnvironment[] | undefined {
  return release?.kind === 'gem' ? undefined : (release?.artifact.index.environments ?? []);
}

/** The environments to compare, and the one of the old release that --against means. */
export function chooseEnvironments(
  { from, to }: Sides,
  { environments = [], against: base }: DiffSelection,
): { names: string[]; against: string | undefined } {
  const [old, current] = [environmentsIn(from), environmentsIn(to)];
  const against = base === undefined ? undefined : nameIn(old, base, OLD_RELEASE);
  const known = current && (against === undefined ? [...current, ...(old ?? [])] : current);
  const names =
    environments.length > 0
      ? environments.map((text) => nameIn(known, text, COMPARED))
      : known?.map(({ name }) => name);
  if (names !== undefined) return { names: [...new Set(names)].sort(compareBytes), against };
  throw new UsageError("The gem's releases do not list their environments.", {
    advice: 'Name those to compare with --environment.',
  });
}

function nameIn(known: readonly KnownEnvironment[] | undefined, text: string, holder: string): string {
  return known === undefined ? parseEnvironmentName(text) : chooseEnvironment(known, text, holder).name;
}

/** Unpacks no more than it takes to see whether the environment has to be compiled. */
export async function openPair(
  workspace: Workspace,
  sides: Sides,
  name: string,
  selection: DiffSelection,
  findings: CatalogFindings,
): Promise<EnvironmentPair> {
  const { against = name } = selection;
  const result: ComparedEnvironment = {
    name,
    against: environmentsIn(sides.from)?.some((old) => old.name === against) === false ? null : against,
    skipped: null,
    nodes: [],
    facts: [],
  };
  const pair: EnvironmentPair = { result, known: [], chosen: [] };
  let side: keyof Sides = 'to';
  const unpack: Unpack = async (which, modules) => {
    side = which;
    const own = which === 'to' ? name : against;
    const unpacked =
      sides[which] && (await inContext(`Environment ${own}`, workspace.unpack(sides[which], own, modules)));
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
  pair: EnvironmentPair,
  { from, to }: Sides,
  { environments = [], nodes: wanted = [], against }: DiffSelection,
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
    if (against !== undefined)
      throw new UsageError(`${OLD_RELEASE} has no environment "${against}".`, {
        advice: 'Without --against, each is compared with itself.',
      });
    result.against = null;
    // Opening a branch would bury the real changes under every resource of every node.
    if (from !== undefined && environments.length === 0) return 'new';
  }
  const after = (await unpack('to')) as UnpackedEnvironment;
  pair.after = after;
  if (pair.before === undefined) return null;
  if (sameSharing(pair.before.roster, after.roster) && sameFiles(pair.before.directory, after.directory))
    return 'identical';
  result.facts = changedFacts((await readNodes(pair.before.directory)).filter(isWanted), pair.chosen);
  return null;
}

/** Under one name on both sides, `$environment` changes nothing, and Hiera reads what it will after a merge. */
async function renamed(environment: UnpackedEnvironment, name: string): Promise<UnpackedEnvironment> {
  const directory = join(environment.environmentPath, name);
  await rename(environment.directory, directory);
  const { roster } = environment;
  return { ...environment, name, directory, roster: roster && { ...roster, environment: name } };
}

function changedFacts(before: AnyNode[], after: AnyNode[]): ComparedEnvironment['facts'] {
  const byName = (nodes: AnyNode[]): Map<string, unknown> =>
    new Map(nodes.map((node) => [node.name, 'facts' in node ? node.facts : node.error]));
  const [old, current] = [byName(before), byName(after)];
  return [...new Set([...old.keys(), ...current.keys()])]
    .filter((node) => !isDeepStrictEqual(old.get(node), current.get(node)))
    .sort(compareBytes)
    .map((node) => ({ node, status: changeStatusOf(old.get(node), current.get(node)) }));
}
