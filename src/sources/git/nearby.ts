import { createHash } from 'node:crypto';
import { existsSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { GitConfiguration } from './configuration.js';
import { RefListing } from './ref-listing.js';
import { type Depth, keptRef } from './repository.js';
import type { GitRunner } from './run-git.js';

/** Nothing that git would decode, or would split a list of directories at. */
const PLAIN_PATH = /^(?:file:\/\/)?(\/[^%:"]*)$/;
const USER_RULES = /^protocol\.(file\.)?allow$|\.(hiderefs|fsckobjects)$/;
const REPOSITORY_RULES = /hiderefs|include|promisor|partialclone|refstorage|worktreeconfig/i;

/**
 * A remote that is an ordinary repository on this machine, such as a mirror. Git's transport would start nine
 * processes to list and fetch it, where two do. Whatever is unusual, or fails, is left to the transport.
 */
export class NearbyRepository {
  private constructor(
    private readonly directory: string,
    private readonly git: Pick<GitRunner, 'run'>,
  ) {}

  static async at(
    url: string,
    git: Pick<GitRunner, 'run'>,
    userConfiguration: () => Promise<GitConfiguration>,
  ): Promise<NearbyRepository | undefined> {
    const path = PLAIN_PATH.exec(url)?.[1];
    if (
      path === undefined ||
      (process.env.GIT_ALLOW_PROTOCOL ?? process.env.GIT_PROTOCOL_FROM_USER) !== undefined
    )
      return undefined;
    const configuration = await userConfiguration();
    if (configuration.rewrites(url) || configuration.valuesOf(USER_RULES).length > 0) return undefined;
    const directory = existsSync(`${path}/.git`) ? `${path}/.git` : path;
    return isOrdinary(directory) ? new NearbyRepository(directory, git) : undefined;
  }

  /** Over the content of every file that holds a ref, never their times: while it is the same, so is the listing. */
  refsDigest(): string | undefined {
    const hash = createHash('sha256');
    const add = (name: string): void => {
      const content = readFileSync(`${this.directory}/${name}`);
      hash.update(`${name}\0${content.length}\0`).update(content);
    };
    const addBelow = (folder: string): void => {
      for (const entry of readdirSync(`${this.directory}/${folder}`, { withFileTypes: true }))
        (entry.isDirectory() ? addBelow : add)(`${folder}/${entry.name}`);
    };
    try {
      add('HEAD');
      // In git's own order, so that a ref which is being packed is seen in one place or the other.
      addBelow('refs');
      if (existsSync(`${this.directory}/packed-refs`)) add('packed-refs');
      return hash.digest('hex');
    } catch {
      return undefined;
    }
  }

  async list(): Promise<RefListing | undefined> {
    const args = ['--no-replace-objects', 'show-ref', '--head', '--dereference'];
    const { ok, stdout } = await this.git.run({ directory: this.directory, args });
    return ok ? new RefListing(stdout.toString().replaceAll(' ', '\t')) : undefined;
  }

  /** Fills a new repository as a fetch would, and says whether it could. Packing fails if any object is missing. */
  async copyTo(
    directory: string,
    ids: readonly string[],
    depth: Depth,
    listing: RefListing,
  ): Promise<boolean> {
    if (existsSync(join(this.directory, 'shallow'))) return false;
    const cut = depth === 'tips' ? [...new Set(ids.map((id) => listing.peel(id)))] : [];
    if (cut.length > 0) writeFileSync(join(directory, 'shallow'), lines(cut));
    const { ok } = await this.git.run({
      directory,
      // Deltas that exist are kept. Looking for new ones would only save room.
      args: [
        'pack-objects',
        '--quiet',
        '--revs',
        '--window=0',
        '--delta-base-offset',
        '--no-use-bitmap-index',
        join(directory, 'objects/pack/pack'),
      ],
      variables: { GIT_ALTERNATE_OBJECT_DIRECTORIES: join(this.directory, 'objects') },
      input: lines(ids),
    });
    if (ok) for (const id of ids) writeFileSync(join(directory, keptRef(id)), lines([id]));
    return ok;
  }
}

/** Whether to trust another user's repository is for git to say. */
function isOrdinary(directory: string): boolean {
  try {
    return (
      statSync(directory).uid === process.geteuid?.() &&
      !existsSync(`${directory}/commondir`) &&
      !existsSync(`${directory}/info/grafts`) &&
      !REPOSITORY_RULES.test(readFileSync(`${directory}/config`, 'utf8'))
    );
  } catch {
    return false;
  }
}

function lines(texts: readonly string[]): string {
  return texts.map((text) => `${text}\n`).join('');
}
