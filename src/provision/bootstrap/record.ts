// Whether to believe the store's record of bootstrap files.
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { RefusedError } from '../../basics/errors.js';
import { readFileIfExists, writeFileAtomic } from '../../basics/files.js';
import { excerpt } from '../../basics/text.js';
import {
  type BootstrapRecord,
  RECORD_NAME,
  parseBootstrapRecord,
  parseRecordFile,
} from '../../format/bootstrap-record.js';
import { isReplaceable } from '../../format/versioned.js';
import { verifySigned } from '../../trust/authority.js';
import { fingerprintOf } from '../../trust/public-keys.js';
import { type Sequenced, isReplay } from '../../trust/sequence.js';
import { claimedKey } from '../../trust/signed-text.js';
import { memoryFile } from '../../workstation/memory.js';
import type { Workstation } from '../../workstation/workstation.js';

const PUBLISH_AGAIN = 'Have a trusted signer run "pupistry bootstrap --publish".';

/** Verifies a record, refuses one older than this workstation has seen, and remembers it. */
export async function acceptRecord(workstation: Workstation, bytes: Buffer): Promise<BootstrapRecord> {
  const record = await verifyRecord(workstation, bytes);
  const seen = await rememberedRecord(workstation);
  if (seen !== undefined && isReplay(sequenced(record), sequenced(seen))) {
    throw new RefusedError(
      `The store offers the bootstrap files of ${record.published}, but this machine has seen those of ${seen.published}.`,
      { advice: `An old record was put back. ${PUBLISH_AGAIN}` },
    );
  }
  if (record.sequence === seen?.sequence) return record;
  const file = rememberedFile(workstation);
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  await writeFileAtomic(file, bytes, { mode: 0o600 });
  return record;
}

/** The newest record accepted here. It stops counting when its signer loses our trust. */
export async function rememberedRecord(workstation: Workstation): Promise<BootstrapRecord | undefined> {
  const bytes = await readFileIfExists(rememberedFile(workstation));
  if (bytes === undefined) return undefined;
  return verifyRecord(workstation, bytes).catch((error: unknown) => {
    if (isReplaceable(error)) return undefined;
    throw error;
  });
}

/** Records are compared as we read them, so keys that we do not know make no difference. */
function sequenced(record: BootstrapRecord): Sequenced {
  return { sequence: record.sequence, content: JSON.stringify(record) };
}

function rememberedFile({ context, store }: Workstation): string {
  return memoryFile(context.settings, store.location).replace(/\.json$/, '.bootstrap.json');
}

async function verifyRecord(workstation: Workstation, bytes: Buffer): Promise<BootstrapRecord> {
  const fleet = await workstation.findFleet();
  const record = await authenticate(workstation, bytes, fleet);
  if (record.fleet === fleet) return record;
  throw new RefusedError(
    `The bootstrap files are for fleet "${excerpt(record.fleet)}", not "${excerpt(fleet)}".`,
    {
      advice: PUBLISH_AGAIN,
    },
  );
}

async function authenticate(
  workstation: Workstation,
  bytes: Buffer,
  fleet: string,
): Promise<BootstrapRecord> {
  const signed = parseRecordFile(bytes);
  const { anchors } = workstation;
  if (anchors.unsigned) return parseBootstrapRecord(signed.text);
  if (signed.signature === null) {
    throw new RefusedError(`There is no signature on ${RECORD_NAME}.`, { advice: PUBLISH_AGAIN });
  }
  // A pinned key's record costs no request for the list, and stands even when that cannot be read.
  const isPinned = anchors.pinned.includes(fingerprintOf(await claimedKey(signed, RECORD_NAME)));
  const list = isPinned ? undefined : (await workstation.signersList(fleet)).list;
  const text = { signed, what: RECORD_NAME, parse: parseBootstrapRecord };
  return (await verifySigned(text, { ...workstation.trustInputs(), list, advise: () => PUBLISH_AGAIN }))
    .document;
}
