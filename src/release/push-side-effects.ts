// What a push would do that its author may not intend.
import { PupistryError } from '../basics/errors.js';
import { hasGemLatest } from '../channel/gem-release.js';
import { readIndex } from '../channel/stored-artifact.js';
import type { ArtifactIndex } from '../format/artifact-index.js';
import { DEFAULT_CHANNEL, shortId } from '../format/names.js';
import { buildLacksCommit } from '../sources/git/control-history.js';
import type { LocalBuild } from '../workstation/last-build.js';
import type { Workstation } from '../workstation/workstation.js';
import type { Base } from './base.js';
import { unlessDamaged } from './integrity.js';

/** A partial build holds the other environments as they were; pushed later or elsewhere it would change them. */
export function refuseStaleCarryOver({ basedOn, index }: LocalBuild, { channel, live }: Base): void {
  const stable = live?.statement.stable.version;
  if (basedOn === null || stable === undefined || [basedOn.version, index.version].includes(stable)) return;
  throw new PupistryError(
    `This build carries environments over from release ${shortId(basedOn.version)} of channel ${basedOn.channel}, ` +
      `but channel ${channel} has ${shortId(stable)}. Pushing it would change those too.`,
    { advice: `Run the same build again${channel === DEFAULT_CHANNEL ? '' : ` with --channel ${channel}`}.` },
  );
}

export async function warnOfLosses(
  workstation: Workstation,
  { index }: LocalBuild,
  { channel, live }: Base,
): Promise<void> {
  const { context, store } = workstation;
  if (live === undefined) {
    if ((await hasGemLatest(store, channel)) && context.settings.build.links === 'symbolic') {
      context.log.warn(
        'This store has served gem nodes, on which symbolic links break some modules. Set build.links: hard while any remain.',
      );
    }
    return;
  }
  const liveIndex = await unlessDamaged(readIndex(store, live.statement.stable));
  if (liveIndex !== undefined) await warnOfLostWork(workstation, index, liveIndex);
}

async function warnOfLostWork(
  { context }: Workstation,
  built: ArtifactIndex,
  live: ArtifactIndex,
): Promise<void> {
  const builtByName = new Map(built.environments.map((environment) => [environment.name, environment]));
  const removed = live.environments.map(({ name }) => name).filter((name) => !builtByName.has(name));
  if (removed.length > 0)
    context.log.warn(`This build lacks environments that are live: ${removed.join(', ')}.`);
  for (const { name, commit: liveCommit, workingTree } of live.environments) {
    const ours = builtByName.get(name);
    // The cache has no history for a working tree.
    if (ours === undefined || ours.commit === liveCommit || ours.workingTree) continue;
    if (workingTree) {
      context.log.warn(
        `The live ${name} came from a working tree. Whatever of it was not committed is now replaced.`,
      );
      continue;
    }
    if (await buildLacksCommit(context, { source: ours.source, builtCommit: ours.commit, liveCommit })) {
      context.log.warn(
        `The live ${name} has control commit ${shortId(liveCommit)}, which this build (${shortId(ours.commit)}) lacks. ` +
          `If that is a mistake, run "pupistry rollback --environment ${name}".`,
      );
    }
  }
}
