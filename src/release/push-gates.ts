// Builds that push takes only when told to. Each gate has its own flag, and the history names those that were needed.
import { PupistryError } from '../basics/errors.js';
import { hasGemLatest } from '../channel/gem-release.js';
import { readIndex } from '../channel/stored-artifact.js';
import type { ArtifactIndex } from '../format/artifact-index.js';
import { environmentLayouts, findEnvironment, publishedDigest } from '../format/environment-layout.js';
import { DEFAULT_CHANNEL, shortId } from '../format/names.js';
import type { Context } from '../settings/context.js';
import { hasPassedCheck } from '../workstation/check-record.js';
import type { LocalBuild } from '../workstation/last-build.js';
import type { Workstation } from '../workstation/workstation.js';
import type { Base } from './base.js';
import { unlessDamaged } from './integrity.js';

export interface GateOverrides {
  force?: boolean | undefined;
  skipCheck?: boolean | undefined;
}

/** The gates that need no store. Returns the flags that overrode one. */
export async function passLocalGates(
  { settings, log }: Context,
  { workingTree, index, standIns }: LocalBuild,
  { force = false, skipCheck = false }: GateOverrides,
): Promise<string[]> {
  if (standIns !== null) {
    throw new PupistryError(
      `This build has stand-ins for its secrets, since ${standIns}. No flag pushes it.`,
      {
        advice: 'Run "pupistry build" again with build.identity and build.secret_branches set.',
      },
    );
  }
  if (workingTree !== null && !force) throw workingTreeRefusal([workingTree]);
  if (!settings.build.require_check || (await hasPassedCheck(settings, index.version))) return [];
  const lack = `Build ${shortId(index.version)} has not passed a full check`;
  if (!skipCheck) {
    throw new PupistryError(`${lack}, and build.require_check is on.`, {
      advice:
        'Run "pupistry check", for all environments. In an emergency, "push --skip-check" does without, and the history says so.',
    });
  }
  log.warn(`${lack}.`);
  return ['--skip-check'];
}

/** A working tree that is only carried over from this channel's release was forced once already. */
export async function passWorkingTreeGate(
  workstation: Workstation,
  build: LocalBuild,
  base: Base,
  { force = false }: GateOverrides,
): Promise<string[]> {
  const marked = environmentLayouts(build.index).filter(({ workingTree }) => workingTree);
  if (marked.length === 0 && build.workingTree === null) return [];
  const stable = base.live?.statement.stable;
  const live = stable && (await unlessDamaged(readIndex(workstation.store, stable)));
  if (build.workingTree !== null && stable?.version !== build.index.version)
    await refuseRemovals(workstation, build, base, live);
  const arriving = marked.filter((layout) => {
    const current = live && findEnvironment(live, layout.name);
    return current?.workingTree !== true || publishedDigest(current) !== publishedDigest(layout);
  });
  if (arriving.length === 0 && build.workingTree === null) return [];
  if (!force) throw workingTreeRefusal(arriving.map(({ name }) => name));
  return ['--force'];
}

function workingTreeRefusal(names: string[]): PupistryError {
  return new PupistryError(
    `This build has ${names.join(', ')} from a working tree, which nobody else can review or build again.`,
    {
      advice: 'Commit the change and run "pupistry build". To publish it as it is, add --force.',
    },
  );
}

/** Where `build --from` cannot read the store, it carries nothing over. No flag overrides this. */
async function refuseRemovals(
  { store }: Workstation,
  { index }: LocalBuild,
  { channel, live: statement }: Base,
  live: ArtifactIndex | undefined,
): Promise<void> {
  const advice = `Run "pupistry build --from" again where the store can be read${channel === DEFAULT_CHANNEL ? '' : `, with --channel ${channel}`}, or push to a new channel.`;
  if (live !== undefined) {
    const lost = live.environments.map(({ name }) => name).filter((name) => !findEnvironment(index, name));
    if (lost.length === 0) return;
    throw new PupistryError(
      `Pushing this working tree would remove ${lost.join(', ')} from channel ${channel}.`,
      { advice },
    );
  }
  if (statement === undefined && !(await hasGemLatest(store, channel))) return;
  throw new PupistryError(
    `Pushing this working tree might remove environments from channel ${channel}, whose release has no index to tell by.`,
    { advice: 'Build and push the branches first, or push to a new channel.' },
  );
}
