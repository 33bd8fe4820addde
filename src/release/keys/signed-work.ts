// All that someone has signed, on any channel: promotions and rollbacks carry code far from where it was pushed.
import { orError } from '../../basics/catching.js';
import { type PupistryError, RefusedError } from '../../basics/errors.js';
import { someOf } from '../../basics/text.js';
import { walkHistory } from '../../channel/history.js';
import { readIndex } from '../../channel/stored-artifact.js';
import { environmentDigest, environmentLayouts } from '../../format/environment-layout.js';
import { shortId } from '../../format/names.js';
import { type Release, type Statement, releasesOf } from '../../format/statement.js';
import type { LiveChannel, Workstation } from '../../workstation/workstation.js';
import { signerOf } from '../history.js';
import { isDamage, unlessDamaged } from '../integrity.js';

const MOST_STATEMENTS = 1000;

export class SignedWork {
  private readonly last = new Map<string, Statement | PupistryError>();
  private readonly releases = new Map<string, Release>();
  /** Digests of environments, without their packages. */
  private readonly code = new Set<string>();

  private constructor(private readonly workstation: Workstation) {}

  /** Warns of what it could not look at. */
  static async gather(workstation: Workstation, signers: readonly string[]): Promise<SignedWork> {
    const work = new SignedWork(workstation);
    const { log } = workstation.context;
    for (const channel of await workstation.channelNames()) {
      const live = await orError(workstation.inspect(channel), RefusedError);
      const fault = live instanceof RefusedError ? live : live && (await work.readHistory(live, signers));
      if (fault === undefined) continue;
      log.warn(`Code that they signed on channel ${channel} may go unnamed. ${fault.message}`);
      if (!work.last.has(channel)) work.last.set(channel, fault);
    }
    const lost: string[] = [];
    for (const release of work.releases.values()) {
      const index = await unlessDamaged(readIndex(workstation.store, release));
      if (index === undefined) lost.push(shortId(release.version));
      else for (const layout of environmentLayouts(index)) work.code.add(environmentDigest(layout, []));
    }
    if (lost.length > 0) {
      log.warn(
        `They signed ${someOf(lost)}, whose index is pruned or damaged, so perhaps some environments still hold code from there.`,
      );
    }
    return work;
  }

  /** Their last statement on the channel, or why there is no telling whether they signed any. */
  lastOn(channel: string): Statement | PupistryError | undefined {
    return this.last.get(channel);
  }

  hasRelease({ version }: Release): boolean {
    return this.releases.has(version);
  }

  /** Those that were carried over, or built again from the same code. Undefined when the index is lost. */
  async environmentsIn(release: Release, among: readonly string[]): Promise<string[] | undefined> {
    if (this.releases.size === 0) return [];
    const index = await unlessDamaged(readIndex(this.workstation.store, release));
    if (index === undefined) return undefined;
    return environmentLayouts(index)
      .filter((layout) => this.code.has(environmentDigest(layout, [])))
      .map(({ name }) => name)
      .filter((name) => among.length === 0 || among.includes(name));
  }

  /** Returns what stopped it before the first statement. */
  private async readHistory(
    live: LiveChannel,
    signers: readonly string[],
  ): Promise<PupistryError | undefined> {
    const { channel } = live.statement;
    let count = 0;
    try {
      for await (const link of walkHistory(this.workstation.store, live)) {
        if (++count > MOST_STATEMENTS)
          return new RefusedError(`Only its last ${MOST_STATEMENTS} statements were read.`);
        const { signer } =
          link.signed === undefined ? live : await signerOf(this.workstation, link, link.signed);
        if (signer === null || !signers.includes(signer)) continue;
        if (!this.last.has(channel)) this.last.set(channel, link.statement);
        for (const release of releasesOf(link.statement))
          if (!this.hasRelease(release)) this.releases.set(release.version, release);
      }
    } catch (error) {
      if (!isDamage(error)) throw error;
      return error;
    }
    return undefined;
  }
}
