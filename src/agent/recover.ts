import { findFallback, findInstalled, readLinks } from './installed.js';
import { lastGoodTrees } from './last-good.js';
import type { Run } from './run.js';
import type { StoredState } from './state.js';
import { finishSwitch, finishTakeover, restoreLink, switchTo } from './switch.js';

export const LOST_STATE_WARNING =
  "This node's state was lost. It has forgotten which statements it has seen, and will accept whichever validly signed one the store now gives.";

/** Completes whatever a killed run left half done, and repairs the state. True when the state was lost. */
export async function recover(run: Run, condition: StoredState['condition']): Promise<boolean> {
  const { home, state, environment, log } = run;
  const lost = condition === 'lost' || (state.current.seen === null && (await wasDeleted(run)));
  if (lost) log.warn(LOST_STATE_WARNING);
  if (condition === 'repairable') log.warn('The two copies of the state differ. Using the sound one.');
  const installed = await findInstalled(home, state.current, environment);
  await state.update({ configured: state.current.configured || lost || installed?.tree.inherited === true });

  await restoreLink(run);
  await finishTakeover(run);
  await finishSwitch(run);
  const { held } = state.current;
  if (held !== null && held.digest === installed?.tree.digest) {
    const fallback = await findFallback(
      home,
      state.current,
      environment,
      lastGoodTrees(state.current)[run.scope],
    );
    if (fallback !== undefined) await switchTo(run, fallback);
  }
  return lost;
}

/** A link is made only after the state has been written. */
async function wasDeleted({ home, state }: Run): Promise<boolean> {
  return !state.current.configured && (await readLinks(home)).size > 0;
}
