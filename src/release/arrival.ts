// What a pushed or promoted release does to a channel. It moves only the environments whose code it changes,
// and leaves the rollouts of the others as they are. "Environments move apart" in docs/rollouts.md gives the rules.
import { isDeepStrictEqual } from 'node:util';
import type { Artifact } from '../artifact/artifact.js';
import { PupistryError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { someOf } from '../basics/text.js';
import { type ContentsReader, contentsOfIndex, differing } from '../channel/contents.js';
import type { ArtifactIndex } from '../format/artifact-index.js';
import { sourceOf } from '../format/environment-layout.js';
import { shortId } from '../format/names.js';
import type { Release, Rollout } from '../format/statement.js';
import type { LiveChannel } from '../workstation/workstation.js';
import type { RolloutTarget } from './go-live.js';
import { mixRelease } from './mix.js';
import type { Publisher } from './publisher.js';
import { type Lineup, lineupOf, without } from './rollouts.js';
import type { Uploaded } from './upload.js';

export interface Arrival {
  live: LiveChannel | undefined;
  before: Lineup | undefined;
  target: RolloutTarget | null;
  /** Those that take the release's code, and those that keep their rollout although the release has its code. */
  moving: string[];
  left: string[];
  /** The release can become the stable one as it is. */
  isWhole: boolean;
  /** The rollout whose very code this is. */
  own: Rollout | undefined;
  /** The channel's entry for this version, if publishing it so would change nothing. */
  current: Release | undefined;
}

/** `named` are the environments that the build was asked for by name. `isRepeat`: it was pushed before, and not built again. */
export async function planArrival(
  contents: ContentsReader,
  live: LiveChannel | undefined,
  { index, named, isRepeat = false }: { index: ArtifactIndex; named: readonly string[]; isRepeat?: boolean },
  target: RolloutTarget | null,
): Promise<Arrival> {
  const before = live && (await lineupOf(contents, live.statement));
  const plain = {
    live,
    before,
    target,
    moving: [],
    left: [],
    isWhole: true,
    own: undefined,
    current: undefined,
  };
  if (before === undefined) return plain;
  if (before.stable.version === index.version) return { ...plain, current: before.stable };
  const [stable, built] = [await contents.of(before.stable), contentsOfIndex(index)];
  if (stable === undefined) {
    // Nothing can be told, or carried over. That is no loss where an older Pupistry would have gone on too.
    if (target?.nodes.length || (live?.statement.candidate === null && before.rollouts.length > 0))
      throw unreadable(before.stable);
    return { ...plain, before: { ...before, rollouts: [] } };
  }

  const changed = differing(stable, built);
  // A new build can have a rollout's version by chance, as when a branch that came after it is deleted again.
  const isMeant = ({ environments }: Rollout): boolean =>
    isRepeat ||
    environments.some((name) => named.includes(name)) ||
    changed.every((name) => environments.includes(name));
  const exact = before.rollouts.filter(
    (rollout) => rollout.release.version === index.version && isMeant(rollout),
  );
  const [underWay, onlyEncrypted]: [string[], string[]] = [[], []];
  for (const { release, environments } of before.rollouts) {
    const tried = await contents.of(release);
    if (
      tried === undefined &&
      !exact.some((rollout) => rollout.release === release) &&
      environments.some((name) => changed.includes(name))
    )
      throw unreadable(release);
    for (const name of environments.filter((each) => changed.includes(each))) {
      const source = sourceOf(built.get(name));
      if (built.get(name)?.code === tried?.get(name)?.code) underWay.push(name);
      else if (source === sourceOf(stable.get(name))) onlyEncrypted.push(name);
      else if (source === sourceOf(tried?.get(name)) && !named.includes(name)) onlyEncrypted.push(name);
    }
  }
  // The rest of a rollout's own release may be older by now than what colleagues have pushed.
  const ownEnvironments = exact.flatMap(({ environments }) => environments);
  const left = [
    ...onlyEncrypted,
    ...underWay.filter((name) => !ownEnvironments.includes(name) && !named.includes(name)),
  ];
  const moving = exact.length > 0 ? ownEnvironments.sort() : changed.filter((name) => !left.includes(name));
  const own = before.rollouts.find(
    (rollout) =>
      isDeepStrictEqual(rollout.environments, moving) &&
      (exact.includes(rollout) || (moving.length > 0 && moving.every((name) => underWay.includes(name)))),
  );
  const isSo =
    own !== undefined &&
    exact.includes(own) &&
    isDeepStrictEqual({ ...own, ...target }, own) &&
    target !== null;
  return {
    ...plain,
    moving,
    left,
    own,
    isWhole: isDeepStrictEqual(moving, changed),
    current: isSo ? own.release : undefined,
  };
}

/** The release holds nothing new but what is being rolled out. */
export function changesNothing({ moving, left, own }: Arrival): boolean {
  return moving.length === 0 && left.length > 0 && own === undefined;
}

export function sayWhatStays(log: Logger, { left }: Arrival): void {
  if (left.length === 0) return;
  log.info(
    `The rollout of ${someOf(left)} goes on as it is, and takes nothing from this release. "pupistry rollout" widens or finishes it.`,
  );
}

/** The channel's releases once it has arrived. `store` puts the release itself in the store, if that is needed. */
export async function arrive(
  publisher: Publisher,
  arrival: Arrival,
  { artifact, store }: { artifact: () => Promise<Artifact>; store: () => Promise<Uploaded> },
): Promise<Uploaded & { lineup: Lineup }> {
  const { live, before, target, moving, own, current } = arrival;
  const { log } = publisher.workstation.context;
  if (live === undefined || before === undefined) {
    const stored = await store();
    return { ...stored, lineup: { stable: stored.release, rollouts: [], rollbackTo: null } };
  }
  // The same version again, perhaps with repaired objects.
  if (current === before.stable) {
    const stored = await store();
    return { ...stored, lineup: { ...before, stable: stored.release } };
  }
  if (changesNothing(arrival)) return { release: before.stable, uploadedBytes: 0, lineup: before };

  warnOfEndedRollouts(log, arrival);
  const rollouts = without(before.rollouts, moving);
  if (target !== null) {
    // The same release keeps the same nodes in it.
    const isOther = own !== undefined && own.release.version !== (await artifact()).index.version;
    const stored = isOther ? { release: own.release, uploadedBytes: 0 } : await store();
    const rollout = { release: stored.release, ...target, environments: moving };
    return { ...stored, lineup: { ...before, rollouts: [...rollouts, rollout] } };
  }
  const stored = arrival.isWhole
    ? await store()
    : await mixRelease(
        publisher,
        before.stable,
        [{ artifact: await artifact(), environments: moving }],
        'Finish or abort the rollouts first.',
      );
  return { ...stored, lineup: { stable: stored.release, rollouts, rollbackTo: live.digest } };
}

function warnOfEndedRollouts(log: Logger, { live, before, moving, own, target }: Arrival): void {
  const candidate = live?.statement.candidate;
  const rollouts =
    before?.rollouts.length === 0 && candidate
      ? [{ ...candidate, environments: [] }]
      : (before?.rollouts ?? []);
  for (const rollout of rollouts) {
    const ended = rollout.environments.filter((name) => moving.includes(name));
    if ((ended.length === 0 && rollout.environments.length > 0) || (rollout === own && target !== null))
      continue;
    const what = `the rollout of ${shortId(rollout.release.version)}`;
    const names = ended.length === 0 ? '' : ` of ${someOf(ended)}`;
    if (target !== null) log.warn(`This ends ${what}, and starts another.`);
    else
      log.warn(
        `This ${rollout === own ? 'finishes' : 'ends'} ${what}: all nodes${names} now get ${rollout === own ? 'its' : 'the new'} code.`,
      );
  }
}

function unreadable({ version }: Release): PupistryError {
  return new PupistryError(
    `The index of release ${shortId(version)} cannot be read, so there is no telling what this would change.`,
    {
      advice: 'Push that release again to repair it, or end the rollouts with "pupistry rollout --abort".',
    },
  );
}
