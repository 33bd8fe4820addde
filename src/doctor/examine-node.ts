import { nodeHome } from '../agent/home.js';
import { readState } from '../agent/state.js';
import { pollChannel } from '../channel/poll.js';
import { releaseFor } from '../format/rollout.js';
import { emptyTrustMemory } from '../format/trust-memory.js';
import type { Store } from '../store/store.js';
import { loadAnchors } from '../trust/anchors.js';
import { checkGemRelease, checkRelease, checkStatement } from './channel.js';
import { type Chart, type Patient, skipped } from './check.js';
import { checkAnchors } from './keys.js';
import { checkReporting } from './store-access.js';

/** What a run would do with the store, short of remembering any of it. `store` is undefined if it cannot be read. */
export async function examineAsNode(patient: Patient, store: Store | undefined, chart: Chart): Promise<void> {
  const { settings, channel, now } = patient;
  const { node_name: name, facts, puppetcode } = settings.agent;
  // A state that cannot be read has failed its own check.
  const memory = await readState(nodeHome(puppetcode)).then(({ state }) => state.trust, emptyTrustMemory);
  const hasKeys = await chart.run('keys', async () =>
    checkAnchors((await loadAnchors(settings, memory)).anchors, now()),
  );
  if (store === undefined) return;
  const poll = hasKeys
    ? await chart.attempt('channel', () =>
        pollChannel(patient, store, { channel, memory, now: now(), cached: null }),
      )
    : void chart.note('channel', skipped('It cannot be verified without keys.'));
  if (poll?.kind === 'gem') await chart.run('channel', () => checkGemRelease(store, poll.version));
  if (poll?.kind === 'statement') {
    await chart.run('channel', () => checkStatement(poll.accepted, poll.memory, now()));
    await chart.run('release', () =>
      checkRelease(patient, store, releaseFor(poll.accepted.statement, { name, facts })),
    );
  }
  await chart.run('reports', () => checkReporting(patient, store));
}
