import { hostname, userInfo } from 'node:os';
import { orError, unlessThrown } from '../basics/catching.js';
import { PupistryError, withContext } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { settleAll } from '../basics/tasks.js';
import { formatTime } from '../basics/units.js';
import { type SignedText, encodeEnvelope, parseEnvelope } from '../format/envelope.js';
import { expiryWarnings } from '../format/expiry.js';
import { shortId } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import {
  type RunRequest,
  STATEMENT_FORMAT,
  type Statement,
  lifetimeOf,
  newestRelease,
  parseStatement,
  releasesOf,
} from '../format/statement.js';
import { WriteConflictError } from '../store/store.js';
import type { Accepted, Examination } from '../trust/accept.js';
import { channelExpiries, signerExpiries } from '../trust/expiries.js';
import { highestFloor } from '../trust/floors.js';
import { fingerprintOf } from '../trust/public-keys.js';
import { findPostdating } from '../trust/signature.js';
import { type Signer, signUnlessDisabled } from '../trust/signer.js';
import { openTrustedSigner } from '../workstation/trusted-signer.js';
import {
  type LiveChannel,
  type Workstation,
  type WorkstationContext,
  withWorkstation,
} from '../workstation/workstation.js';
import { type Base, isSound } from './base.js';
import { withClaims } from './claims.js';
import { updateMirror } from './mirror.js';
import { type SequenceOptions, sequenceAfter } from './next-sequence.js';
import { type Emergency, Remembering } from './remembering.js';
import { describeSigner } from './summary.js';
import { type Swap, probeConditions, swapObject, writeIfOther } from './writes.js';

export type ChannelState = Pick<Statement, 'stable' | 'candidate' | 'rollouts' | 'freeze' | 'rollbackTo'>;

export interface Change extends ChannelState, SequenceOptions {
  action: string;
  message?: string | undefined;
  /** Joins the requests whose deadlines have not passed. */
  run?: RunRequest | undefined;
  /** In place of the live statement's. */
  ignoreSlots?: string[] | undefined;
  /** Ends expiry, which otherwise carries over from the live statement. */
  noExpiry?: boolean;
}

interface Prepared extends Pick<Examination, 'accepted' | 'memory'> {
  /** What the channel is to hold. */
  bytes: Buffer;
  swap: Swap;
}

/** Signs statements and makes them live. */
export class Publisher {
  private signing: Signer | null = null;
  private readonly warnedOf = new Set<string>();

  constructor(
    readonly workstation: Workstation,
    private readonly remembering = new Remembering(workstation),
  ) {}

  /** Null under `gpg_disable`. Refuses a key that nodes would refuse, so call it before uploading. */
  async signer(): Promise<Signer | null> {
    return (this.signing ??= await openTrustedSigner(this.workstation));
  }

  /**
   * Statement, then channel by compare-and-swap, then mirror. The releases must be in the store already.
   * `onLive` may start what need not wait for the mirror.
   */
  async publish(base: Base, change: Change, onLive?: () => void): Promise<Accepted> {
    const { store } = this.workstation;
    const fleet = await this.workstation.findFleet();
    if (await this.remembering.isOvertaken(base.channel, base.live)) throw await this.lostRace(base.channel);
    const signed = await this.sign(base, change, fleet);
    const named = base.live ? releasesOf(base.live.statement).map((release) => JSON.stringify(release)) : [];
    const arriving = releasesOf(parseStatement(signed.text)).filter(
      (release) => !named.includes(JSON.stringify(release)),
    );
    const prepare = (): Promise<Prepared> => this.prepare(base, signed, fleet);
    return withClaims(store, arriving, prepare, async (prepared, claims) => {
      if (!claims.areFresh())
        throw new PupistryError('Publishing was held up too long.', { advice: 'Run the command again.' });
      await swapObject(store, objectKeys.channel(base.channel), prepared.bytes, prepared.swap).catch(
        async (error: unknown) => {
          throw error instanceof WriteConflictError ? await this.lostRace(base.channel) : error;
        },
      );
      claims.release();
      onLive?.();
      return this.afterSwap(base, prepared);
    });
  }

