// A channel's last statements. Each names the one before it, so reading them in turn takes a round trip for each.
import { unlessThrown } from '../basics/catching.js';
import { sha256 } from '../basics/digest.js';
import { PupistryError } from '../basics/errors.js';
import { unlessUnreadable } from '../channel/contents.js';
import { readStatement } from '../channel/history.js';
import type { Envelope } from '../format/envelope.js';
import { objectKeys } from '../format/object-keys.js';
import { type Statement, parseStatement } from '../format/statement.js';
import { RecordCache } from '../sources/record-cache.js';
import type { ObjectInfo, Store } from '../store/store.js';
import type { LiveChannel, Workstation } from '../workstation/workstation.js';

const MOST_STATEMENTS = 20;
/** Other channels' statements lie among them. */
const MOST_READ_AHEAD = 2 * MOST_STATEMENTS;
/** Past this, the pages of the listing take longer than they save. */
const MOST_LISTED = 5000;

const histories = new WeakMap<Envelope, Promise<Statement[]>>();

/** Newest first, as far as they can be read. It may be called early, and its failure ignored. */
export function recentHistory(workstation: Workstation, live: LiveChannel): Promise<Statement[]> {
  const history = histories.get(live.envelope) ?? readHistory(workstation, live);
  histories.set(live.envelope, history);
  return history;
}

async function readHistory({ context, store }: Workstation, live: LiveChannel): Promise<Statement[]> {
  const records = new RecordCache<string[]>(context.settings, 'recent statements 1');
  const key = [store.location, live.statement.channel];
  // A text counts only under its own digest, wherever it came from.
  const known = new Map((records.get(key) ?? []).map((text) => [sha256(text), text]));
  const [statements, texts] = [[live.statement], [live.envelope.statement.text]];
  let misses = 0;
  for (let digest = live.statement.previous; digest !== null && texts.length < MOST_STATEMENTS;) {
    if (!known.has(digest)) {
      // One may be a colleague's. More are many, as on a new machine.
      const many = known.size === 0 ? misses === 0 : misses === 1;
      const reads = [textOf(store, digest), ...(many ? [newestTexts(store, known)] : [])];
      for (const text of (await Promise.all(reads)).flat()) known.set(sha256(text), text);
      misses += 1;
    }
    const text = known.get(digest);
    if (text === undefined) break;
    const statement = parseStatement(text);
    statements.push(statement);
    texts.push(text);
    digest = statement.previous;
  }
  try {
    records.set(key, texts);
  } catch {
    // A full disk must not stand in the way of a rollback.
  }
  return statements;
}

async function textOf(store: Store, digest: string): Promise<string[]> {
  const link = await unlessUnreadable(readStatement(store, digest));
  return link === undefined ? [] : [link.signed.text];
}

/** Only a guess at what will be wanted, so nothing here is an error. */
async function newestTexts(store: Store, known: ReadonlyMap<string, string>): Promise<string[]> {
  const reads = ((await unlessThrown(listStatements(store, MOST_LISTED), PupistryError)) ?? [])
    .slice(0, MOST_READ_AHEAD)
    .filter(({ digest }) => !known.has(digest))
    .map(({ digest }) => unlessThrown(textOf(store, digest), PupistryError));
  return (await Promise.all(reads)).flatMap((texts) => texts ?? []);
}

/** Newest first, by the store's clock. */
export async function listStatements(
  store: Store,
  most: number,
): Promise<(ObjectInfo & { digest: string })[]> {
  const objects: (ObjectInfo & { digest: string })[] = [];
  for await (const object of store.list('statements/')) {
    const digest = /[0-9a-f]{64}/.exec(object.key)?.[0] ?? '';
    if (object.archived || object.key !== objectKeys.statement(digest)) continue;
    if (objects.push({ ...object, digest }) >= most) break;
  }
  return objects.sort((one, other) => Number(other.modified) - Number(one.modified));
}
