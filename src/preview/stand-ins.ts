// A preview runs a branch's code and prints what it finds, so it never decrypts, whatever keys this machine has.
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { parse } from 'yaml';
import { type TreeEntries, discard } from '../artifact/tree-entry.js';
import { sha256 } from '../basics/digest.js';
import { PupistryError } from '../basics/errors.js';
import { standInFile } from '../secrets/decrypt/files.js';
import type { EnvironmentSecrets } from '../secrets/delivery/environment-secrets.js';
import { TOKEN_NAME } from '../secrets/needs/tokens.js';
import { privatePartOf } from '../secrets/stand-in.js';
import { sensitiveSecrets } from './mask.js';
import { Secrets, createMasker } from './masker.js';
import { choiceOf } from './node-grant.js';
import type { PreviewNode } from './nodes.js';

/** For a value of eyaml's or sops's: `standInText`, and the placeholder of templates/preview/compile/eyaml.rb. */
const FOR_ENCRYPTED = /STANDIN[0-9a-f]{17}|EYAML_[0-9a-f]{24}/;

export async function* withStandInFiles(entries: TreeEntries, secrets: EnvironmentSecrets): TreeEntries {
  for await (const entry of entries) {
    const file = secrets.encrypted.get(entry.path);
    if (file === undefined || entry.type !== 'file') yield entry;
    else {
      await discard(entry);
      const content = standInFile(file.content, entry.path, file.encryption);
      yield { ...entry, size: content.length, content };
    }
  }
}

/** Hiera looks only into a file that is there. Each job then reads its own in its place. */
export async function markSecretsFile(
  directory: string,
  { path, stored }: EnvironmentSecrets,
): Promise<void> {
  if (path === undefined) return;
  // So that two trees differ when a secret does.
  const revisions = sha256(JSON.stringify([...stored].map(([key, { header }]) => [key, header.revision])));
  await mkdir(dirname(join(directory, path)), { recursive: true, mode: 0o700 });
  await writeFile(join(directory, path), `{} # ${revisions}\n`, { flag: 'wx', mode: 0o600 });
}

/** The node's pupistry-secrets.yaml, with the names that it would really have. */
export function standInsFor(secrets: EnvironmentSecrets, node: PreviewNode): Buffer {
  const { grant, chosen } = choiceOf(secrets.access, node);
  try {
    return secrets.standInText(chosen ?? grant);
  } catch (error) {
    if (error instanceof PupistryError) return secrets.standInText(grant);
    throw error;
  }
}

/** Tells whether a text from this node's catalog would really hold a secret. */
export function secretFinder(
  secrets: EnvironmentSecrets | undefined,
  node: PreviewNode,
): (text: string) => boolean {
  const own =
    secrets?.path === undefined ? {} : (parse(String(standInsFor(secrets, node))) as Record<string, string>);
  const parts = Object.entries(own).flatMap(
    ([name, value]) => privatePartOf(TOKEN_NAME.exec(name)?.[2] ?? '', value) ?? [],
  );
  const mask = createMasker(new Secrets(sensitiveSecrets(parts)));
  return (text) => FOR_ENCRYPTED.test(text) || mask(text) !== text;
}