  /** Finishes what a command that was cut short left undone, and says whether there was anything. */
  async repair(live: LiveChannel): Promise<boolean> {
    // It may have been put back: recording it would lower git's floor, and mirroring it would take gem nodes back.
    if (!isSound(live)) return false;
    const { store } = this.workstation;
    const [key, bytes] = [objectKeys.statement(live.digest), encodeEnvelope(live.envelope.statement, null)];
    const wrote = await writeIfOther(store, key, bytes);
    await this.remembering.afterSwap(live, live.envelope);
    await this.warnOfExpiries(live);
    return (await updateMirror(this.workstation, live.statement)) || wrote;
  }

  /** Stores the statement, which nothing points at yet, once it is known that nodes would accept it. */
  private async prepare(base: Base, signed: SignedText, fleet: string): Promise<Prepared> {
    const { store, context } = this.workstation;
    // A list that this workstation has no pin for still serves the nodes that do.
    const signers =
      (await this.workstation.signersList(fleet)).list?.signed ?? base.live?.envelope.signers ?? null;
    const bytes = encodeEnvelope(signed, signers);
    const { accepted, memory } = await this.checkAsNode(bytes, base.channel, fleet);
    const [key, alone] = [objectKeys.statement(accepted.digest), encodeEnvelope(signed, null)];
    await store.write(key, alone);
    const [conditional, channel] = await settleAll([
      probeConditions(store, key, alone, context.log),
      store.head(objectKeys.channel(base.channel)),
    ]);
    return { bytes, accepted, memory, swap: { etag: base.etag, conditional, exists: channel !== undefined } };
  }

  private async afterSwap(base: Base, { bytes, accepted, memory }: Prepared): Promise<Accepted> {
    const envelope = parseEnvelope(bytes, 'the new statement');
    const unrecorded = await orError(this.remembering.afterSwap(accepted, envelope), PupistryError);
    try {
      await this.workstation.remember(memory);
      const isNew =
        base.live !== undefined && base.live.statement.stable.version !== accepted.statement.stable.version;
      await updateMirror(this.workstation, accepted.statement, isNew);
    } catch (error) {
      throw withContext(
        `Channel ${base.channel} was changed, but gem nodes may not see that until "pupistry renew"`,
        error,
      );
    }
    await this.warnOfExpiries(accepted);
    if (unrecorded !== undefined) throw unrecorded;
    return accepted;
  }

  private async sign(base: Base, change: Change, fleet: string): Promise<SignedText> {
    const signer = await this.signer();
    const sequence = await sequenceAfter(this.workstation, base, fleet, change);
    const now = this.workstation.now();
    const { action, message, freeze, stable, rollbackTo, candidate, rollouts, run } = change;
    const live = base.live?.statement;
    // The deadlines of a fast clock would keep its requests open for as long as it was wrong.
    const wasFast = live !== undefined && findPostdating('it', new Date(live.published), now) !== undefined;
    const runs = [
      ...(wasFast ? [] : (live?.runs ?? [])).filter(({ deadline }) => Date.parse(deadline) > now.getTime()),
      ...(run ? [run] : []),
    ];
    const { ignoreSlots = live?.ignoreSlots ?? [] } = change;
    return signUnlessDisabled(signer, (signedWith): Statement => ({
      type: 'pupistry.statement',
      format: STATEMENT_FORMAT,
      fleet,
      channel: base.channel,
      sequence,
      previous: base.live?.digest ?? null,
      published: formatTime(now),
      publisher: publisherName(),
      signedWith,
      action,
      message: message ?? null,
      expires: change.noExpiry === true ? null : this.nextExpiry(base, now),
      freeze,
      stable,
      rollbackTo,
      candidate,
      rollouts,
      ...(runs.length > 0 ? { runs } : {}),
      ...(ignoreSlots.length > 0 ? { ignoreSlots } : {}),
    }));
  }

