// Changing the signers list: the master copy by compare-and-swap, then the copy that each channel carries.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { PupistryError, RefusedError, UsageError } from '../../basics/errors.js';
import { formatTime } from '../../basics/units.js';
import { readObject } from '../../channel/read-object.js';
import { readIndex } from '../../channel/stored-artifact.js';
import { type SignedText, encodeEnvelope, encodeSignersFile, parseEnvelope } from '../../format/envelope.js';
import { clearNames } from '../../format/environment-layout.js';
import { LIMITS } from '../../format/limits.js';
import { DEFAULT_CHANNEL } from '../../format/names.js';
import { objectKeys } from '../../format/object-keys.js';
import { type ListedSigner, SIGNERS_FORMAT, type SignersList } from '../../format/signers-list.js';
import { type Release, lifetimeOf, releasesOf } from '../../format/statement.js';
import { WriteConflictError } from '../../store/store.js';
import { describeKey, fingerprintOf } from '../../trust/public-keys.js';
import { nextSequence } from '../../trust/sequence.js';
import { type Signer, openSigner, signDocument } from '../../trust/signer.js';
import { verifyList } from '../../trust/signers.js';
import {
  type RefusedChannel,
  type Workstation,
  type WorkstationContext,
  beforeFirstPush,
} from '../../workstation/workstation.js';
import { readLiveBase } from '../base.js';
import { unlessDamaged } from '../integrity.js';
import { signersFormatFor } from '../older-workstations.js';
import { type Publisher, stateOf, withPublisher } from '../publisher.js';
import { retryingConflicts, swapObject } from '../writes.js';
import { type Legacy, warnOfLegacy } from './legacy.js';
import { SignedWork } from './signed-work.js';

export interface ListOptions {
  /** A secret key file, or a key in gpg, to use in place of the one in the settings. */
  signWith?: string | undefined;
  /** Undefined keeps the list's lifetime, and 0 ends its expiry. */
  lifetimeSeconds?: number | undefined;
  /** For channels that need signing again and are in doubt. */
  expect?: readonly string[] | undefined;
  /** Sign on top of an expired list, or replace one that cannot be verified. */
  force?: boolean;
}

export interface ListResult {
  changed: boolean;
  sequence: number;
  expires: string | null;
  signers: ListedSigner[];
  /** Channels that had been signed by a removed key, and were signed again. */
  resigned: { channel: string; version: string }[];
  /** What stays live that a removed key had signed. */
  legacy: Legacy[];
  /** Channels that nodes refuse, with or without this change. */
  refused: RefusedChannel[];
}

/** The signers that the list should have; undefined when it has them already. */
export type ListEdit = (
  signers: readonly ListedSigner[],
  workstation: Workstation,
) => Promise<ListedSigner[] | undefined> | ListedSigner[] | undefined;

const MOST_TRIES = 5;

export function changeSignersList(
  context: WorkstationContext,
  options: ListOptions,
  edit: ListEdit,
): Promise<ListResult> {
  if (context.settings.general.gpg_disable) {
    throw new UsageError('A signers list means nothing while general.gpg_disable is true.');
  }
  return withPublisher(beforeFirstPush(signingWith(context, options.signWith)), async (publisher) => {
    const { workstation } = publisher;
    const signer = await openPinnedSigner(workstation);
    const fleet = await workstation.findFleet();
    // A channel may carry a newer list than the master copy, if that was put back.
    await workstation.forEachChannel((channel) => workstation.inspect(channel));
    const { list: current, etag, replay, unusable } = await workstation.signersList(fleet);
    if (current === undefined && unusable !== undefined && options.force !== true) {
      throw new RefusedError(unusable.message, {
        advice:
          'Nobody in it can be taken on trust. Add --force to start an empty list, and add each signer again.',
      });
    }
    if (current?.lapsed && options.force !== true) {
      throw new RefusedError(current.lapsed.message, {
        advice:
          'It could be an old list that was put back. If "pupistry keys list" shows the right signers, add --force.',
      });
    }
    const before = current?.list.keys ?? [];
    const edited = await edit(before, workstation);
    const keys = edited ?? before;
    if (keys.length > LIMITS.signers)
      throw new UsageError(`A signers list holds at most ${LIMITS.signers} keys.`);
    const leaving = before
      .map(({ fingerprint }) => fingerprint)
      .filter((fingerprint) => !keys.some((key) => key.fingerprint === fingerprint));
    const { resigned, legacy } = await signAgain(publisher, leaving, options.expect);

    const isNew =
      current === undefined ||
      edited !== undefined ||
      options.lifetimeSeconds !== undefined ||
      current.lapsed !== undefined;
    const signed = isNew
      ? await signList(signer, workstation.now(), { fleet, keys, before: current?.list, ...options })
      : current.signed;
    const verified = await verifyList(signed, workstation.trustInputs());
    if (verified === undefined)
      throw new RefusedError(`Nodes would not accept a list signed by ${describeKey(signer.key)}.`);
    if (isNew || replay !== undefined || unusable !== undefined || etag === undefined)
      await writeMasterCopy(workstation, signed, etag);
    await workstation.remember({ ...workstation.memory, fleet, signers: signed });
    // A refused channel must not keep a removed signer in power on the others.
    const refused = await workstation.forEachChannel((channel) => attachList(workstation, channel, signed));
    return {
      changed: isNew,
      sequence: verified.list.sequence,
      expires: verified.list.expires,
      signers: keys,
      resigned,
      legacy,
      refused,
    };
  });
}

