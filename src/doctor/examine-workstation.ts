import { objectKeys } from '../format/object-keys.js';
import { releasesOf } from '../format/statement.js';
import type { Store } from '../store/store.js';
import { liveRelease } from '../workstation/find-release.js';
import { type LiveChannel, Workstation } from '../workstation/workstation.js';
import { checkGemRelease, checkRelease, checkStatement } from './channel.js';
import { type Chart, type Patient, skipped, warning } from './check.js';
import { checkAnchors, checkSigner } from './keys.js';
import { checkWriting } from './store-access.js';

/** What a push would need. Without `readable`, only the keys on this machine are looked at. */
export async function examineAsWorkstation(
  patient: Patient,
  store: Store,
  readable: boolean,
  chart: Chart,
): Promise<void> {
  const workstation = await chart.attempt('keys', () => Workstation.open(patient, store));
  if (workstation !== undefined)
    await chart.run('keys', () => checkAnchors(workstation.anchors, patient.now()));
  if (!readable) return;
  let live: LiveChannel | undefined;
  if (workstation === undefined) {
    chart.note('channel', skipped('It cannot be verified without keys.'));
  } else {
    live = await chart.attempt('channel', () => examineChannel(patient, workstation, chart));
    await chart.run('signer', () => checkSigner(workstation));
  }
  await chart.run('write', () => checkWriting(patient, store, live && objectKeys.statement(live.digest)));
}

async function examineChannel(
  patient: Patient,
  workstation: Workstation,
  chart: Chart,
): Promise<LiveChannel | undefined> {
  const { channel, now } = patient;
  const { store } = workstation;
  const live = await workstation.read(channel);
  if (live === undefined) {
    const gem = await liveRelease(workstation, channel);
    const nothing = warning(
      `Nothing is published on channel ${channel} yet.`,
      'Run "pupistry build", then "pupistry push".',
    );
    chart.note('channel', ...(gem === undefined ? [nothing] : await checkGemRelease(store, gem.version)));
    return undefined;
  }
  await chart.run('channel', () => checkStatement(live, workstation.memory, now()));
  for (const release of releasesOf(live.statement))
    await chart.run('release', () => checkRelease(patient, store, release));
  return live;
}
