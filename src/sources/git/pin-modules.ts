import { PupistryError } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import { nearest } from '../../basics/suggest.js';
import { shortId } from '../../format/names.js';
import type { RefListing } from './ref-listing.js';
import type { Remote } from './remote.js';
import { AmbiguousId, type Revision, Revisions } from './revisions.js';
import type { GitRunner } from './run-git.js';

/** A commit, and the cached repository that has its files. */
export interface CachedCommit {
  commit: string;
  directory: string;
}

/** The refs that a declaration allows, the preferred one first. */
export type RefChoices = readonly string[];
export type PinnedCommit = CachedCommit & { ref: string };

/**
 * Pins everything that a build wants of one remote, with one fetch for all its tags and branches.
 * The result looks up any of `wanted`, and throws for one that the remote does not have.
 */
export async function pinRefs(
  remote: Remote,
  wanted: readonly RefChoices[],
  { git, log }: { git: GitRunner; log: Logger },
): Promise<(choices: RefChoices) => PinnedCommit> {
  const listing = await remote.list();
  const revisions = new Revisions(remote, listing, git);
  const found = new Map<string, Revision | undefined>();
  const ambiguous = new Map<string, AmbiguousId>();
  const find = (ref: string): Promise<Revision | undefined> =>
    revisions.find(ref).catch((error: unknown) => {
      if (!(error instanceof AmbiguousId)) throw error;
      ambiguous.set(ref, error);
      return undefined;
    });
  for (const choices of wanted) {
    for (const ref of choices) {
      if (!found.has(ref)) found.set(ref, await find(ref));
      if (found.get(ref) !== undefined) break;
    }
  }
  const used = [...found.values()].filter((revision) => revision !== undefined);
  const directories = await fetchRevisions(remote, used, [...revisions.historyNeeded]);
  const tags = noteTags(remote, used, log);
  remote.remember({ listing: listing.text, tags, searches: revisions.searchesToRemember });

  return (choices) => {
    for (const ref of choices) {
      const error = ambiguous.get(ref);
      if (error !== undefined) throw error;
      const revision = found.get(ref);
      const directory = revision && directories.get(revision);
      if (revision && directory) return { ref, commit: revision.commit, directory };
    }
    throw unknownRef(remote.source, choices, listing);
  };
}

async function fetchRevisions(
  remote: Remote,
  revisions: readonly Revision[],
  history: readonly string[],
): Promise<Map<Revision, string>> {
  if (revisions.some(({ offered }) => offered === null)) await remote.fetch(history, 'history');
  const locate = (revision: Revision): string | undefined =>
    revision.offered === null ? remote.directory('history') : remote.holderOf(revision.offered);
  const missing = revisions.filter((revision) => locate(revision) === undefined);
  if (missing.length > 0) {
    // Those already there are named too, in case the repository has to be fetched afresh.
    const shallow = revisions.filter((revision) => locate(revision) !== remote.directory('history'));
    await remote.fetch(
      shallow.flatMap(({ offered }) => offered ?? []),
      'tips',
    );
  }
  return new Map(revisions.map((revision) => [revision, locate(revision) ?? remote.directory('tips')]));
}

function noteTags(remote: Remote, used: readonly Revision[], log: Logger): [string, string][] {
  const tags = new Map(remote.remembered?.tags);
  for (const { tag, commit } of used) {
    if (tag === undefined) continue;
    const before = tags.get(tag) ?? commit;
    if (before !== commit && !remote.context.locking) {
      log.warn(
        `Tag ${tag} of ${remote.source} has moved from ${shortId(before)} to ${shortId(commit)}. This build follows it.`,
      );
    }
    tags.set(tag, commit);
  }
  return [...tags];
}

function unknownRef(source: string, choices: RefChoices, listing: RefListing): PupistryError {
  const [first = ''] = choices;
  const names = [...listing.tags().keys(), ...listing.branches().keys()];
  const meant = first === 'master' && names.includes('main') ? 'main' : nearest(first, names);
  const quoted = choices.map((ref) => `"${ref.slice(0, 200)}"`).join(' or ');
  return new PupistryError(`${source} has no branch, tag or commit ${quoted}.`, {
    advice: meant === undefined ? 'Check the ref, and that it has been pushed.' : `Did you mean "${meant}"?`,
  });
}