function signingWith(context: WorkstationContext, key: string | undefined): WorkstationContext {
  if (key === undefined) return context;
  const { general, build } = context.settings;
  if (general.trusted_keys.length === 0) {
    throw new UsageError('--sign-with needs general.trusted_keys, which says what is pinned.');
  }
  const inGnupg = !existsSync(key) && /^(0x)?[0-9a-f]{8,64}$/i.test(key);
  const settings = {
    ...context.settings,
    general: { ...general, gpg_signing_key: inGnupg ? key : null },
    build: { ...build, signing_key_file: inGnupg ? null : resolve(key) },
  };
  return { ...context, settings };
}

async function openPinnedSigner(workstation: Workstation): Promise<Signer> {
  const { pinned } = workstation.anchors;
  const signer = await openSigner(workstation.context, pinned, workstation.now());
  if (pinned.includes(fingerprintOf(signer.key))) return signer;
  throw new UsageError(
    `Only a pinned key may change the signers list, and ${describeKey(signer.key)} is not one.`,
    {
      advice: 'Name the pinned key with --sign-with.',
    },
  );
}

function signList(
  signer: Signer,
  now: Date,
  {
    fleet,
    keys,
    before,
    lifetimeSeconds,
  }: { fleet: string; keys: ListedSigner[]; before: SignersList | undefined } & ListOptions,
): Promise<SignedText> {
  const lifetime = lifetimeSeconds ?? (before && lifetimeOf(before));
  return signDocument(signer, (signedWith): SignersList => ({
    type: 'pupistry.signers',
    format: SIGNERS_FORMAT,
    fleet,
    sequence: nextSequence(before?.sequence, now),
    published: formatTime(now),
    signedWith,
    expires: lifetime ? formatTime(new Date(now.getTime() + lifetime * 1000)) : null,
    keys,
  }));
}

/** Before the list changes, so that at no moment does a channel rest on a key that nodes refuse. */
async function signAgain(
  publisher: Publisher,
  leaving: readonly string[],
  expect: ListOptions['expect'],
): Promise<Pick<ListResult, 'resigned' | 'legacy'>> {
  const { workstation } = publisher;
  const result: Pick<ListResult, 'resigned' | 'legacy'> = { resigned: [], legacy: [] };
  if (leaving.length === 0) return result;
  const untrusted = leaving.filter((fingerprint) => !workstation.anchors.pinned.includes(fingerprint));
  const work = await SignedWork.gather(workstation, leaving);
  const encrypted = new Set<string>();
  const refused = await workstation.forEachChannel(async (channel) => {
    const live = await workstation.inspect(channel);
    if (live === undefined) return;
    for (const release of releasesOf(live.statement))
      if (await hasPackages(workstation, release)) encrypted.add(channel);
    const base = untrusted.includes(live.signer ?? '')
      ? await readLiveBase(workstation, { channel, expect })
      : undefined;
    // Said first, so that a command that is cut short has signed nothing unsaid.
    result.legacy.push(...(await warnOfLegacy(workstation, base?.live ?? live, work, base !== undefined)));
    if (base === undefined) return;
    const { statement } = base.live;
    await publisher.publish(base, {
      ...stateOf(statement),
      rollbackTo: null,
      action: 'keys remove',
      replacesSigner: true,
    });
    result.resigned.push({ channel, version: statement.stable.version });
  });
  const { log } = workstation.context;
  for (const { channel, error } of refused) log.warn(`Channel ${channel} was not signed again: ${error}`);
  if (encrypted.size === 0 && workstation.context.settings.build.hieracrypt) encrypted.add(DEFAULT_CHANNEL);
  for (const channel of encrypted) {
    const flag = channel === DEFAULT_CHANNEL ? '' : ` --channel ${channel}`;
    log.warn(
      `Builds reuse the HieraCrypt packages of channel ${channel}, which they may have made. ` +
        `Run "pupistry build --reencrypt${flag}" and "pupistry push${flag}".`,
    );
  }
  if (encrypted.size > 0) log.warn('Change the secrets that they could read.');
  return result;
}

/** The machine that holds the pinned key may not have the settings of one that builds. */
async function hasPackages({ store }: Workstation, release: Release): Promise<boolean> {
  const { environments = [] } = (await unlessDamaged(readIndex(store, release))) ?? {};
  return clearNames(environments).length < environments.length;
}

async function writeMasterCopy(
  { store }: Workstation,
  signed: SignedText,
  etag: string | undefined,
): Promise<void> {
  const bytes = encodeSignersFile(signed, await signersFormatFor(store));
  await swapObject(store, objectKeys.signers, bytes, { etag }).catch((error: unknown) => {
    if (!(error instanceof WriteConflictError)) throw error;
    throw new PupistryError('Someone else changed the signers list first.', {
      advice: 'See "pupistry keys list", and run the command again.',
    });
  });
}

/** The statement's signature does not cover the list, so the list can be swapped beside it. */
async function attachList(workstation: Workstation, channel: string, signers: SignedText): Promise<void> {
  const key = objectKeys.channel(channel);
  const exists = await retryingConflicts(MOST_TRIES, async () => {
    const found = await readObject(workstation.store, key);
    if (found === undefined) return false;
    const bytes = encodeEnvelope(parseEnvelope(found.bytes, `channel ${channel}`).statement, signers);
    if (!bytes.equals(found.bytes)) await swapObject(workstation.store, key, bytes, found);
    return true;
  });
  if (exists) await workstation.read(channel);
}
