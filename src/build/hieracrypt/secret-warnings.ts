import { excerpt, plural, someOf } from '../../basics/text.js';
import { NEWER_MARKER, inEnrolmentDirectory } from '../../format/data-package.js';
import { OPERATORS_FILE } from '../../format/roster.js';
import type { ControlFiles } from '../../hieracrypt/readers.js';
import type { EnvironmentSecrets, Share } from '../../secrets/delivery/environment-secrets.js';
import { needsRekey } from '../../secrets/file.js';
import { placeText } from '../../secrets/needs/data-file.js';
import { parseOperatorKeys } from '../roster/operators.js';
import { LARGEST_ROSTER_SOURCE } from '../roster/sources.js';

const NAMED = 5;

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
