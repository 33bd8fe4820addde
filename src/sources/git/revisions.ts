import { sha256 } from '../../basics/digest.js';
import { PupistryError } from '../../basics/errors.js';
import { CacheDamage } from './cache-damage.js';
import { RefListing, type RemoteRef } from './ref-listing.js';
import type { Remote } from './remote.js';
import { isShallow } from './repository.js';
import type { GitRunner } from './run-git.js';

/** A name, then steps to an ancestor such as `~2` and `^`, or peeling such as `^{}`. */
const REVISION = /^([^~^]+)((?:[~^]\d{0,6}|\^\{(?:commit)?\}){0,20})$/;
/** An abbreviated id, alone or as `git describe` ends. */
const COMMIT_ID = /^(?:.+-g)?([0-9a-f]{4,64})$/i;
export const FULL_ID = /^([0-9a-f]{40}|[0-9a-f]{64})$/i;
const SEARCHES_REMEMBERED = 500;

export class AmbiguousId extends PupistryError {}

export interface Revision {
  commit: string;
  /** The object to ask the remote for; null for a commit that was found deeper in history. */
  offered: string | null;
  /** Set when it was found as a tag. */
  tag?: string;
}

/** Whether `text` may give another commit than this by its id. It asks nothing: what the remote last listed tells a name such as 2024 from an id. */
export function mayBeOtherId(text: string, commit: string, remote: Remote): boolean {
  const [, name = '', steps] = REVISION.exec(text) ?? [];
  const id = COMMIT_ID.exec(name)?.[1]?.toLowerCase();
  if (id === undefined || (steps === '' && commit.startsWith(id))) return false;
  return FULL_ID.test(name) || new RefListing(remote.remembered?.listing ?? '').find(name) === undefined;
}

/**
 * Answers as `git rev-parse` would in a new mirror clone. It looks only at what the remote's refs reach today,
 * so whatever else the cache still holds cannot change the answer.
 */
export class Revisions {
  private readonly searches: Map<string, string | null>;
  /** Ids whose history holds the commits found, which must be in the cache before those are read. */
  readonly historyNeeded = new Set<string>();

  constructor(
    private readonly remote: Remote,
    private readonly listing: RefListing,
    private readonly git: GitRunner,
  ) {
    this.searches = new Map(remote.remembered?.searches);
  }

  get searchesToRemember(): [string, string | null][] {
    return [...this.searches].slice(-SEARCHES_REMEMBERED);
  }

  async find(text: string): Promise<Revision | undefined> {
    const [, name, steps = ''] = REVISION.exec(text) ?? [];
    if (name === undefined) return undefined;
    const start = await this.findName(name === '@' ? 'HEAD' : name);
    if (start === undefined || /^(\^\{\w*\})*$/.test(steps)) return start;
    const commit = await this.search(
      start.offered === null ? [] : [start.offered],
      start.commit + steps,
      async (directory) => {
        const { ok, stdout } = await this.git.run({
          directory,
          args: ['rev-parse', '--verify', `${start.commit}${steps}^{commit}`],
        });
        // Tells a missing parent from a damaged one.
        if (!ok) await this.ancestors(directory, [start.commit]);
        return ok ? stdout.toString().trim() : null;
      },
    );
    return commit === null ? undefined : { commit, offered: null };
  }

  private async findName(name: string): Promise<Revision | undefined> {
    const ref = FULL_ID.test(name) ? undefined : this.listing.find(name);
    if (ref !== undefined) {
      const tag = /^refs\/tags\/(.*)/.exec(ref.name)?.[1];
      return { commit: ref.peeled, offered: ref.id, tag };
    }
    const id = COMMIT_ID.exec(name)?.[1]?.toLowerCase();
    return id === undefined ? undefined : this.findId(id);
  }

  private async findId(id: string): Promise<Revision | undefined> {
    const usual = [...this.listing.branches().values(), ...this.listing.tags().values()];
    const all = [...this.listing.below('').values()];
    const tip = [...usual, ...all].find((ref) => ref.peeled === id || ref.id === id);
    if (tip !== undefined) return { commit: tip.peeled, offered: tip.id };
    // Other refs, such as those of pull requests, can be very many, so they are fetched as a last resort.
    const commit = (await this.findBelow(usual, id)) ?? (await this.findBelow(all, id));
    return commit === null ? undefined : { commit, offered: null };
  }

  private findBelow(refs: readonly RemoteRef[], id: string): Promise<string | null> {
    const tips = [...new Set(refs.map((ref) => ref.id))].sort();
    if (tips.length === 0) return Promise.resolve(null);
    return this.search(tips, id, async (directory) => {
      const commits = (await this.ancestors(directory, tips)).filter((commit) => commit.startsWith(id));
      const matches = new Set([
        ...commits,
        ...refs.filter((ref) => ref.id.startsWith(id)).map((ref) => ref.peeled),
      ]);
      if (matches.size <= 1) return [...matches][0] ?? null;
      throw new AmbiguousId(`Several commits of ${this.remote.source} begin with ${id}.`, {
        advice: 'Give the whole id.',
      });
    });
  }

  private async search(
    tips: readonly string[],
    question: string,
    answer: (directory: string) => Promise<string | null>,
  ): Promise<string | null> {
    for (const tip of tips) this.historyNeeded.add(tip);
    const key = sha256([...tips, question].join(' ')).slice(0, 32);
    let commit = this.searches.get(key);
    if (commit === undefined) {
      const ids = [...this.historyNeeded];
      const directory = await this.remote.fetch(ids, 'history');
      commit = await answer(directory);
      if (commit === null && (await this.remote.deepen(ids))) commit = await answer(directory);
      if (commit !== null || !isShallow(directory)) this.searches.set(key, commit);
    }
    return commit;
  }

  private async ancestors(directory: string, tips: readonly string[]): Promise<string[]> {
    const result = await this.git.run({
      directory,
      args: ['rev-list', '--stdin'],
      input: `${tips.join('\n')}\n`,
    });
    if (!result.ok) throw new CacheDamage(directory, result.complaint);
    return result.stdout.toString().split('\n');
  }
}
