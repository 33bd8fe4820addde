import { nodeHome } from '../agent/home.js';
import { readState } from '../agent/state.js';
import { pollChannel } from '../channel/poll.js';
import { releaseFor } from '../format/rollout.js';
import { emptyTrustMemory } from '../format/trust-memory.js';
import type { Store } from '../store/store.js';
import { loadAnchors } from '../trust/anchors.js';
import { checkGemRelease, checkRelease, checkStatement } from './channel.js';
import { type Checklist, type ExaminedMachine, skipped } from './check.js';
import { checkAnchors } from './keys.js';
import { examineSharing } from './sharing.js';
import { checkReporting, checkSlots } from './store-access.js';

/** What a run would do with the store, short of remembering any of it. `store` is undefined if it cannot be read. */
export async function examineAsNode(
  machine: ExaminedMachine,
  store: Store | undefined,
  checklist: Checklist,
): Promise<void> {
  const { settings, channel, now } = machine;
  const { node_name: name, facts, puppetcode, slots } = settings.agent;
  // A state that cannot be read has failed its own check.
  const memory = await readState(nodeHome(puppetcode)).then(({ state }) => state.trust, emptyTrustMemory);
  const hasKeys = await checklist.run('keys', async () =>
    checkAnchors((await loadAnchors(settings, memory)).anchors, now()),
  );
  if (store === undefined) return;
  const poll = hasKeys
    ? await checklist.attempt('channel', () =>
        pollChannel(machine, store, { channel, memory, now: now(), cached: null }),
      )
    : void checklist.note('channel', skipped('It cannot be verified without keys.'));
  if (poll?.kind === 'gem') await checklist.run('channel', () => checkGemRelease(store, poll.version));
  if (poll?.kind === 'statement') {
    await checklist.run('channel', () =>
      Promise.resolve(checkStatement(poll.accepted, poll.expiries, now())),
    );
    const release = releaseFor(poll.accepted.statement, settings.agent.environment, { name, facts });
    if (await checklist.run('release', () => checkRelease(machine, store, release)))
      await examineSharing(machine, store, release, checklist);
  }
  await checklist.run('reports', () => checkReporting(machine, store));
  if (slots !== null) await checklist.run('slots', async () => [await checkSlots(machine, store, slots)]);
}
