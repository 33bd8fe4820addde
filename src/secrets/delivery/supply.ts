// A node's share in clear. It is held in memory, for the caller to encrypt or send.
import { PupistryError, inContext } from '../../basics/errors.js';
import { memo } from '../../basics/tasks.js';
import { excerpt } from '../../basics/text.js';
import type { Secret } from '../../format/secret.js';
import { openSecret } from '../file.js';
import { checkFormat } from '../formats/names.js';
import { valueOptions } from '../formats/options.js';
import { faultAt, mayMentionSecrets, misreadIn, placeText, readDataFile } from '../needs/data-file.js';
import type { Need } from '../needs/needs.js';
import { valueOf } from '../value.js';
import { secretsText } from './data-text.js';
import type { EncryptedFile, EnvironmentSecrets, Share, StoredSecret } from './environment-secrets.js';
import type { Keyring } from './keyring.js';

/** Opens each file once, and works each hash out once. */
export class Supplier {
  readonly #secrets = memo<Promise<Secret>>();
  readonly #values = memo<Promise<string>>();
  readonly #files = memo<Promise<Buffer>>();

  constructor(
    private readonly secrets: EnvironmentSecrets,
    /** Undefined if no share needs a key. */
    private readonly keyring: Keyring | undefined,
  ) {}

  /** The files to add to a node's own, or to put in their place, by path. */
  async filesOf({ needs, barred, encrypted }: Share): Promise<Map<string, Buffer>> {
    const files = new Map<string, Buffer>();
    for (const { path, source } of encrypted) files.set(path, await this.decrypted(source));
    const values = new Map<string, string>();
    for (const need of needs) values.set(need.name, await this.value(need));
    const { path } = this.secrets;
    if (path !== undefined && values.size + barred.length > 0) files.set(path, secretsText(values, barred));
    return files;
  }

  /** Shows that the keys open all of a share, and that none of it is damaged. */
  async open({ needs, encrypted }: Share): Promise<void> {
    for (const need of needs) await this.secret(need);
    for (const { source } of encrypted) await this.decrypted(source);
  }

  private get keys(): Keyring {
    if (this.keyring === undefined) throw new RangeError('A share needs a key');
    return this.keyring;
  }

  private secret(need: Need): Promise<Secret> {
    const { content } = this.secrets.stored.get(need.key) as StoredSecret;
    return this.#secrets(need.key, () =>
      inContext(placeText(need), openSecret(content, need.key, this.keys.identity)),
    );
  }

  private async value(need: Need): Promise<string> {
    const { key, format, options } = need;
    const id = JSON.stringify([key, format, valueOptions(checkFormat(format), options)]);
    const secret = await this.secret(need);
    const value = await this.#values(id, () => inContext(placeText(need), valueOf(secret, format, options)));
    if (!need.interpolated || value.lastIndexOf('}') < value.indexOf('%{') || !value.includes('%{'))
      return value;
    throw faultAt(
      need,
      `secret ${excerpt(key)} holds "%{", which Hiera would interpolate again after lookup() or hiera().`,
      'Ask for it with alias(), as the whole value of a key that no other key looks up, or change it with "pupistry secrets set KEY --force".',
    );
  }

  private decrypted(path: string): Promise<Buffer> {
    return this.#files(path, async () => {
      const file = this.secrets.encrypted.get(path) as EncryptedFile;
      const clear = await this.keys.files.decrypt(file.content, path, file.encryption);
      if (this.secrets.path !== undefined && mayMentionSecrets(clear))
        refuseHiddenTokens(path, file.content, clear);
      return clear;
    });
  }
}

/** A build without keys must be able to tell who needs what. The message quotes nothing that was encrypted. */
function refuseHiddenTokens(path: string, sealed: Buffer, clear: Buffer): void {
  const seen = new Set(readDataFile(path, sealed).requests.map(({ name }) => name));
  const opened = readDataFile(path, clear);
  const hidden = opened.requests.find(({ name }) => !seen.has(name));
  const advice = 'Move that key to a file that is not encrypted.';
  if (hidden !== undefined) throw faultAt(hidden, 'it names a secret inside an encrypted value.', advice);
  if (misreadIn([opened]) !== undefined)
    throw new PupistryError(`${excerpt(path)}: once decrypted, it has a token that Hiera would misread.`, {
      advice,
    });
}
