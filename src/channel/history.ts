import { sha256 } from '../basics/digest.js';
import { RefusedError, UsageError } from '../basics/errors.js';
import { type SignedText, parseEnvelope } from '../format/envelope.js';
import { checkedPrefix, shortId } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import { type Release, type Statement, parseStatement, releasesOf } from '../format/statement.js';
import { MissingObjectError, type Store } from '../store/store.js';
import { readObject } from './read-object.js';

export interface Link {
  statement: Statement;
  digest: string;
}

/** As many as every command prints. Fewer could be shared by chance, or by a release that was made to share them. */
const CONCLUSIVE_PREFIX = 12;

/** A digest taken from a verified statement vouches for the statement that it names, whoever signed that. */
export async function readStatement(store: Store, digest: string): Promise<Link & { signed: SignedText }> {
  const name = `the stored statement ${shortId(digest)}`;
  const found = await readObject(store, objectKeys.statement(digest));
  if (found === undefined) {
    throw new MissingObjectError(`The history is broken: ${name} is not in ${store.location}.`, {
      advice:
        'Keep statements/ out of lifecycle rules. Releases before the gap can be built and pushed again.',
    });
  }
  const signed = parseEnvelope(found.bytes, name).statement;
  if (sha256(signed.text) !== digest)
    throw new RefusedError(`The history was altered: ${name} has other content.`);
  return { statement: parseStatement(signed.text), digest, signed };
}

/** The verified `head`, and then its predecessors. */
export async function* walkHistory(store: Store, head: Link): AsyncIterable<Link & { signed?: SignedText }> {
  yield head;
  for (let link = head; link.statement.previous !== null;) {
    link = await readStatement(store, link.statement.previous);
    yield link;
  }
}

export interface PublishedRelease {
  release: Release;
  /** The newest statement that names it. */
  link: Link;
}

/** The release in these histories whose version starts with `prefix`. A short one must be the only one in all of them. */
export async function findPublished(
  store: Store,
  heads: readonly Link[],
  prefix: string,
): Promise<PublishedRelease> {
  const matches = new Map<string, PublishedRelease>();
  const wanted = checkedPrefix(prefix);
  let gap: MissingObjectError | undefined;
  for (const head of heads) {
    try {
      for await (const link of walkHistory(store, head)) {
        for (const release of releasesOf(link.statement).filter(({ version }) =>
          version.startsWith(wanted),
        )) {
          if (wanted.length >= CONCLUSIVE_PREFIX) return { release, link };
          if (!matches.has(release.version)) matches.set(release.version, { release, link });
        }
      }
    } catch (error) {
      // A gap far back must not stand in the way of a recent release.
      if (!(error instanceof MissingObjectError)) throw error;
      gap = error;
    }
  }
  const [only, ...others] = matches.values();
  if (only !== undefined && others.length === 0) return only;
  if (only === undefined) {
    throw (
      gap ??
      new UsageError(`No release in the history starts with ${wanted}.`, {
        advice: '"pupistry history" lists them.',
      })
    );
  }
  throw new UsageError(`Several releases start with ${wanted}: ${[...matches.keys()].join(', ')}.`, {
    advice: 'Give more digits.',
  });
}
