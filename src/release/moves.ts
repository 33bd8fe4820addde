// What a new statement changes for nodes, an environment at a time, and what its author may not have meant by that.
import type { Logger } from '../basics/log.js';
import { someOf } from '../basics/text.js';
import { type ContentsReader, unlessUnreadable } from '../channel/contents.js';
import { readerLabel } from '../format/data-package.js';
import { type EnvironmentLayout, placedPackages, sourceOf } from '../format/environment-layout.js';
import { shortId } from '../format/names.js';
import { type Release, type Rollout, type Statement, releasesOf } from '../format/statement.js';
import type { LiveChannel, Workstation } from '../workstation/workstation.js';
import { recentHistory } from './recent-history.js';
import { type Lineup, lineupOf } from './rollouts.js';

/** As `--json` shows it. A commit is null where the environment does not exist, or its release cannot be read. */
export interface Move {
  environment: string;
  from: string | null;
  to: string | null;
  /** `all`: every node outside a rollout. `rollout`: those in it. `returning`: those of a rollout that has ended. */
  nodes: 'all' | 'rollout' | 'returning';
}

type Code = (EnvironmentLayout & { code: string }) | undefined;

export interface Step extends Pick<Move, 'environment' | 'nodes'> {
  before: Code;
  after: Code;
  /** For a rollout, what the nodes of the one before it have. */
  tried?: Code;
  /** `before` is absent because the live release's index cannot be read. */
  isBlind?: boolean;
}

export async function stepsBetween(
  contents: ContentsReader,
  before: Lineup | undefined,
  after: Lineup,
): Promise<Step[]> {
  const codeIn = async (release: Release | undefined, name: string): Promise<Code> =>
    release && (await contents.of(release))?.get(name);
  const rolloutOf = (lineup: Lineup | undefined, name: string): Rollout | undefined =>
    lineup?.rollouts.find(({ environments }) => environments.includes(name));
  const [oldStable, newStable] = [
    before && (await contents.of(before.stable)),
    await contents.of(after.stable),
  ];
  const rolling = [...(before?.rollouts ?? []), ...after.rollouts].flatMap(
    ({ environments }) => environments,
  );
  const isBlind = before !== undefined && oldStable === undefined;
  const steps: Step[] = [];
  for (const environment of [
    ...new Set([...(oldStable?.keys() ?? []), ...(newStable?.keys() ?? []), ...rolling]),
  ].sort()) {
    const [was, is] = [oldStable?.get(environment), newStable?.get(environment)];
    const [old, now] = [rolloutOf(before, environment), rolloutOf(after, environment)];
    const tried = await codeIn(old?.release, environment);
    if (was?.code !== is?.code) steps.push({ environment, nodes: 'all', before: was, after: is, isBlind });
    if (
      now !== undefined &&
      JSON.stringify({ ...now, environments: [] }) !== JSON.stringify({ ...old, environments: [] })
    )
      steps.push({
        environment,
        nodes: 'rollout',
        before: is,
        after: await codeIn(now.release, environment),
        tried,
      });
    if (old !== undefined && now === undefined && tried?.code !== is?.code)
      steps.push({ environment, nodes: 'returning', before: tried, after: is });
  }
  return steps;
}

export function moveOf({ environment, before, after, nodes }: Step): Move {
  return { environment, from: before?.commit ?? null, to: after?.commit ?? null, nodes };
}

/** Old code has old node files, and so old packages. */
export function warnOfOtherNodes(log: Logger, steps: readonly Step[]): void {
  for (const { environment, before, after } of steps) {
    if (before?.packages === undefined || after?.packages === undefined) continue;
    const [had, has] = [before, after].map((layout) => new Set(placedPackages(layout).map(readerLabel)));
    const restored = [...(has ?? [])].filter((name) => !had?.has(name));
    const dropped = [...(had ?? [])].filter((name) => !has?.has(name));
    if (restored.length > 0)
      log.warn(
        `This gives ${someOf(restored)} data in ${environment} again. If that key was removed because it leaked, revert the commit and push instead.`,
      );
    if (dropped.length > 0)
      log.warn(
        `This leaves ${someOf(dropped)} without data in ${environment}, so it stays on the code that it has.`,
      );
  }
}

function withdraws(statement: Statement | undefined): boolean {
  return /^(abort|rollback)/.test(statement?.action ?? '');
}

/** The recent history, with the releases before and after each withdrawal loaded. */
export async function readWithdrawals(
  workstation: Workstation,
  contents: ContentsReader,
  live: LiveChannel,
): Promise<Statement[]> {
  const history = await recentHistory(workstation, live);
  const around = history.filter((_, n) => [history[n - 1], history[n]].some(withdraws));
  await contents.load(around.flatMap(releasesOf));
  return history;
}

/** Somebody took that code back, and the commit that is now published may be the very one. */
export async function warnOfWithdrawnCode(
  workstation: Workstation,
  contents: ContentsReader,
  live: LiveChannel,
  arriving: readonly Step[],
): Promise<void> {
  const open = new Map(arriving.flatMap(({ environment, after }) => (after ? [[environment, after]] : [])));
  const search = async (): Promise<void> => {
    const history = await readWithdrawals(workstation, contents, live);
    let later: Statement | undefined;
    for (const statement of history) {
      if (later !== undefined && withdraws(later)) {
        const steps = await stepsBetween(
          contents,
          await lineupOf(contents, statement),
          await lineupOf(contents, later),
        );
        for (const { environment, before, after, nodes } of steps) {
          const code = open.get(environment);
          if (nodes === 'rollout' || code === undefined) continue;
          // Encrypting afresh changes the code. A commit that stayed live is not what was taken back.
          const isSameSource = sourceOf(code) === sourceOf(before) && sourceOf(code) !== sourceOf(after);
          if (code.code !== before?.code && !isSameSource) continue;
          open.delete(environment);
          const how = nodes === 'returning' ? 'aborted' : 'rolled back';
          workstation.context.log.warn(
            `This code of ${environment} (commit ${shortId(code.commit)}) was ${how} on ${later.published}, by ${later.publisher}.`,
          );
        }
      }
      if (open.size === 0) return;
      later = statement;
    }
  };
  if (open.size > 0) await unlessUnreadable(search());
}
