// "secrets list": what the headers and the data say. Nothing is decrypted.
import { expectedOrThrow } from '../../basics/errors.js';
import { groupBy } from '../../basics/group-by.js';
import { formatTable } from '../../basics/table.js';
import { compareBytes, plural, someOf } from '../../basics/text.js';
import { type Reader, readerLabel } from '../../format/data-package.js';
import { type SecretHeader, secretPath } from '../../format/secret.js';
import { needsRekey } from '../../secrets/file.js';
import { canGive } from '../../secrets/formats/names.js';
import { formerReaders } from './access.js';
import type { SecretsFolder } from './folder.js';
import { isExpired } from './generate.js';
import { type Want, readWants } from './wants.js';

/** What `pupistry secrets list --json` prints for each. These keys are promised. */
export interface ListedSecret {
  key: string;
  /** From the root of the control repo. Null when there is none yet. */
  file: string | null;
  formats: string[];
  readers: (Reader & { formats: string[] })[];
  unused: boolean;
  /** The formats that the data names, and that it cannot give. */
  missing: string[];
  needsRekey: boolean;
  /** The keys of former operators who can read a present value in git's history. */
  formerOperators: string[];
  expires: string | null;
  expired: boolean;
  /** Why its file cannot be read. */
  error: string | null;
}

export async function listSecrets(
  folder: SecretsFolder,
  environment: string | undefined,
): Promise<{ secrets: ListedSecret[] }> {
  const all = await readWants(folder, environment);
  const operators = (await folder.operators()).map(({ text }) => text);
  const keys = [...new Set([...folder.keys, ...all.keys()])].sort(compareBytes);
  const secrets = keys.map((key): ListedSecret => {
    const wants = all.get(key) ?? [];
    let header: SecretHeader | undefined;
    let error: string | null = null;
    try {
      if (folder.has(key)) header = folder.header(key);
    } catch (failure) {
      error = expectedOrThrow(failure).message;
      folder.context.log.error(error);
    }
    const formats = header?.formats ?? [];
    return {
      key,
      file: folder.has(key) ? secretPath(key) : null,
      formats,
      readers: [...groupBy(wants, ({ reader }) => readerLabel(reader)).values()].map((own) => ({
        ...(own[0] as Want).reader,
        formats: formatsOf(own),
      })),
      unused: wants.length === 0,
      missing: error === null ? formatsOf(wants).filter((format) => !canGive(formats, format)) : [],
      needsRekey: header !== undefined && needsRekey(header, operators),
      formerOperators:
        header === undefined ? [] : Object.keys(formerReaders({ header, kept: formats }, operators)),
      expires: header?.expires ?? null,
      expired: isExpired(header),
      error,
    };
  });
  return { secrets };
}

function formatsOf(wants: readonly Want[]): string[] {
  return [...new Set(wants.map(({ format }) => format))].sort();
}

const STATES: [state: string, holds: (secret: ListedSecret) => boolean, advice: string][] = [
  ['damaged', ({ error }) => error !== null, 'restore the file from git'],
  ['missing', ({ missing }) => missing.length > 0, 'run "pupistry secrets generate"'],
  ['needs rekey', (secret) => secret.needsRekey, 'run "pupistry secrets rekey"'],
  [
    'known to a leaver',
    ({ formerOperators }) => formerOperators.length > 0,
    'rotate with "pupistry secrets reset KEY" or "set KEY --force"',
  ],
  ['expired', ({ expired }) => expired, 'rotate with "pupistry secrets reset KEY" or "set KEY --force"'],
  [
    'unused',
    ({ unused }) => unused,
    'no enrolled node\'s data names it, and "pupistry secrets delete KEY" removes it',
  ],
];

export function describeSecrets({ secrets }: { secrets: ListedSecret[] }): string {
  if (secrets.length === 0) return 'There are no secrets, and the data of no enrolled node names one.';
  const rows = secrets.map((secret) => {
    const states = STATES.filter(([, holds]) => holds(secret)).map(([state]) => state);
    const readers = [...groupBy(secret.readers, ({ formats }) => formats.join(', '))].map(
      ([formats, some]) =>
        `${formats}: ${someOf(
          some.map(({ kind, name }) => (kind === 'group' ? `group ${name}` : name)),
          5,
        )}`,
    );
    return [
      secret.key,
      secret.formats.join(', ') || '-',
      states.join(', ') || 'ok',
      readers.join('; ') || '-',
    ];
  });
  const notes = STATES.flatMap(([state, holds, advice]) => {
    const count = secrets.filter(holds).length;
    return count === 0 ? [] : [`${plural(count, 'secret')} marked "${state}": ${advice}.`];
  });
  return [formatTable([['KEY', 'HOLDS', 'STATE', 'GOES TO'], ...rows]), notes.join('\n')]
    .join('\n\n')
    .trimEnd();
}
