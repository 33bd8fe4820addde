import { existsSync } from 'node:fs';
import { orError } from '../../basics/catching.js';
import { PupistryError, UsageError } from '../../basics/errors.js';
import { printable } from '../../basics/printable.js';
import { formatTable } from '../../basics/table.js';
import { excerpt } from '../../basics/text.js';
import { fingerprintSchema } from '../../format/names.js';
import type { ListedSigner } from '../../format/signers-list.js';
import { hexDigits } from '../../settings/values.js';
import { exportKeys, hasGnupg } from '../../trust/gnupg.js';
import { readKeyFile } from '../../trust/key-files.js';
import { describeKey, findKeyFault, fingerprintOf, nameOf } from '../../trust/public-keys.js';
import type { Workstation, WorkstationContext } from '../../workstation/workstation.js';
import { inspectKey } from './list.js';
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

/** `key` is a key file, the end of a listed fingerprint, or a name as `keys list` shows it. */
export function removeSigner(
  context: WorkstationContext,
  key: string,
  options: ListOptions,
): Promise<ListResult> {
  return changeSignersList(context, options, async (signers, workstation) => {
    const [meant, ...others] = await findMeant(workstation, signers, key);
    if (meant !== undefined && others.length > 0) {
      throw new UsageError(
        `Several keys match ${key}: ${[meant, ...others].map(describeListed).join(', ')}.`,
        {
          advice: 'Give one full fingerprint.',
        },
      );
    }
    const isPinned = workstation.anchors.pinned.includes(meant?.fingerprint ?? '');
    const unpin = 'Take it out of general.trusted_keys on every node and workstation.';
    const staying = signers.filter(({ fingerprint }) => fingerprint !== meant?.fingerprint);
    if (meant === undefined || staying.length === signers.length) {
      throw new UsageError(`${key} is ${isPinned ? 'pinned, and ' : ''}not in the signers list.`, {
        advice: isPinned
          ? unpin
          : 'See "pupistry keys list". If a removal was cut short, "pupistry keys renew" completes it.',
      });
    }
    context.log.info(`Removing ${describeListed(meant)}.`);
    if (isPinned) context.log.warn(`${key} is also pinned, so it can still sign. ${unpin}`);
    return staying;
  });
}

/** Every reading of the text counts, and none wins: a key's holder chooses its name, and could copy another's. */
async function findMeant(
  workstation: Workstation,
  signers: readonly ListedSigner[],
  text: string,
): Promise<ListedSigner[]> {
  const listed = new Map(signers.map(({ fingerprint, name }) => [fingerprint, name]));
  const fingerprints = [...new Set([...listed.keys(), ...workstation.anchors.pinned])];
  const digits = hexDigits(text);
  // Nothing may stand in the way of a whole fingerprint, which is how the others are told apart.
  if (fingerprints.includes(digits)) return [{ fingerprint: digits, name: listed.get(digits) ?? '' }];
  const file = existsSync(text) ? await orError(readKeyFile(text, 'KEY'), PupistryError) : [];
  const inFile = file instanceof Error ? [] : file.map(fingerprintOf);
  const meant: ListedSigner[] = [];
  for (const fingerprint of fingerprints) {
    const given = listed.get(fingerprint) ?? '';
    const { name = given } = await inspectKey(workstation, fingerprint);
    const endsSo = /^[0-9A-F]{8,}$/.test(digits) && fingerprint.endsWith(digits);
    if (endsSo || inFile.includes(fingerprint) || [name, given].some((each) => isCalled(each, text)))
      meant.push({ fingerprint, name });
  }
  if (meant.length === 0 && file instanceof Error) throw file;
  return meant;
}

/** By the whole of `Name <address>`, or either part of it. */
function isCalled(name: string, text: string): boolean {
  const plain = (each: string): string => printable(each).normalize().trim().toLowerCase();
  const parts = /^([^<]*)<([^>]*)>\s*$/.exec(name)?.slice(1) ?? [];
  return plain(text) !== '' && [name, ...parts].some((each) => plain(each) === plain(text));
}

function describeListed({ fingerprint, name }: ListedSigner): string {
  return name === '' ? fingerprint : `${fingerprint} (${excerpt(name)})`;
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
