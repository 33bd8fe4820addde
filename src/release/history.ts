import { isDeepStrictEqual } from 'node:util';
import { unlessThrown } from '../basics/catching.js';
import { PupistryError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { hasGemLatest } from '../channel/gem-release.js';
import { type Link, walkHistory } from '../channel/history.js';
import { nothingPublished } from '../channel/poll.js';
import { readIndex } from '../channel/stored-artifact.js';
import type { SignedText } from '../format/envelope.js';
import { shortId } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import { type Release, type RunRequest, newestRelease, parseStatement } from '../format/statement.js';
import { MissingObjectError } from '../store/store.js';
import { trustedSigners } from '../trust/authority.js';
import { nameOf } from '../trust/public-keys.js';
import { refuseAlteredKey, verifyText } from '../trust/signed-text.js';
import { type Workstation, type WorkstationContext, withWorkstation } from '../workstation/workstation.js';
import { stateOf } from './publisher.js';
import { RUN_ACTION, describeRequest } from './request-run.js';
import { type StatementSummary, describeSigner, describeState, summariseStatement } from './summary.js';

export interface HistoryEntry extends StatementSummary {
  /** The release that the statement was about: the one being rolled out, or else the stable one. */
  version: string;
  /** Whether the signer could still publish today. */
  signerTrusted: boolean;
  /** False once the release has been pruned. */
  available: boolean;
  /** Control commits by environment; null once the release has been pruned. */
  commits: Record<string, string> | null;
  /** The environments that `build --from` made. */
  workingTrees: string[];
  /** What `pupistry run` asked for. */
  request?: RunRequest | undefined;
}

export interface History {
  channel: string;
  /** Newest first. */
  entries: HistoryEntry[];
  /** True when there are older entries. */
  more: boolean;
}

type Contents = Pick<HistoryEntry, 'available' | 'commits' | 'workingTrees'>;

export function readHistory(
  context: WorkstationContext,
  { channel, limit, runs = false }: { channel: string; limit: number; runs?: boolean },
): Promise<History> {
  return withWorkstation(context, async (workstation) => {
    const live = await workstation.inspect(channel);
    if (live === undefined) throw await withoutHistory(workstation, channel);
    if (live.doubts[0] !== undefined) throw live.doubts[0];
    const { list } = await workstation.signersList(live.statement.fleet);
    const trusted = trustedSigners(workstation.anchors, list);
    const contents = new Map<string, Contents>();
    const entries: HistoryEntry[] = [];
    let more = false;
    try {
      const links = walkHistory(workstation.store, live);
      for await (const link of runs ? links : withoutRequests(links)) {
        const release = newestRelease(link.statement);
        const known = contents.get(release.index.sha256) ?? (await contentsOf(workstation, release));
        contents.set(release.index.sha256, known);
        const signer = await signerOf(workstation, link, link.signed ?? live.envelope.statement);
        const signerTrusted = trusted.includes(signer.signer ?? '');
        entries.push({
          version: release.version,
          ...summariseStatement({ ...link, ...signer }),
          signerTrusted,
          request: link.statement.action === RUN_ACTION ? link.statement.runs?.at(-1) : undefined,
          ...known,
        });
        more = link.statement.previous !== null;
        if (entries.length === limit) break;
      }
    } catch (error) {
      if (!(error instanceof MissingObjectError)) throw error;
      context.log.warn(error.message);
    }
    return { channel, entries, more };
  });
}

/** A statement is left out for what it does, not for what it calls itself: one that also moves the channel stays. */
async function* withoutRequests<T extends Link>(links: AsyncIterable<T>): AsyncIterable<T> {
  const effectOf = ({ statement }: Link): unknown => ({
    ...stateOf(statement),
    rollouts: statement.rollouts ?? [],
    ignoreSlots: statement.ignoreSlots,
  });
  let request: T | undefined;
  try {
    for await (const link of links) {
      if (request !== undefined && !isDeepStrictEqual(effectOf(request), effectOf(link))) yield request;
      request = link.statement.action === RUN_ACTION ? link : undefined;
      if (request === undefined) yield link;
    }
  } catch (error) {
    if (request !== undefined) yield request;
    throw error;
  }
  if (request !== undefined) yield request;
}

export function describeHistory({ entries, more }: History): string {
  const blocks = entries.map((entry, position) => describeEntry(entry, entries[position + 1]));
  return [...blocks, ...(more ? ['There are older entries. Raise --limit to see them.'] : [])].join('\n\n');
}

function describeEntry(entry: HistoryEntry, older: HistoryEntry | undefined): string {
  const distrust = entry.signer !== null && !entry.signerTrusted ? ', no longer trusted' : '';
  const commits = describeCommits(entry.commits, older?.commits ?? null);
  const details = [
    `by ${entry.publisher}; signer: ${describeSigner(entry)}${distrust}`,
    ...(entry.request ? [`asked ${describeRequest(entry.request)}`] : []),
    ...describeState({ ...entry, expires: null }),
    ...(commits.length > 0 ? [`commits: ${commits.join(', ')}`] : []),
    ...(entry.workingTrees.length > 0 ? [`from a working tree: ${entry.workingTrees.join(', ')}`] : []),
    ...(entry.message?.split('\n').map((line) => `> ${line}`) ?? []),
  ];
  const title = `${shortId(entry.version)}  ${entry.published}  ${entry.action}${entry.available ? '' : '  (pruned)'}`;
  return [title, ...details.map((line) => `  ${line}`)].map(printable).join('\n');
}

/** Only what differs from the entry before, since a site may have hundreds of environments. */
function describeCommits(commits: HistoryEntry['commits'], before: HistoryEntry['commits']): string[] {
  if (commits === null) return [];
  const changed = Object.entries(commits).filter(([name, commit]) => before?.[name] !== commit);
  const removed = Object.keys(before ?? {}).filter((name) => !Object.hasOwn(commits, name));
  return [
    ...changed.map(([name, commit]) => `${name} ${shortId(commit)}`),
    ...removed.map((name) => `${name} removed`),
  ];
}

async function contentsOf({ store }: Workstation, release: Release): Promise<Contents> {
  const [index, tarball] = await Promise.all([
    unlessThrown(readIndex(store, release), MissingObjectError),
    store.head(objectKeys.tarball(release.version)),
  ]);
  if (index === undefined) return { available: false, commits: null, workingTrees: [] };
  const commits = Object.fromEntries(index.environments.map(({ name, commit }) => [name, commit]));
  const workingTrees = index.environments.filter(({ workingTree }) => workingTree).map(({ name }) => name);
  return { available: tarball !== undefined, commits, workingTrees };
}

/** The chain proves what an old statement says; its own signature, judged as of its day, proves who said it. */
export async function signerOf(
  { anchors }: Workstation,
  { statement, digest }: Link,
  signed: SignedText,
): Promise<Pick<StatementSummary, 'signer' | 'signerName'>> {
  if (anchors.unsigned || statement.signedWith === null) return { signer: null, signerName: null };
  const text = { signed, what: `the stored statement ${shortId(digest)}`, parse: parseStatement };
  // First, because a stranger's oversized key would take minutes to check.
  refuseAlteredKey(signed, statement, text.what);
  const { signer, key } = await verifyText(text, [], new Date(statement.published));
  return { signer, signerName: nameOf(key) };
}

async function withoutHistory({ store }: Workstation, channel: string): Promise<PupistryError> {
  if (!(await hasGemLatest(store))) return nothingPublished(store, channel);
  return new PupistryError(`Channel ${channel} has no history in ${store.location}.`, {
    advice: 'The gem kept none. It starts with the first "pupistry push" to this channel.',
  });
}
