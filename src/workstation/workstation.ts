import { orError, unlessThrown } from '../basics/catching.js';
import { PupistryError, RefusedError } from '../basics/errors.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { readObject } from '../channel/read-object.js';
import { type Envelope, parseEnvelope } from '../format/envelope.js';
import { LIMITS } from '../format/limits.js';
import { CHANNEL_NAME, checkedChannel } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import type { TrustMemory } from '../format/trust-memory.js';
import type { Context } from '../settings/context.js';
import { cachePath } from '../settings/paths.js';
import { requireStore, withStore } from '../store/open.js';
import type { Store } from '../store/store.js';
import { type Accepted, type Examination, examineEnvelope, learnFromEnvelope } from '../trust/accept.js';
import { type Anchors, UNSIGNED_WARNING, loadAnchors } from '../trust/anchors.js';
import { readSecretKeyFile } from '../trust/signer.js';
import { type ListInForce, type TrustInputs, newerList, rememberedList } from '../trust/signers.js';
import { type MasterList, readMasterList } from './master-list.js';
import { memoryFile, readMemory, saveMemory } from './memory.js';

/** A context may bring its own store and clock, as tests do. */
export interface WorkstationContext extends Context {
  store?: Store;
  now?: () => Date;
  /** Set by `beforeFirstPush`. */
  storeMayBeNew?: boolean;
}

/** For work that makes the store, or leads up to that. All other work is refused where its directory is missing. */
export function beforeFirstPush(context: WorkstationContext): WorkstationContext {
  return { ...context, storeMayBeNew: true };
}

/** A channel as the store has it now, with a genuine statement. */
export interface LiveChannel extends Accepted, Pick<Examination, 'doubts'> {
  envelope: Envelope;
  etag: string;
}

export type KnownSigners = ListInForce & Omit<MasterList, 'stored'>;

export interface RefusedChannel {
  channel: string;
  error: string;
}

/** The store as a workstation sees it: verified like a node's view, against floors of its own. */
export class Workstation {
  private constructor(
    readonly context: WorkstationContext,
    readonly store: Store,
    readonly anchors: Anchors,
    private remembered: TrustMemory,
  ) {}

  static async open(context: WorkstationContext, store: Store): Promise<Workstation> {
    const { settings, log } = context;
    const { gpg_disable: unsigned, trusted_keys: trusted } = settings.general;
    if (unsigned) log.warn(UNSIGNED_WARNING);
    const keyFile = unsigned || trusted.length > 0 ? null : settings.build.signing_key_file;
    const ownKey = keyFile === null ? undefined : (await readSecretKeyFile(settings, keyFile)).toPublic();
    const stored = await readMemory(memoryFile(settings, store.location));
    const { anchors, memory } = await loadAnchors(settings, stored, ownKey);
    const workstation = new Workstation(context, store, anchors, stored);
    await workstation.remember(memory);
    return workstation;
  }

  get memory(): TrustMemory {
    return this.remembered;
  }

  /** The fleet that the settings name, or else the one seen here before. */
  get fleet(): string | null {
    return this.context.settings.general.fleet_id ?? this.remembered.fleet;
  }

  now(): Date {
    return this.context.now?.() ?? new Date();
  }

  trustInputs(): TrustInputs {
    return { anchors: this.anchors, memory: this.remembered, now: this.now() };
  }

  async remember(memory: TrustMemory): Promise<void> {
    await saveMemory(memoryFile(this.context.settings, this.store.location), this.remembered, memory);
    this.remembered = memory;
  }

  async examine(envelope: Envelope, channel: string): Promise<Examination> {
    await this.remember(
      await learnFromEnvelope(envelope, { ...this.trustInputs(), channel, fleet: this.fleet }),
    );
    return examineEnvelope(envelope, { ...this.trustInputs(), channel, fleet: this.fleet });
  }

