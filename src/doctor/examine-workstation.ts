import { objectKeys } from '../format/object-keys.js';
import { releasesOf } from '../format/statement.js';
import type { Store } from '../store/store.js';
import { channelExpiries } from '../trust/expiries.js';
import { liveRelease } from '../workstation/find-release.js';
import { type LiveChannel, Workstation } from '../workstation/workstation.js';
import { checkGemRelease, checkRelease, checkStatement } from './channel.js';
import { type Checklist, type ExaminedMachine, skipped, warning } from './check.js';
import { checkAnchors, checkSigner } from './keys.js';
import { checkOperators } from './operators.js';
import { checkWriting } from './store-access.js';

/** What a push would need. Without `readable`, only the keys on this machine are looked at. */
export async function examineAsWorkstation(
  machine: ExaminedMachine,
  store: Store,
  readable: boolean,
  checklist: Checklist,
): Promise<void> {
  const workstation = await checklist.attempt('keys', () => Workstation.open(machine, store));
  if (workstation !== undefined)
    await checklist.run('keys', () => checkAnchors(workstation.anchors, machine.now()));
  if (!readable) return;
  let live: LiveChannel | undefined;
  if (workstation === undefined) {
    checklist.note('channel', skipped('It cannot be verified without keys.'));
  } else {
    live = await checklist.attempt('channel', () => examineChannel(machine, workstation, checklist));
    await checklist.run('signer', () => checkSigner(workstation));
    await checklist.run('operators', () => checkOperators(machine, workstation, live?.statement.stable));
  }
  await checklist.run('write', () => checkWriting(machine, store, live && objectKeys.statement(live.digest)));
}

async function examineChannel(
  machine: ExaminedMachine,
  workstation: Workstation,
  checklist: Checklist,
): Promise<LiveChannel | undefined> {
  const { channel, now } = machine;
  const { store } = workstation;
  const live = await workstation.read(channel);
  if (live === undefined) {
    const gem = await liveRelease(workstation, channel);
    const nothing = warning(
      `Nothing is published on channel ${channel} yet.`,
      'Run "pupistry build", then "pupistry push".',
    );
    checklist.note('channel', ...(gem === undefined ? [nothing] : await checkGemRelease(store, gem.version)));
    return undefined;
  }
  await checklist.run('channel', async () =>
    checkStatement(live, await channelExpiries(live, workstation.trustInputs()), now()),
  );
  for (const release of releasesOf(live.statement))
    await checklist.run('release', () => checkRelease(machine, store, release));
  return live;
}
