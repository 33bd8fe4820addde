// Who can read what a command writes. Anyone who can push a branch can edit pupistry/operators, so it is always said.
import type { Logger } from '../../basics/log.js';
import { excerpt, plural, someOf } from '../../basics/text.js';
import { OPERATORS_FILE } from '../../format/data-package.js';
import type { Secret, SecretHeader } from '../../format/secret.js';
import type { Operator } from '../roster/operators.js';
import type { Earlier } from './folder.js';

export interface Access {
  recipient: string;
  keys: string[];
}

/** Part of what `--json` prints for each command that writes. */
export interface AccessChange {
  /** To whom each written file is encrypted. */
  recipients: string[];
  /** Of the secrets that existed. */
  gained: Access[];
  lost: Access[];
}

export function addAccess(list: Access[], recipient: string, key: string): void {
  const known = list.find((one) => one.recipient === recipient);
  if (known === undefined) list.push({ recipient, keys: [key] });
  else known.keys.push(key);
}

/** Those who are not operators, each with the formats whose present values git's history gives them. */
export function formerReaders(
  { header, kept }: Earlier,
  operators: readonly string[],
): Record<string, string[]> {
  const could = {
    ...header.former,
    ...Object.fromEntries(header.recipients.map((one) => [one, header.formats])),
  };
  return Object.fromEntries(
    Object.entries(could)
      .map(([recipient, formats]) => [recipient, formats.filter((format) => kept.includes(format))] as const)
      .filter(([recipient, formats]) => formats.length > 0 && !operators.includes(recipient)),
  );
}

export class AccessLedger {
  readonly recipients: string[];
  readonly change: AccessChange;
  #hasNewValue = false;

  constructor(private readonly operators: readonly Operator[]) {
    this.recipients = operators.map(({ text }) => text).sort();
    this.change = { recipients: this.recipients, gained: [], lost: [] };
  }

  formerReaders(earlier: Earlier | undefined): SecretHeader['former'] {
    const former = earlier === undefined ? {} : formerReaders(earlier, this.recipients);
    return Object.keys(former).length === 0 ? undefined : former;
  }

  record({ key, revision }: Secret, earlier: Earlier | undefined): void {
    // The file that a new value replaces may be a forgery that names an intruder, who then seems to gain nothing.
    this.#hasNewValue ||= revision !== earlier?.header.revision;
    const before = earlier?.header.recipients ?? this.recipients;
    for (const one of this.recipients) if (!before.includes(one)) addAccess(this.change.gained, one, key);
    for (const one of before) if (!this.recipients.includes(one)) addAccess(this.change.lost, one, key);
  }

  tell(log: Logger, dryRun: boolean): void {
    const { gained, lost } = this.change;
    const secrets = (keys: string[]): string => `${plural(keys.length, 'secret')}: ${someOf(keys, 5)}`;
    if (this.#hasNewValue) {
      log.info(`Encrypted to the ${plural(this.recipients.length, 'key')} in ${OPERATORS_FILE}:`);
      for (const recipient of this.recipients) log.info(`  ${this.label(recipient)}`);
    }
    for (const { recipient, keys } of lost)
      log.info(`${recipient} ${dryRun ? 'would lose' : 'loses'} access to ${secrets(keys)}`);
    for (const { recipient, keys } of gained)
      log.warn(`${this.label(recipient)} ${dryRun ? 'would gain' : 'gains'} access to ${secrets(keys)}`);
    if (gained.length > 0)
      log.warn(
        `Anyone who can push a branch can edit ${OPERATORS_FILE}, comments included. Commit only if you know whose each key is.`,
      );
  }

  /** The key comes first and whole, since a comment proves nothing. */
  private label(recipient: string): string {
    const comment = this.operators.find(({ text }) => text === recipient)?.comment ?? '';
    return comment === '' ? recipient : `${recipient} (${excerpt(comment, 60)})`;
  }
}