  /** Of what the channel rests on, and of our own key. A command that changes several channels says each once. */
  private async warnOfExpiries(accepted: Accepted): Promise<void> {
    const { workstation, signing } = this;
    const now = workstation.now();
    const isOurs = signing === null || accepted.signer === fingerprintOf(signing.key);
    const expiries = [
      ...(await channelExpiries(accepted, workstation.trustInputs())),
      ...(isOurs ? [] : await signerExpiries(signing.key, now)),
    ];
    const news = expiries.filter(({ subject }) => !this.warnedOf.has(subject));
    for (const { subject } of news) this.warnedOf.add(subject);
    for (const warning of expiryWarnings(news, now)) workstation.context.log.warn(warning);
  }

  /** Without the setting the live lifetime is kept, so that one colleague's settings cannot end expiry by accident. */
  private nextExpiry({ live }: Base, now: Date): string | null {
    const seconds =
      this.workstation.context.settings.build.expire_after ?? (live ? lifetimeOf(live.statement) : null);
    return seconds === null ? null : formatTime(new Date(now.getTime() + seconds * 1000));
  }

  private async checkAsNode(
    bytes: Buffer,
    channel: string,
    fleet: string,
  ): ReturnType<Workstation['examine']> {
    try {
      const examination = await this.workstation.examine(parseEnvelope(bytes, 'the new statement'), channel);
      const { statement } = examination.accepted;
      // Our own floor is the one doubt that a deliberate restart of the sequence raises.
      const restarted =
        statement.sequence <= (highestFloor(this.workstation.memory.floors, fleet, channel)?.sequence ?? 0);
      const [doubt] = examination.doubts.slice(restarted ? 1 : 0);
      if (doubt !== undefined) throw doubt;
      return examination;
    } catch (error) {
      throw withContext('Nothing was published, because nodes would refuse it', error);
    }
  }

  private async lostRace(channel: string): Promise<PupistryError> {
    const winner = await this.workstation.read(channel);
    const who = winner && printable(`${winner.statement.publisher} (signer: ${describeSigner(winner)})`);
    const what =
      winner && `${printable(winner.statement.action)} ${shortId(newestRelease(winner.statement).version)}`;
    return new PupistryError(
      `${who ?? 'Someone else'} changed channel ${channel} first${what ? `, with ${what}` : ''}. Your change is not live.`,
      {
        advice:
          'See "pupistry history". If yours is still wanted, build again, check "pupistry diff", and repeat it.',
      },
    );
  }
}

/** `onStart` is called just before the store is first read. */
export function withPublisher<T>(
  context: WorkstationContext,
  work: (publisher: Publisher) => Promise<T>,
  onStart?: () => void,
): Promise<T> {
  return withUrgentPublisher(context, undefined, work, onStart);
}

/** With an `emergency`, `--expect` also stands in for git's memory when that is out of reach. */
export function withUrgentPublisher<T>(
  context: WorkstationContext,
  emergency: Emergency | undefined,
  work: (publisher: Publisher) => Promise<T>,
  onStart?: () => void,
): Promise<T> {
  return withWorkstation(context, (workstation) => {
    const remembering = new Remembering(workstation, emergency);
    const publisher = new Publisher(workstation, remembering);
    return remembering.around(async () => {
      onStart?.();
      // Our own copy of the key may hold a revocation, which must count when the channel is read.
      await unlessThrown(publisher.signer(), PupistryError);
      return work(publisher);
    });
  });
}

export function stateOf({ stable, candidate, rollouts, freeze, rollbackTo }: Statement): ChannelState {
  return { stable, candidate, rollouts, freeze, rollbackTo };
}

function publisherName(): string {
  let user = process.env.USER;
  try {
    user ||= userInfo().username;
  } catch {
    // Containers often run as a user with no passwd entry.
  }
  return `${user || 'unknown'}@${hostname()}`.slice(0, 300);
}
