import { orError } from '../basics/catching.js';
import { PupistryError, RefusedError } from '../basics/errors.js';
import { parseEnvelope } from '../format/envelope.js';
import type { Expiry } from '../format/expiry.js';
import { LIMITS } from '../format/limits.js';
import { objectKeys } from '../format/object-keys.js';
import type { TrustMemory } from '../format/trust-memory.js';
import type { Context } from '../settings/context.js';
import { AccessDeniedError, type Store } from '../store/store.js';
import { type Accepted, acceptEnvelope, learnFromEnvelope } from '../trust/accept.js';
import { UNSIGNED_WARNING, loadAnchors } from '../trust/anchors.js';
import { channelExpiries } from '../trust/expiries.js';
import type { TrustInputs } from '../trust/signers.js';
import { type GemRelease, gemRelease, readGemLatest } from './gem-release.js';

export interface CachedChannel {
  etag: string;
  content: string;
}

export interface PollOptions {
  channel: string;
  memory: TrustMemory;
  now: Date;
  /** What the last poll of this channel returned. */
  cached: CachedChannel | null;
  /** Stores what must be remembered even if the poll then ends in a refusal. */
  remember?: (memory: TrustMemory) => Promise<void> | void;
}

export type Poll = { memory: TrustMemory } & (
  { kind: 'statement'; accepted: Accepted; cached: CachedChannel; expiries: Expiry[] } | GemRelease
);

/** What a node should run. An unchanged channel is judged again, since keys, settings and the clock move on. */
export async function pollChannel(context: Context, store: Store, options: PollOptions): Promise<Poll> {
  const { settings, log } = context;
  const { channel, now } = options;
  if (settings.general.gpg_disable) log.warn(UNSIGNED_WARNING);
  const trust = { ...(await loadAnchors(settings, options.memory)), now };
  const found = await orError(fetchChannel(store, options), AccessDeniedError);
  if (found === undefined || found instanceof AccessDeniedError)
    return withoutChannel(context, store, channel, trust, found);
  const envelope = parseEnvelope(found.content, `channel ${channel}`);
  const expected = { ...trust, channel, fleet: settings.general.fleet_id };
  const learnt = await learnFromEnvelope(envelope, expected);
  if (JSON.stringify(learnt) !== JSON.stringify(options.memory)) await options.remember?.(learnt);
  const { accepted, memory } = await acceptEnvelope(envelope, { ...expected, memory: learnt });
  const expiries = await channelExpiries(accepted, { ...trust, memory });
  return { kind: 'statement', accepted, memory, cached: found, expiries };
}

async function fetchChannel(
  store: Store,
  { channel, cached }: PollOptions,
): Promise<CachedChannel | undefined> {
  const result = await store.read(objectKeys.channel(channel), {
    maxBytes: LIMITS.envelopeBytes,
    ifNoneMatch: cached?.etag,
  });
  if (result.status === 'found') return { etag: result.etag, content: result.bytes.toString() };
  return result.status === 'unchanged' ? (cached ?? undefined) : undefined;
}

async function withoutChannel(
  { settings }: Context,
  store: Store,
  channel: string,
  trust: TrustInputs,
  denied: AccessDeniedError | undefined,
): Promise<Poll> {
  const { memory } = trust;
  const manifest = await readGemLatest(store, channel);
  if (manifest === undefined && denied) throw denied;
  // The gem's manifests have no sequence: removing the channel must not bring a node back to them.
  if (memory.floors.some((floor) => floor.channel === channel) || (manifest && memory.fleet !== null)) {
    throw new RefusedError(
      `Channel ${channel} is gone from ${store.location}, and this node accepts only statements.`,
      {
        advice: 'Find out what removed it, then publish again with "pupistry push --reset-channel".',
      },
    );
  }
  if (manifest === undefined) throw nothingPublished(store, channel);
  if (settings.agent.require_statement) {
    throw new RefusedError(
      `${store.location} has only the gem's manifests, and agent.require_statement is set.`,
      {
        advice: 'Publish a release with "pupistry push".',
      },
    );
  }
  return { ...gemRelease(store, manifest.version, settings, trust), memory };
}

export function nothingPublished(store: Store, channel: string): PupistryError {
  return new PupistryError(`Nothing is published on channel ${channel} in ${store.location}.`, {
    advice: 'Check the store and the channel in the settings, or publish a release with "pupistry push".',
  });
}
