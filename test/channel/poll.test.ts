import { expect, test } from '@jest/globals';
import { RefusedError } from '../../src/basics/errors.js';
import { type PollOptions, pollChannel } from '../../src/channel/poll.js';
import { encodeEnvelope } from '../../src/format/envelope.js';
import { objectKeys } from '../../src/format/object-keys.js';
import { type TrustMemory, emptyTrustMemory } from '../../src/format/trust-memory.js';
import { openStore } from '../../src/store/open.js';
import { fingerprintOf } from '../../src/trust/public-keys.js';
import { testContext } from '../support/context.js';
import { scratch } from '../support/scratch.js';
import { day, listOf, signed, signingKey, statementOf } from '../support/signed.js';
import { newSite } from '../support/site.js';
import { newWatcher } from '../support/watcher.js';

const owner = await signingKey('Owner');
const CHANNEL = objectKeys.channel('latest');

/** A node that has accepted a statement which expires on day 5. */
async function polled() {
  const context = testContext({ general: { store_path: scratch(), trusted_keys: [fingerprintOf(owner)] } });
  const store = await openStore(context, 'node');
  const statement = await signed(statementOf(5, { expires: day(5).toISOString() }), owner);
  await store.write(CHANNEL, encodeEnvelope(statement, null));
  const options = { channel: 'latest', now: day(1), memory: emptyTrustMemory(), cached: null };
  const first = await pollChannel(context, store, options);
  if (first.kind !== 'statement') throw new Error('no statement');
  const again = (changes: Partial<PollOptions> = {}) =>
    pollChannel(context, store, { ...options, memory: first.memory, cached: first.cached, ...changes });
  return { store, again };
}

test('an unchanged channel is judged again as the clock moves on', async () => {
  const { again } = await polled();
  expect(await again()).toMatchObject({ accepted: { expired: false } });
  expect(await again({ now: day(6) })).toMatchObject({ accepted: { expired: true } });
});

test('a channel that was seen and is gone is a refusal, and one never seen is only missing', async () => {
  const { store, again } = await polled();
  await store.remove(CHANNEL);
  await expect(again()).rejects.toMatchObject({ exitCode: 3, message: expect.stringContaining('is gone') });
  await expect(again({ channel: 'canary' })).rejects.toMatchObject({ exitCode: 1 });
});

test('a newer list is handed over to be stored before its statement is refused', async () => {
  const { store, again } = await polled();
  const list = await signed(listOf(1, []), owner);
  await store.write(CHANNEL, encodeEnvelope(await signed(statementOf(4), owner), list));
  const stored: TrustMemory[] = [];
  await expect(again({ remember: (memory) => void stored.push(memory) })).rejects.toThrow(RefusedError);
  expect(stored.map(({ signers }) => signers)).toEqual([list]);
});

test.each([
  ['channel', (envelope: { format: number }) => ({ ...envelope, format: 2 })],
  [
    'statement',
    (envelope: { statement: { text: string } }) => ({
      ...envelope,
      statement: { ...envelope.statement, text: '{"format":2}' },
    }),
  ],
])('a %s of a newer format is refused by name, and never replaced', async (_name, change) => {
  const site = await newSite('directory', { general: { gpg_disable: true, trusted_keys: [] } });
  await site.publish('one');
  const envelope = JSON.parse((await site.read('channels/latest.json')).toString());
  await site.store.write('channels/latest.json', Buffer.from(JSON.stringify(change(envelope))));
  await expect(newWatcher(site).poll()).rejects.toThrow(/has format 2/);
  await expect(site.publish('two', { resetChannel: true })).rejects.toThrow(/has format 2/);
});
