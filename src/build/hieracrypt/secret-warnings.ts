import { excerpt, plural, someOf } from '../../basics/text.js';
import { NEWER_MARKER, OPERATORS_FILE, inEnrolmentDirectory } from '../../format/data-package.js';
import type { DataAccess } from '../../hieracrypt/access.js';
import type { ControlFiles } from '../../hieracrypt/readers.js';
import { type Encryption, encryptionOf, isDecrypted } from '../../secrets/decrypt/files.js';
import type { EnvironmentSecrets, Share } from '../../secrets/delivery/environment-secrets.js';
import { needsRekey } from '../../secrets/file.js';
import { placeText } from '../../secrets/needs/data-file.js';
import type { Settings } from '../../settings/schema.js';
import { parseOperatorKeys } from '../roster/operators.js';
import { LARGEST_ROSTER_SOURCE } from '../roster/sources.js';
import type { Protection } from './protect.js';

const NAMED = 5;
const PLAIN_BACKEND = /^(yaml|json)(_data)?$/;

export async function secretWarnings(
  control: ControlFiles,
  secrets: EnvironmentSecrets,
  shares: readonly Share[],
): Promise<string[]> {
  const { tree, grants } = secrets.access;
  const file = tree.findFile(OPERATORS_FILE);
  const contents = await control.read(file === undefined ? [] : [file], LARGEST_ROSTER_SOURCE);
  const operators = contents.flatMap(parseOperatorKeys).map(({ text }) => text);
  const stale = [...secrets.stored]
    .filter(([, { header }]) => needsRekey(header, operators))
    .map(([key]) => excerpt(key));
  // With node files in pupistry/, the roster has said so.
  const lacksMarker =
    secrets.stored.size > 0 &&
    !control.items.some(({ path }) => path === NEWER_MARKER) &&
    !grants.some((grant) => inEnrolmentDirectory(grant.file));
  const given = new Set(shares.flatMap(({ needs }) => needs.map(({ name }) => name)));
  const ungranted = secrets.inModules.filter(({ name }) => !given.has(name));
  return [
    stale.length > 0 &&
      `${plural(stale.length, 'secret is', 'secrets are')} encrypted to others than ${OPERATORS_FILE} lists: ${someOf(stale, NAMED)}. Run "pupistry secrets rekey".`,
    lacksMarker &&
      `${NEWER_MARKER} is missing, so a Pupistry before 3.3.0 would build this branch with empty passwords. Commit a file of that name with any text, as "pupistry secrets" writes.`,
    ungranted.length > 0 &&
      `A module's own data names secrets that no node gets, so Puppet fails where it looks them up: ${someOf(ungranted.map(placeText), NAMED)}. List them in pupistry::secrets.`,
  ].filter((warning) => warning !== false);
}

/** Who opens the eyaml and sops files that nodes read. If nobody does, Hiera takes ciphertext for the value, and Puppet succeeds. */
export function surveyCiphertext(
  { levels, grants }: DataAccess,
  data: ReadonlyMap<string, Buffer>,
  settings: Settings,
): Pick<Protection, 'decryptedBy' | 'warnings'> {
  const decrypting = levels.filter(({ backend }) => !PLAIN_BACKEND.test(backend)).map(({ name }) => name);
  const read = grants.flatMap(({ files }) => files);
  const plain = new Set(read.filter(({ level }) => !decrypting.includes(level)).map(({ source }) => source));
  const left: Record<Encryption, string[]> = { eyaml: [], sops: [] };
  let decryptedBy: Protection['decryptedBy'];
  for (const path of new Set(read.map(({ source }) => source))) {
    const content = data.get(path);
    const encryption = content && encryptionOf(content);
    if (encryption === undefined) continue;
    const byBuild = isDecrypted(settings, encryption);
    if (!byBuild && plain.has(path)) left[encryption].push(excerpt(path));
    const otherwise = left[encryption].length > 0 ? 'nobody' : 'backend';
    decryptedBy = { ...decryptedBy, [encryption]: byBuild ? 'build' : otherwise };
  }
  const warnings = Object.entries(left)
    .filter(([, paths]) => paths.length > 0)
    .map(
      ([encryption, paths]) =>
        `build.decrypt.${encryption} is not set, and no Hiera backend decrypts ${someOf(paths, NAMED)}, so nodes would take ciphertext for the values.`,
    );
  return { decryptedBy, warnings };
}
