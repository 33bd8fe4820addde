import { existsSync } from 'node:fs';
import { UsageError } from '../../basics/errors.js';
import { printable } from '../../basics/printable.js';
import { formatTable } from '../../basics/table.js';
import { fingerprintSchema } from '../../format/names.js';
import type { ListedSigner } from '../../format/signers-list.js';
import { hexDigits } from '../../settings/values.js';
import { exportKeys, hasGnupg } from '../../trust/gnupg.js';
import { readKeyFile } from '../../trust/key-files.js';
import { describeKey, findKeyFault, fingerprintOf, nameOf } from '../../trust/public-keys.js';
import type { WorkstationContext } from '../../workstation/workstation.js';
import { type ListOptions, type ListResult, changeSignersList } from './signers-list.js';

/** `key` is a public key file, or a full fingerprint. */
export async function addSigner(
  context: WorkstationContext,
  key: string,
  options: ListOptions,
): Promise<ListResult> {
  const added = await identify(context, key, context.now?.() ?? new Date());
  return changeSignersList(context, options, (signers) =>
    signers.some(({ fingerprint }) => fingerprint === added.fingerprint) ? undefined : [...signers, added],
  );
}

/** `key` is a key file, or the end of a listed fingerprint. */
export async function removeSigner(
  context: WorkstationContext,
  key: string,
  options: ListOptions,
): Promise<ListResult> {
  const digits = existsSync(key) ? (await readKeyFile(key, 'KEY')).map(fingerprintOf) : [hexDigits(key)];
  if (!digits.every((each) => /^[0-9A-F]{8,64}$/.test(each))) throw notAKey(key);
  const isMeant = (fingerprint: string): boolean => digits.some((each) => fingerprint.endsWith(each));
  return changeSignersList(context, options, (signers, { anchors }) => {
    const matches = signers.filter(({ fingerprint }) => isMeant(fingerprint));
    const unpin = 'Take it out of general.trusted_keys on every node and workstation.';
    if (matches.length > 1)
      throw new UsageError(`Several signers match ${key}.`, { advice: 'Give one full fingerprint.' });
    if (matches.length === 0) {
      const pinned = anchors.pinned.some(isMeant);
      throw new UsageError(`${key} is ${pinned ? 'pinned, and ' : ''}not in the signers list.`, {
        advice: pinned
          ? unpin
          : 'See "pupistry keys list". If a removal was cut short, "pupistry keys renew" completes it.',
      });
    }
    if (anchors.pinned.some(isMeant))
      context.log.warn(`${key} is also pinned, so it can still sign. ${unpin}`);
    return signers.filter((signer) => !matches.includes(signer));
  });
}

export function renewSigners(context: WorkstationContext, options: ListOptions): Promise<ListResult> {
  return changeSignersList(context, options, (signers) => [...signers]);
}

export function describeListResult({ changed, signers, expires, refused }: ListResult): string {
  const rows = signers.map(({ fingerprint, name }) => [fingerprint, name]);
  return [
    `The signers list ${changed ? 'now' : 'already'} has${rows.length === 0 ? ' nobody: only pinned keys may sign.' : ':'}`,
    ...(rows.length === 0 ? [] : [formatTable(rows, '  ')]),
    ...(expires === null ? [] : [`It expires on ${expires}.`]),
    ...refused.map(({ channel, error }) => printable(`Nodes refuse channel ${channel}: ${error}`)),
  ].join('\n');
}

async function identify({ settings }: WorkstationContext, key: string, now: Date): Promise<ListedSigner> {
  const isFile = existsSync(key);
  if (!isFile && !fingerprintSchema.safeParse(hexDigits(key)).success) throw notAKey(key);
  const [found, ...others] = isFile
    ? await readKeyFile(key, 'KEY')
    : hasGnupg()
      ? await exportKeys(settings, hexDigits(key))
      : [];
  // Its statements will bring the key itself.
  if (found === undefined) return { fingerprint: hexDigits(key), name: '' };
  if (others.length > 0)
    throw new UsageError(`${key} holds several keys.`, { advice: 'Add them one at a time.' });
  const fault = await findKeyFault(found, undefined, now);
  if (fault !== undefined) throw new UsageError(`Will not add ${describeKey(found)}: ${fault.reason}.`);
  return { fingerprint: fingerprintOf(found), name: nameOf(found) };
}

function notAKey(key: string): UsageError {
  return new UsageError(`${key} is neither a key file nor a full fingerprint.`, {
    advice:
      'Ask its holder for the output of "gpg --armor --export", or the .pub.asc file of "pupistry keys generate".',
  });
}
