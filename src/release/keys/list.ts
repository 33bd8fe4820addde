import { UsageError, expectedOrThrow } from '../../basics/errors.js';
import { formatTable } from '../../basics/table.js';
import { formatTime } from '../../basics/units.js';
import { requireStore } from '../../store/open.js';
import {
  type Workstation,
  type WorkstationContext,
  beforeFirstPush,
  withWorkstation,
} from '../../workstation/workstation.js';

import { exportKeys, hasGnupg } from '../../trust/gnupg.js';
import { judgeWithCopies, rememberedCopies } from '../../trust/known-keys.js';
import { type KeyFault, expiryOf, findKeyFault, fingerprintOf, nameOf } from '../../trust/public-keys.js';
import { unlessDamaged } from '../integrity.js';

export interface ListedKey {
  fingerprint: string;
  name: string;
  /** In this machine's settings, and in the signers list. */
  pinned: boolean;
  listed: boolean;
  /** `unseen`: only its fingerprint is known, as it has signed nothing here. */
  status: 'valid' | 'unseen' | KeyFault['kind'];
  expires: string | null;
  subkeys: string[];
}

export interface KeyList {
  keys: ListedKey[];
  signersList: {
    sequence: number;
    published: string;
    expires: string | null;
    signer: string;
    lapsed: boolean;
  } | null;
}

export function listKeys(context: WorkstationContext): Promise<KeyList> {
  if (context.settings.general.gpg_disable)
    throw new UsageError('No key is trusted or needed while general.gpg_disable is true.');
  return withWorkstation(beforeFirstPush(context), async (workstation) => {
    // The pinned keys are worth listing before there is a store.
    await requireStore(context).catch((error: unknown) => {
      const { message, advice = '' } = expectedOrThrow(error);
      context.log.warn(`${message} ${advice}`);
    });
    // Statements bring their signers' keys.
    for (const channel of await workstation.channelNames()) await unlessDamaged(workstation.inspect(channel));
    const { list, replay, unusable } = await workstation.signersList(await workstation.findFleet());
    for (const fault of [replay, unusable]) if (fault) context.log.warn(fault.message);
    const listed = new Map(list?.list.keys.map(({ fingerprint, name }) => [fingerprint, name]));
    const keys: ListedKey[] = [];
    for (const fingerprint of new Set([...workstation.anchors.pinned, ...listed.keys()])) {
      const roles = {
        pinned: workstation.anchors.pinned.includes(fingerprint),
        listed: listed.has(fingerprint),
      };
      keys.push({
        fingerprint,
        name: listed.get(fingerprint) ?? '',
        ...roles,
        ...(await inspectKey(workstation, fingerprint)),
      });
    }
    if (list === undefined) return { keys, signersList: null };
    const { sequence, published, expires } = list.list;
    return {
      keys,
      signersList: { sequence, published, expires, signer: list.signer, lapsed: list.lapsed !== undefined },
    };
  });
}

const UNSEEN_NOTE =
  'An unseen key is trusted, but this machine knows only its fingerprint until it reads something that the key has signed.';

export function describeKeys({ keys, signersList }: KeyList): string {
  const rows = keys.flatMap(({ fingerprint, name, pinned, status, expires, subkeys }) => [
    [fingerprint, pinned ? 'pinned' : 'listed', status, expires ?? '-', name],
    ...subkeys.map((subkey) => [`  subkey ${subkey.slice(-16)}`]),
  ]);
  const table = [
    formatTable([['FINGERPRINT', 'TRUST', 'STATUS', 'EXPIRES', 'NAME'], ...rows]),
    ...(keys.some(({ status }) => status === 'unseen') ? [UNSEEN_NOTE] : []),
  ].join('\n');
  if (signersList === null) return `${table}\nThere is no signers list.`;
  const { published, signer, expires, lapsed } = signersList;
  const end = lapsed
    ? ' It has EXPIRED, or is dated in the future.'
    : expires === null
      ? ''
      : ` It expires on ${expires}.`;
  return `${table}\nThe signers list was signed by ${signer.slice(-16)} on ${published}.${end}`;
}

export async function inspectKey(
  workstation: Workstation,
  fingerprint: string,
): Promise<Pick<ListedKey, 'status' | 'expires' | 'subkeys'> & { name?: string }> {
  const { anchors, memory, now } = workstation.trustInputs();
  const inKeyring = hasGnupg() ? await exportKeys(workstation.context.settings, fingerprint) : [];
  const copies = [...inKeyring, ...(await rememberedCopies(memory, fingerprint)), ...anchors.keys].filter(
    (copy) => fingerprintOf(copy) === fingerprint,
  );
  const [key] = copies;
  if (key === undefined) return { status: 'unseen', expires: null, subkeys: [] };

  const expires = await expiryOf(key);
  const fault = await findKeyFault(key, undefined, now);
  const status = (await judgeWithCopies({ signingKey: fingerprint, fault }, copies, now))?.kind ?? 'valid';
  return {
    name: nameOf(key),
    status,
    expires: expires && formatTime(expires),
    subkeys: key.subkeys.map(fingerprintOf),
  };
}
