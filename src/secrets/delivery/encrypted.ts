// Which data files build.decrypt means.
import { PupistryError } from '../../basics/errors.js';
import type { Settings } from '../../settings/schema.js';
import type { EncryptedFile } from './environment-secrets.js';
import type { Keyring } from './keyring.js';

export type Encryption = 'eyaml' | 'sops';
type Decrypt = Settings['build']['decrypt'];

export function isDecrypting({ eyaml, sops }: Decrypt): boolean {
  return eyaml !== null || sops;
}

export function encryptionOf(_path: string, _content: Buffer, _decrypt: Decrypt): Encryption | undefined {
  return undefined;
}

export function decryptFile(path: string, _file: EncryptedFile, _keyring: Keyring): Promise<Buffer> {
  return Promise.reject(new PupistryError(`${path} cannot be decrypted.`));
}

export function standInFile(_path: string, { content }: EncryptedFile): Buffer {
  return content;
}