  /** Undefined for a channel that never existed. The caller must act on `doubts`. */
  async inspect(channel: string): Promise<LiveChannel | undefined> {
    const found = await readObject(this.store, objectKeys.channel(checkedChannel(channel)));
    if (found === undefined) {
      if (!this.remembered.floors.some((floor) => floor.channel === channel)) return undefined;
      const missing = await orError(requireStore(this.context), PupistryError);
      if (missing instanceof PupistryError) {
        throw new RefusedError(`Channel ${channel} is gone. ${missing.message}`, {
          advice:
            'Check general.store_path, and that the share is mounted. Only if the store was removed on purpose, start it anew with "pupistry push --reset-channel".',
        });
      }
      throw new RefusedError(`Channel ${channel} is gone from ${this.store.location}.`, {
        advice: `Find out what removed it. "pupistry push --reset-channel" starts it anew, and "pupistry channels --forget ${channel}" accepts its end.`,
      });
    }
    const envelope = parseEnvelope(found.bytes, `channel ${channel}`);
    const { accepted, memory, doubts } = await this.examine(envelope, channel);
    await this.remember(memory);
    return { ...accepted, doubts, envelope, etag: found.etag };
  }

  /** As a node would accept it. It may have expired. */
  async read(channel: string): Promise<LiveChannel | undefined> {
    const live = await this.inspect(channel);
    if (live?.doubts[0] !== undefined) throw live.doubts[0];
    return live;
  }

  /** Those in the store, and those seen here before, so that a removal is noticed. */
  async channelNames(): Promise<string[]> {
    const names: string[] = [];
    for await (const { key } of this.store.list('channels/')) {
      const name = key.slice('channels/'.length, -'.json'.length);
      if (CHANNEL_NAME.test(name) && key === objectKeys.channel(name) && name !== objectKeys.newerOnly)
        names.push(name);
      if (names.length > LIMITS.channels)
        throw new RefusedError(`The store has more than ${LIMITS.channels} channels.`);
    }
    return [...new Set([...names, ...this.remembered.floors.map(({ channel }) => channel)])].sort();
  }

  /** One channel that is refused does not hold up the others. Returns those that were. */
  async forEachChannel(work: (channel: string) => Promise<unknown>): Promise<RefusedChannel[]> {
    const refused: RefusedChannel[] = [];
    for (const channel of await this.channelNames()) {
      const result = await orError(work(channel), RefusedError);
      if (result instanceof RefusedError) refused.push({ channel, error: result.message });
    }
    return refused;
  }

  /** Lends a private directory in the cache, where there is room for a whole release. */
  withScratch<T>(work: (directory: string) => Promise<T>): Promise<T> {
    return withTemporaryDirectory(work, cachePath(this.context.settings, 'tmp'));
  }

  /** The newest signers list of a fleet, known here or in the store's master copy. */
  async signersList(fleet: string | null): Promise<KnownSigners> {
    if (this.anchors.unsigned) return { list: undefined, replay: undefined };
    const remembered = await rememberedList(this.trustInputs());
    const known = remembered?.list.fleet === fleet ? remembered : undefined;
    const { stored, etag, unusable } = await readMasterList(this.store, fleet, this.trustInputs());
    const { list, replay } = newerList(stored, known);
    if (list !== undefined) await this.remember({ ...this.remembered, signers: list.signed });
    return { list, etag, replay, unusable };
  }

  /** The fleet that this store belongs to. With no setting and no statement to say, it is named after the store. */
  async findFleet(): Promise<string> {
    for (const channel of this.fleet === null ? await this.channelNames() : []) {
      await unlessThrown(this.inspect(channel), RefusedError);
      if (this.fleet !== null) break;
    }
    return this.fleet ?? this.store.location;
  }
}

export function withWorkstation<T>(
  context: WorkstationContext,
  work: (workstation: Workstation) => Promise<T>,
): Promise<T> {
  return withContextStore(context, async (store) => work(await Workstation.open(context, store)));
}

/** For work that verifies nothing. */
export async function withContextStore<T>(
  context: WorkstationContext,
  work: (store: Store) => Promise<T>,
): Promise<T> {
  if (context.store !== undefined) return work(context.store);
  if (context.storeMayBeNew !== true) await requireStore(context);
  return withStore(context, 'workstation', work);
}
