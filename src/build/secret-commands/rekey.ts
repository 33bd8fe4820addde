// "secrets rekey": encrypt every secret to those who are operators now.
import { UsageError } from '../../basics/errors.js';
import { printable } from '../../basics/printable.js';
import { plural } from '../../basics/text.js';
import { OPERATORS_FILE } from '../../format/data-package.js';
import { needsRekey } from '../../secrets/file.js';
import { hasEncryptedFiles } from '../../secrets/needs/checkout.js';
import { recipientsOf } from '../../secrets/stanzas.js';
import { type Access, addAccess, formerReaders } from './access.js';
import type { SecretsFolder } from './folder.js';
import { type Outcome, type Problem, type Written, problemOf, writtenOf } from './outcome.js';

export interface Rekeyed extends Outcome {
  dryRun: boolean;
  /** Each former operator, with the secrets that have not been rotated since. */
  toRotate: Access[];
}

export async function rekeySecrets(folder: SecretsFolder, dryRun: boolean): Promise<Rekeyed> {
  const { log, settings } = folder.context;
  const [written, problems, toRotate]: [Written[], Problem[], Access[]] = [[], [], []];
  const ours = recipientsOf(await folder.identity());
  const access = await folder.change(
    async (write, operators) => {
      for (const key of folder.keys) {
        try {
          const header = folder.header(key);
          const earlier = { header, kept: header.formats };
          // From the header, so that a run after one that was killed lists them all.
          for (const leaver of Object.keys(formerReaders(earlier, operators)))
            addAccess(toRotate, leaver, key);
          if (!needsRekey(header, operators)) continue;
          const secret = await folder.decrypt(key);
          await write(secret, earlier);
          written.push(writtenOf(secret));
        } catch (error) {
          if (error instanceof UsageError) throw error;
          problems.push(problemOf(log, key, error));
        }
      }
    },
    { dryRun },
  );
  if (written.length > 0 && !ours.some((one) => access.recipients.includes(one)))
    log.warn(`build.identity is not in ${OPERATORS_FILE}, so it cannot open the new files.`);
  const { eyaml, sops } = settings.build.decrypt;
  // A checkout that cannot be searched may have some.
  if (eyaml !== null || sops || (await hasEncryptedFiles(folder.root).catch(() => true)))
    log.warn(
      'This leaves eyaml and sops files as they are, so someone who has left may still decrypt them: see "When someone leaves" in docs/secrets.md.',
    );
  return { written, problems, ...access, dryRun, toRotate };
}

export function describeRekey({ written, problems, recipients, dryRun, toRotate }: Rekeyed): string {
  const operators = `the ${plural(recipients.length, 'key')} in ${OPERATORS_FILE}`;
  const lines: string[] = [];
  if (written.length > 0)
    lines.push(
      `${dryRun ? 'Would encrypt' : 'Encrypted'} ${plural(written.length, 'secret')} to ${operators}. No value changes.`,
    );
  if (problems.length > 0) lines.push(`${plural(problems.length, 'secret')} could not be encrypted again.`);
  if (lines.length === 0) lines.push(`Every secret is already encrypted to ${operators}.`);
  for (const { recipient, keys } of toRotate)
    lines.push(
      '',
      `${recipient} can still read these in git's history:`,
      ...keys.map((key) => `  ${printable(key)}`),
    );
  if (toRotate.length > 0)
    lines.push(
      '',
      'Rotate each: "pupistry secrets reset KEY" if it was generated, or else "pupistry secrets set KEY --force".',
    );
  return lines.join('\n');
}
