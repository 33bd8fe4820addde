// The secrets of the checkout that a command is run in.
import { closeSync, existsSync, fstatSync, openSync, readFileSync } from 'node:fs';
import { lstat, mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { readSmallFile } from '../../basics/bounded-read.js';
import { PupistryError, UsageError, withContext } from '../../basics/errors.js';
import { TEMPORARY_MARK, unlessAbsent, writeFileAtomic } from '../../basics/files.js';
import { waitForLock } from '../../basics/lock.js';
import { didYouMean } from '../../basics/suggest.js';
import { compareBytes, excerpt } from '../../basics/text.js';
import { formatBytes } from '../../basics/units.js';
import { OPERATORS_FILE, SECRETS_DIRECTORY } from '../../format/data-package.js';
import { SECRET_LIMITS, type Secret, type SecretHeader, keyOfPath, secretPath } from '../../format/secret.js';
import { type Identity, openSecret, readHeader, sealSecret } from '../../secrets/file.js';
import type { Context } from '../../settings/context.js';
import { readOperatorKeys } from '../../workstation/operator-keys.js';
import { type Checkout, openCheckout } from '../nodes/checkout.js';
import { usesHieracrypt, writeNewerMarker } from '../nodes/newer-marker.js';
import { type Operator, parseOperatorKeys } from '../roster/operators.js';
import { type AccessChange, AccessLedger } from './access.js';

const LOCK_SECONDS = 60;

/** A secret that is written again, and the formats whose values stay as they were. */
export interface Earlier {
  header: SecretHeader;
  kept: readonly string[];
}

export type Write = (secret: Secret, earlier?: Earlier) => Promise<void>;

export class SecretsFolder {
  #keys = new Set<string>();
  #identity: Promise<Identity> | undefined;

  private constructor(
    readonly context: Context,
    private readonly checkout: Checkout,
  ) {}

  static async open(context: Context, directory: string): Promise<SecretsFolder> {
    const folder = new SecretsFolder(context, await openCheckout(directory));
    for (const name of await folder.scan())
      context.log.warn(
        `${SECRETS_DIRECTORY}/${excerpt(name)} is passed over, since no key's file has that name.`,
      );
    return folder;
  }

  get root(): string {
    return this.checkout.root;
  }

  /** Sorted. */
  get keys(): string[] {
    return [...this.#keys].sort(compareBytes);
  }

  has(key: string): boolean {
    return this.#keys.has(key);
  }

  /** For a key that the user names. */
  require(key: string): void {
    if (this.has(key)) return;
    throw new PupistryError(`There is no secret "${excerpt(key, 80)}".`, {
      advice: didYouMean(key, this.#keys) ?? '"pupistry secrets list" shows those that there are.',
    });
  }

  header(key: string): SecretHeader {
    try {
      return readHeader(this.read(key));
    } catch (error) {
      throw withContext(secretPath(key), error);
    }
  }

  async hasIdentity(): Promise<boolean> {
    return (await this.identity()).length > 0;
  }

  identity(): Promise<Identity> {
    return (this.#identity ??= readOperatorKeys(this.context));
  }

  async decrypt(key: string): Promise<Secret> {
    if (await this.hasIdentity()) return openSecret(this.read(key), key, await this.identity());
    throw new UsageError(`${secretPath(key)} must be decrypted for this, and build.identity is not set.`, {
      advice: `Set it to the file of a private key whose public half is in ${OPERATORS_FILE}.`,
    });
  }

  /** None when the file is missing. */
  async operators(): Promise<Operator[]> {
    const file = join(this.root, OPERATORS_FILE);
    return existsSync(file) ? parseOperatorKeys(await readSmallFile(file)) : [];
  }

  async requireOperators(): Promise<Operator[]> {
    const operators = await this.operators();
    if (operators.length > 0) return operators;
    throw new UsageError(
      `${join(this.root, OPERATORS_FILE)} is missing or names nobody, so no one could read a secret.`,
      {
        advice: 'Put your public key in it: the line of an id_ed25519.pub, or an age1... recipient.',
      },
    );
  }

  /** Lends the one way to write. Whatever happens, it then says who gained and lost access. */
  async change(
    work: (write: Write, operators: string[]) => Promise<void>,
    { dryRun = false } = {},
  ): Promise<AccessChange> {
    const { log, settings } = this.context;
    const operators = await this.requireOperators();
    const ledger = new AccessLedger(operators);
    const write: Write = async (secret, earlier) => {
      const { key } = secret;
      if (!this.has(key) && this.#keys.size >= SECRET_LIMITS.files) throw tooMany();
      const file = await sealSecret(secret, ledger.recipients, ledger.formerReaders(earlier));
      if (!dryRun) {
        if (settings.build.hieracrypt || usesHieracrypt(this.checkout))
          await writeNewerMarker(log, this.root);
        await mkdir(join(this.root, SECRETS_DIRECTORY), { recursive: true });
        await writeFileAtomic(join(this.root, secretPath(key)), file);
      }
      this.#keys.add(key);
      ledger.record(secret, earlier);
    };
    // A file that must be there anyway, so that the lock leaves nothing in the checkout.
    const lock = await waitForLock(join(this.root, OPERATORS_FILE), { timeoutSeconds: LOCK_SECONDS });
    if (lock === undefined)
      throw new PupistryError('Another "pupistry secrets" is still at work in this checkout.');
    try {
      await this.scan({ sweep: !dryRun });
      await work(write, ledger.recipients);
      return ledger.change;
    } finally {
      ledger.tell(log, dryRun);
      await lock.release();
    }
  }

  async remove(key: string): Promise<void> {
    await rm(join(this.root, secretPath(key)));
    this.#keys.delete(key);
  }

  private read(key: string): Buffer {
    const descriptor = openSync(join(this.root, secretPath(key)), 'r');
    try {
      if (fstatSync(descriptor).size <= SECRET_LIMITS.fileBytes) return readFileSync(descriptor);
      throw new PupistryError(`the file of ${key} is larger than ${formatBytes(SECRET_LIMITS.fileBytes)}.`);
    } finally {
      closeSync(descriptor);
    }
  }

  /** Returns the names of age files that belong to no key. `sweep` removes what a killed command left. */
  private async scan({ sweep = false } = {}): Promise<string[]> {
    const directory = join(this.root, SECRETS_DIRECTORY);
    const status = await unlessAbsent(lstat(directory));
    if (status?.isDirectory() === false)
      throw new PupistryError(`${directory} must be a directory, and not a file or a link.`, {
        advice: 'Move it away.',
      });
    const strays: string[] = [];
    this.#keys = new Set();
    for (const entry of status === undefined ? [] : await readdir(directory, { withFileTypes: true })) {
      const path = `${SECRETS_DIRECTORY}/${entry.name}`;
      const key = keyOfPath(path);
      if (key !== undefined && !entry.isFile())
        throw new PupistryError(`${path} must be a file, and not a directory or a link.`, {
          advice: 'Move it away.',
        });
      if (key !== undefined) this.#keys.add(key);
      else if (entry.name.endsWith('.age')) strays.push(entry.name);
      else if (sweep && entry.name.includes(TEMPORARY_MARK)) await rm(join(this.root, path), { force: true });
    }
    if (this.#keys.size > SECRET_LIMITS.files) throw tooMany();
    return strays;
  }
}

function tooMany(): PupistryError {
  return new PupistryError(`${SECRETS_DIRECTORY} may hold at most ${SECRET_LIMITS.files} secrets.`, {
    advice: 'Delete those that nothing uses.',
  });
}
