// Works out a channel's goals from its statement and the few before it.
import { ContentsReader, unlessUnreadable } from '../channel/contents.js';
import { type Link, readStatement } from '../channel/history.js';
import { originOf } from '../format/environment-layout.js';
import { rolloutOf } from '../format/rollout.js';
import {
  type Release,
  type Statement,
  newestRelease,
  releasesOf,
  summariseRollouts,
} from '../format/statement.js';
import type { Store } from '../store/store.js';
import type { LiveChannel } from '../workstation/workstation.js';
import type { ChannelGoal, Goal } from './goal.js';

/** How far back to look: through a release's own statements, and past those of others for an earlier try of it. */
const MOST_STATEMENTS = { own: 50, others: 3 };
/** Each costs an index. */
const MOST_RELEASES_COMPARED = 10;

/** Reads each statement and index once, however many looks a wait takes. */
export class GoalReader {
  private readonly statements = new Map<string, Link | undefined>();
  private readonly goals = new Map<string, ChannelGoal>();
  readonly contents: ContentsReader;

  /** `chosen` are the environments that were asked for, if any were. */
  constructor(
    private readonly store: Store,
    private readonly chosen: readonly string[],
  ) {
    this.contents = new ContentsReader(store);
  }

  async read(live: LiveChannel, written: Date): Promise<ChannelGoal> {
    const key = `${live.digest} ${written.getTime()}`;
    const goal = this.goals.get(key) ?? (await this.compose(live, written));
    this.goals.set(key, goal);
    return { ...goal, expired: live.expired };
  }

  private async compose(live: LiveChannel, written: Date): Promise<ChannelGoal> {
    const { statement } = live;
    const origins = new Map<string, Map<string, ReturnType<typeof originOf>>>();
    for (const release of releasesOf(statement)) {
      const layouts = [...((await this.contents.of(release)) ?? [])];
      origins.set(release.version, new Map(layouts.map(([name, layout]) => [name, originOf(layout)])));
    }
    const environments = new Map<string, Goal>();
    const isAside = this.chosen.length === 0 && (await this.isAboutRollout(live));
    for (const name of this.chosen.length > 0 ? this.chosen : await this.apart(live))
      environments.set(name, await this.goalOf(live, written, name));
    return {
      ...(await this.goalOf(live, written, undefined)),
      isAside,
      rollouts: summariseRollouts(statement),
      frozen: statement.freeze !== null,
      expired: live.expired,
      environments,
      origins,
      awaited: await this.awaited(statement),
    };
  }

  /** Those with a rollout of their own, now or until a statement ago. */
  private async apart(live: Link): Promise<string[]> {
    const recent = [live, await this.before(live)].flatMap((link) =>
      link?.statement.candidate === null ? (link.statement.rollouts ?? []) : [],
    );
    return [...new Set(recent.flatMap(({ environments }) => environments))];
  }

  /** Whether the stable release has stood still since the newest rollout began. */
  private async isAboutRollout(live: Link): Promise<boolean> {
    const { stable, candidate, rollouts = [] } = live.statement;
    const newest = candidate === null ? rollouts.at(-1)?.release.version : undefined;
    if (newest === undefined) return false;
    for await (const { statement } of this.history(live)) {
      if (statement.stable.version !== stable.version) return false;
      if (!releasesOf(statement).some(({ version }) => version === newest)) return true;
    }
    return false;
  }

  /** Without an environment, releases are told apart by their versions; with one, by the code that they give it. */
  private async goalOf(live: Link, written: Date, environment: string | undefined): Promise<Goal> {
    const head = live.statement;
    const rollout = await this.rolloutIn(head, environment);
    const newest = rollout?.release ?? head.stable;
    const versions = new Set([newest.version]);
    const code = await this.codeIn(newest, environment);
    const isSame = async (release: Release): Promise<boolean> =>
      versions.has(release.version) ||
      (code !== undefined &&
        versions.size < MOST_RELEASES_COMPARED &&
        code === (await this.codeIn(release, environment)));

    const count = { own: 0, others: 0 };
    let [ageMs, isReturn] = [0, false];
    for await (const { statement } of this.history(live)) {
      const release = (await this.rolloutIn(statement, environment))?.release ?? statement.stable;
      const kind = (await isSame(release)) ? 'own' : 'others';
      // A rollback that left this environment as it was is no return of it, so only the next older statement tells.
      if (kind === 'others' && isReturn) break;
      if (kind === 'own') {
        versions.add(release.version);
        // Some nodes take this very code from the candidate of another environment.
        if (environment !== undefined && statement.candidate !== null)
          versions.add(statement.candidate.release.version);
        ageMs = Math.max(ageMs, Date.parse(head.published) - Date.parse(statement.published));
        isReturn = count.others === 0 && /^(rollback|abort)/.test(statement.action);
      }
      if (++count[kind] >= MOST_STATEMENTS[kind]) break;
    }
    const since = new Date(written.getTime() - ageMs);
    return {
      statement: live.digest,
      stable: head.stable.version,
      candidate: rollout,
      written,
      since,
      isReturn,
      versions,
      isAside: false,
    };
  }

  private async awaited(statement: Statement): Promise<ChannelGoal['awaited']> {
    const releases = await Promise.all(
      this.chosen.map(async (name) => (await this.rolloutIn(statement, name))?.release ?? statement.stable),
    );
    const { version } =
      releases.find((release) => release !== statement.stable) ?? releases[0] ?? newestRelease(statement);
    const codes = await Promise.all(
      releases.map(async (release, n) => (await this.codeIn(release, this.chosen[n])) ?? release.version),
    );
    return { version, key: codes.join() || version };
  }

  /** A candidate is for nodes of every environment, but is no rollout of one that it leaves as it is. */
  private async rolloutIn(statement: Statement, environment: string | undefined): Promise<Goal['candidate']> {
    const { candidate, stable } = statement;
    if (environment === undefined) return candidate;
    const code = candidate && (await this.codeIn(candidate.release, environment));
    return code && code === (await this.codeIn(stable, environment))
      ? null
      : rolloutOf(statement, environment);
  }

  private async codeIn(release: Release, environment: string | undefined): Promise<string | undefined> {
    return environment === undefined ? undefined : (await this.contents.of(release))?.get(environment)?.code;
  }

  /** A gap ends it. */
  private async *history(head: Link): AsyncIterable<Link> {
    let link: Link | undefined = head;
    for (
      let count = 0;
      link !== undefined && count < MOST_STATEMENTS.own + MOST_STATEMENTS.others;
      count += 1
    ) {
      yield link;
      link = await this.before(link);
    }
  }

  private async before({ statement: { previous } }: Link): Promise<Link | undefined> {
    if (previous === null) return undefined;
    if (!this.statements.has(previous))
      this.statements.set(previous, await unlessUnreadable(readStatement(this.store, previous)));
    return this.statements.get(previous);
  }
}
