// What a change of a channel means for secrets, and for those who read them.
import { PupistryError, messageOf } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { excerpt, someOf } from '../basics/text.js';
import { type ContentsReader, unlessUnreadable } from '../channel/contents.js';
import { OPERATORS_FILE, readerLabel } from '../format/data-package.js';
import {
  type EnvironmentLayout,
  isDenied,
  noLongerDecrypted,
  placedPackages,
} from '../format/environment-layout.js';
import type { Rollout } from '../format/statement.js';
import type { Revisions, SecretChange } from '../secrets/delivery/changes.js';
import type { Context } from '../settings/context.js';
import type { Step } from './moves.js';

const NAMED = 5;

/** One workstation that lacks build.decrypt must not undo it for all. Returns the flag, if it was needed. */
export function passDecryptionGate(
  log: Logger,
  steps: readonly Step[],
  { mayRefuse, force = false }: { mayRefuse: boolean; force?: boolean | undefined },
): string[] {
  const losses = steps.flatMap(({ environment, before, tried, after }) =>
    [before, tried].flatMap((earlier) => noLongerDecrypted(environment, earlier, after)),
  );
  for (const { message, setting, hasBackend } of new Map(losses.map((one) => [one.message, one])).values()) {
    if (mayRefuse && !(hasBackend && force))
      throw new PupistryError(`${message} Nothing was published.`, {
        advice: `Set ${setting} and build again. To have nodes decrypt instead, give them the key and a Hiera backend, and push with --force.`,
      });
    log.warn(message);
  }
  return mayRefuse && losses.length > 0 ? ['--force'] : [];
}

export function warnOfDeniedNodes(log: Logger, steps: readonly Step[]): void {
  for (const { environment, before, after } of steps) {
    const denied = before && after ? placedPackages(before).filter((one) => isDenied(after, one)) : [];
    if (denied.length > 0)
      log.warn(
        `This takes away the data of ${someOf(denied.map(readerLabel))} in ${environment}, which needs secrets that build.secret_branches did not allow. A node without its data stays on the code that it has.`,
      );
  }
}

/** Old code has old secrets, and old operators. */
export async function warnOfOldSecrets(
  context: Context,
  contents: ContentsReader,
  steps: readonly Step[],
): Promise<void> {
  const { log } = context;
  for (const step of steps) {
    const { environment, before, after, nodes } = step;
    if (nodes === 'rollout' || after === undefined) continue;
    if (after.roster !== undefined && after.roster.digest !== before?.roster?.digest) {
      const had = await unlessUnreadable(contents.rosterOf(before, log));
      const has = await unlessUnreadable(contents.rosterOf(after, log));
      const restored = has?.operators.filter((key) => !had?.operators.includes(key)) ?? [];
      if (had !== undefined && restored.length > 0)
        log.warn(
          `This makes ${someOf(restored, NAMED)} an operator of ${environment} again, who can read the errors of the runs that follow. To keep them out of ${OPERATORS_FILE}, revert the faulty commit and push instead.`,
        );
    }
    if (!mayChangeSecrets(step)) continue;
    const changes = await changesIn(context, step);
    const advice = 'If a value was changed because it leaked, revert the faulty commit and push instead.';
    if (changes?.length)
      log.warn(`This takes ${describe(changes)} back to an earlier value in ${environment}. ${advice}`);
    if (changes === undefined || after.decryptedBy !== undefined)
      log.warn(
        `The nodes' data in ${environment} goes back with the code, and so does any ${changes ? 'value of an eyaml or sops file' : 'secret'} that has changed since. ${advice}`,
      );
  }
}

/** A password and its hash must change together. */
export async function warnOfSplitSecrets(
  context: Context,
  rollouts: readonly Rollout[],
  steps: readonly Step[],
): Promise<void> {
  for (const step of steps) {
    const { environment, nodes } = step;
    const rollout = rollouts.find(({ environments }) => environments.includes(environment));
    if (nodes !== 'rollout' || rollout === undefined || !mayChangeSecrets(step)) continue;
    if (rollout.percent === 100 && rollout.where.length === 0) continue;
    const split = (await changesIn(context, step))?.filter(
      ({ status, nodes: readers }) => status === 'changed' && maySplit(rollout, readers),
    );
    if (split?.length === 0) continue;
    context.log.warn(
      `Until this rollout of ${environment} finishes, its nodes and the others may disagree on ${split ? describe(split) : 'any secret that it changes'}. Push a rotation by itself, to all nodes.`,
    );
  }
}

/** Nodes choose by their own facts, and a group's members are not known. */
function maySplit({ percent, nodes }: Rollout, readers: readonly string[]): boolean {
  if (readers.some((label) => label.startsWith('@'))) return true;
  const named = readers.filter((label) => nodes.some((name) => name.toLowerCase() === label.toLowerCase()));
  return readers.length > 1 && named.length < readers.length && (named.length > 0 || percent > 0);
}

function mayChangeSecrets({ before, after }: Step): boolean {
  if (before === undefined || after === undefined) return false;
  if (after.decryptedBy === undefined && after.packaging?.includes('-secrets') !== true) return false;
  const had = new Set(before.packages?.map(({ digest }) => digest));
  return (
    (before.commit !== after.commit || Boolean(before.workingTree ?? after.workingTree)) &&
    after.packages?.some(({ digest }) => !had.has(digest)) === true
  );
}

/** Those that reach a node. Undefined where the cache cannot tell, which must not stand in the way. */
async function changesIn(context: Context, { before, after }: Step): Promise<SecretChange[] | undefined> {
  const [{ withCommitData }, { EnvironmentSecrets }, { changedSecrets, revisionsOf }] = await Promise.all([
    import('../hieracrypt/commit-data.js'),
    import('../secrets/delivery/environment-secrets.js'),
    import('../secrets/delivery/changes.js'),
  ]);
  try {
    return await withCommitData(context, async (open) => {
      const read = async (layout: EnvironmentLayout | undefined): Promise<Revisions | undefined> => {
        const commit = layout && !layout.workingTree ? await open(layout) : undefined;
        if (commit === undefined) return undefined;
        const [files, access] = [await commit.files(), await commit.access()];
        return revisionsOf(await EnvironmentSecrets.open(files, access, context.settings));
      };
      const [old, current] = [await read(before), await read(after)];
      const changes = old && current && changedSecrets(old, current);
      return changes?.filter(({ status, nodes }) => status !== 'removed' && nodes.length > 0);
    });
  } catch (error) {
    context.log.debug(`Cannot tell which secrets change: ${messageOf(error)}`);
    return undefined;
  }
}

function describe(changes: readonly SecretChange[]): string {
  return someOf(
    changes.map(({ key, nodes }) => `secret ${excerpt(key)} (read by ${someOf(nodes, NAMED)})`),
    NAMED,
  );
}
