// How commands that publish use build.remember_in_git, and what they do without git.
import { sha256 } from '../basics/digest.js';
import { PupistryError, UsageError, expectedOrThrow, withContext } from '../basics/errors.js';
import type { Envelope } from '../format/envelope.js';
import type { Accepted } from '../trust/accept.js';
import { UnusableEntriesError } from '../workstation/git-fleet.js';
import type { GitMemory } from '../workstation/git-memory.js';
import { GitFailure, recall } from '../workstation/recall.js';
import type { Workstation } from '../workstation/workstation.js';

/** Given by `freeze` and `rollback`, which must work on the day that the git server does not. */
export interface Emergency {
  expect?: readonly string[] | undefined;
}

/** Does nothing while the setting is off. */
export class Remembering {
  private memory: GitMemory | undefined;

  constructor(
    private readonly workstation: Workstation,
    private readonly emergency?: Emergency,
  ) {}

  /** Around a whole command. Before `work` changes anything, git has been read and has taken a push. */
  async around<T>(work: () => Promise<T>): Promise<T> {
    if (!this.workstation.context.settings.build.remember_in_git) return work();
    return this.workstation.withScratch(async (directory) => {
      await this.beforeChange(async () => {
        this.memory = await recall(this.workstation, directory);
        await this.memory.proveWritable();
      });
      const result = await work().catch(async (error: unknown) => {
        // A new list may be in the store already, though the command failed later.
        await this.memory?.recordList().catch((failure: unknown) => this.goWithout(failure));
        throw error;
      });
      await this.afterChange('The signers list is in the store', () => this.memory?.recordList());
      return result;
    });
  }

  /** The store's own compare-and-swap misses a colleague's statement if the old one was put back over it. */
  async isOvertaken(channel: string, base: Accepted | undefined): Promise<boolean> {
    const news = await this.beforeChange(async () => this.memory?.news());
    return (news ?? []).some(
      ({ statement, signed, sequence }) =>
        statement?.channel === channel &&
        sha256(signed.text) !== base?.digest &&
        sequence >= (base?.statement.sequence ?? 0),
    );
  }

  afterSwap(accepted: Accepted, envelope: Envelope): Promise<void> {
    return this.afterChange(`Channel ${accepted.statement.channel} has the new statement`, () =>
      this.memory?.recordStatement(accepted, envelope),
    );
  }

  private async beforeChange<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof UnusableEntriesError && this.mayGoWithout) return this.goWithout(error);
      if (!(error instanceof GitFailure)) throw error;
      if (this.mayGoWithout) return this.goWithout(error);
      if (error.cause instanceof UsageError) throw error.cause;
      const { message, advice = '' } = error;
      const way = this.emergency
        ? 'To go ahead without git, add --expect VERSION for each release that your own records say is live.'
        : 'Without git, only "freeze" and "rollback" go ahead, with --expect.';
      throw new PupistryError(`Nothing was published, because build.remember_in_git is set. ${message}`, {
        advice: `${advice} ${way}`.trim(),
        cause: error,
      });
    }
  }

  private async afterChange(done: string, work: () => Promise<void> | undefined): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (this.mayGoWithout) return this.goWithout(error);
      throw withContext(`${done}, but git does not remember that until "pupistry renew"`, error);
    }
  }

  private get mayGoWithout(): boolean {
    return (this.emergency?.expect?.length ?? 0) > 0;
  }

  private goWithout(error: unknown): undefined {
    this.memory = undefined;
    this.workstation.context.log.warn(
      `${expectedOrThrow(error).message} Git will not remember this change until you run "pupistry renew".`,
    );
  }
}
