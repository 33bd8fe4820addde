// The steps of "Which release" in docs/apply.md. Each case also meets the conditions of later steps.
import { expect, test } from '@jest/globals';
import { type Offer, type Situation, chooseRelease } from '../../src/agent/choose.js';
import { RELEASE } from '../support/signed.js';

const offer: Offer = { kind: 'statement', version: RELEASE.version, release: RELEASE };
const gemOffer: Offer = { kind: 'gem', version: 'g'.repeat(32), download: async () => undefined };
const pin = { version: 'b'.repeat(32), release: { ...RELEASE, version: 'b'.repeat(32) } };
const held = { version: offer.version };
const USUAL: Situation = { disabled: false, frozen: false, configured: true, pin: null, offer, held: null };

const fetchPin = { action: 'fetch', offer: { kind: 'statement', ...pin } };
const recallPin = { action: 'recall', version: pin.version };

test.each<[string, Partial<Situation>, object]>([
  ['a disabled node halts', { disabled: true, frozen: true, pin }, { action: 'halt', reason: 'disabled' }],
  ['a new node too', { disabled: true, configured: false }, { action: 'halt', reason: 'disabled' }],
  ['a freeze halts even a pinned node', { frozen: true, pin }, { action: 'halt', reason: 'frozen' }],
  ['a freeze lets a new node start', { frozen: true, configured: false }, { action: 'fetch', offer }],
  ['a pin wins over the channel and a hold', { pin, held: { version: pin.version } }, fetchPin],
  ['a pin needs the disk while the channel cannot be used', { pin, offer: null }, recallPin],
  ['so does a pin that has no statement', { pin: { ...pin, release: null } }, recallPin],
  ['without a channel, what is installed stays', { offer: null }, { action: 'keep' }],
  ['a held release is not installed again', { held }, { action: 'keep' }],
  ['a hold stops no other release', { held, offer: gemOffer }, { action: 'fetch', offer: gemOffer }],
  ["otherwise the channel's release is fetched", {}, { action: 'fetch', offer }],
])('%s', (_name, situation, choice) => {
  expect(chooseRelease({ ...USUAL, ...situation })).toEqual(choice);
});
