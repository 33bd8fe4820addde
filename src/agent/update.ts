import { join } from 'node:path';
import { sha256 } from '../basics/digest.js';
import { PupistryError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { findManifestFaults } from '../environment/entry-points.js';
import { shortId } from '../format/names.js';
import type { Disabled, Held, InstalledTree, Pin } from '../format/node-state.js';
import { type Offer, chooseRelease } from './choose.js';
import { damagedPinError, readDisabled, readPin } from './controls.js';
import { findInstalled, isOnDisk, rootOf } from './installed.js';
import { lastGoodTrees } from './last-good.js';
import { awayFrom, isOneOff } from './one-off.js';
import { type Run, asProblem, noteFailure, noteProblem, throwIfStopped } from './run.js';
import { mayGetSlot, takeSlot } from './slots.js';
import { UnusableReleaseError } from './stage.js';
import { findOccupant, switchTo } from './switch.js';

export type Halt = 'disabled' | 'frozen';

export interface Decision {
  /** Why Puppet must not run, if it must not. */
  halt: Halt | null;
  /** Brings the installed tree in line with the choice. */
  install(): Promise<void>;
}

export async function decide(run: Run, offer: Offer | null): Promise<Decision> {
  const { home, state } = run;
  const pinFile = await readPin(home);
  if (pinFile === 'damaged') noteFailure(run, damagedPinError(home));
  const pin = pinFile === 'damaged' ? null : pinFile;
  const disabled = await readDisabled(home, run.now());
  const choice = chooseRelease({
    disabled: disabled !== null && !passesDisable(run),
    frozen: Boolean(state.current.seen?.statement?.freeze),
    configured: state.current.configured,
    pin,
    offer: pinFile === 'damaged' ? null : offer,
    held: holdInForce(run),
  });
  return {
    halt: choice.action === 'halt' ? choice.reason : null,
    async install(): Promise<void> {
      // So that the report names the node's own environment even if Puppet does not start.
      if (run.trial !== undefined) await state.update({ awayFrom: run.trial.awayFrom });
      if (choice.action !== 'halt' && disabled !== null && (await staysAsItIs(run, disabled))) return;
      if (choice.action === 'fetch') await fetchAndInstall(run, choice.offer, pin);
      if (choice.action === 'recall') await recall(run, choice.version);
    },
  };
}

/** An operator may look at what Puppet would do on a disabled node. */
export function passesDisable({ noop, daemon }: Pick<Run, 'noop' | 'daemon'>): boolean {
  return noop && !daemon;
}

/** Whoever disabled the node may be working on its code. Another environment is not theirs, and is fetched. */
async function staysAsItIs(run: Run, { by, reason }: Disabled): Promise<boolean> {
  const { home, state, environment, log } = run;
  log.warn(printable(`This node was disabled by ${by}, and takes only --noop: ${reason}`));
  const installed = await findInstalled(home, state.current, environment);
  if (installed === undefined || (run.trial === undefined && awayFrom(run) !== undefined)) return false;
  const { seen } = state.current;
  if (seen !== null && seen.version !== installed.tree.version)
    log.warn(`It keeps the code that it has, so this run says nothing of release ${shortId(seen.version)}.`);
  return true;
}

/** `--force` tries a held release again. In a noop or one-off run it does not, since that would lift the hold unproven. */
function holdInForce(run: Run): Held | null {
  const { held } = run.state.current;
  const triesAgain = run.force && !run.noop && !isOneOff(run);
  return held?.environment === run.environment && !triesAgain ? held : null;
}

async function fetchAndInstall(run: Run, offer: Offer, pin: Pin | null): Promise<void> {
  const { state, environment } = run;
  const { version } = offer;
  const installed = (await findInstalled(run.home, state.current, environment))?.tree;
  // An older Pupistry did not record the branch, the commit and the roster, which the index gives.
  const isDescribed =
    offer.kind === 'gem' || (installed?.origin !== undefined && installed.roster !== undefined);
  if (!run.force && installed?.version === version && !installed.inherited && isDescribed) {
    return endHold(run, installed, pin);
  }
  const { unusable } = state.current;
  const inputs = usabilityInputs(run);
  if (
    !run.force &&
    unusable?.version === version &&
    unusable.environment === environment &&
    unusable.inputs === inputs
  ) {
    return noteProblem(run, unusable.problem);
  }
  await findOccupant(run);
  try {
    await installFrom(run, offer, installed, pin);
  } catch (error) {
    if (error instanceof UnusableReleaseError) {
      await state.update({ unusable: { version, environment, problem: asProblem(error, run.log), inputs } });
    }
    throw error;
  }
}

/** With other ones, a release that had nothing to start from may have. */
function usabilityInputs({ settings: { agent }, flags }: Run): string {
  return sha256(JSON.stringify([flags.manifests, agent.enc, agent.puppet_args]));
}

async function installFrom(
  run: Run,
  offer: Offer,
  installed: InstalledTree | undefined,
  pin: Pin | null,
): Promise<void> {
  const { state, environment, log } = run;
  const { version } = offer;
  const { planInstall } = await import('./install.js');
  const plan = await planInstall(run, offer);
  const held = pin === null ? holdInForce(run) : null;
  // Publishing another environment leaves this one's code as bad as it was.
  if (held?.digest === plan.tree.digest) return state.update({ held: { ...held, version } });

  const same = installed?.digest === plan.tree.digest;
  if (!same && !(await mayGetSlot(run, plan.tree))) return;
  const tree = same && !run.force ? { ...installed, ...plan.tree } : await plan.obtain();
  if (!same && installed !== undefined) await refuseIfManifestsAreGone(run, tree, version);
  throwIfStopped(run);
  if (!same && !(await takeSlot(run, tree))) return;
  await switchTo(run, tree);
  await state.update({ unusable: null });
  await endHold(run, tree, pin);
  if (tree.directory !== installed?.directory) log.info(`Installed release ${shortId(version)}.`);
  else if (version !== installed.version) {
    log.info(`Release ${shortId(version)} changes nothing in environment ${environment}.`);
  }
}

/** Flags that have worked here are no typing mistake, so the release is at fault, and the old one can still be applied. */
async function refuseIfManifestsAreGone(run: Run, tree: InstalledTree, version: string): Promise<void> {
  if (lastGoodTrees(run.state.current)[run.scope] === undefined) return;
  const faults = await findManifestFaults(
    join(rootOf(run.home, tree), tree.environment),
    run.flags.manifests,
  );
  if (faults.length === 0) return;
  throw new UnusableReleaseError(`Will not install release ${shortId(version)}: ${faults.join(' ')}`, {
    advice: "Put it back in the control repo, or change this node's --manifest flags.",
  });
}

async function recall(run: Run, version: string): Promise<void> {
  const { home, state, environment } = run;
  if ((await findInstalled(home, state.current, environment))?.tree.version === version) return;
  const tree = state.current.trees.find(
    (kept) => kept.version === version && kept.environment === environment,
  );
  if (tree === undefined || !(await isOnDisk(home, tree))) {
    throw new PupistryError(
      `The pinned release ${shortId(version)} is not on this node, and cannot be fetched.`,
      {
        advice: 'Pin another release, or run "pupistry unpin".',
      },
    );
  }
  if (!(await takeSlot(run, tree))) return;
  await switchTo(run, tree);
  await endHold(run, tree, { version });
  run.log.info(`Installed release ${shortId(version)}.`);
}

/** A pin on some other release says nothing about the held one. */
async function endHold(
  { state }: Run,
  installed: InstalledTree,
  pin: Pick<Pin, 'version'> | null,
): Promise<void> {
  const { held } = state.current;
  if (held?.environment !== installed.environment) return;
  if (pin === null || installed.digest === held.digest) await state.update({ held: null });
}
