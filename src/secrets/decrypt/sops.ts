// Decrypting with the sops program. Its messages can quote values and their digest, so none is passed on.
import { PupistryError } from '../../basics/errors.js';
import { type ProgramResult, runProgram } from '../../basics/program.js';
import { excerpt } from '../../basics/text.js';
import { RESTORE, SopsFile } from './sops-file.js';
import { type Identity, type SopsAccess, accessTo } from './sops-keys.js';
import { Source, type Value, quoted } from './source.js';

/** The first to read its standard input, and SSH keys. */
export const OLDEST_SOPS = '3.10.0';
export const INSTALL_SOPS = `Install sops ${OLDEST_SOPS} or later, as build.decrypt.sops needs.`;
const EXIT = { badValue: 25, badMac: 51, noKey: 128 };

export async function decryptSops(content: Uint8Array, name: string, identity: Identity): Promise<Buffer> {
  const file = new SopsFile(content, name);
  const access = await accessTo(file, identity);
  const { exitCode, stdout } = await runOn(file, access);
  if (exitCode === 0) return file.format === 'json' ? stdout : forRuby(stdout, name);
  const { source, macOffset, metadataPlace } = file;
  if (exitCode === EXIT.noKey)
    throw source.fault(
      metadataPlace.start,
      'sops cannot open this file with the key in build.identity',
      RESTORE,
    );
  const damaged = exitCode === EXIT.badValue ? await findDamaged(file, access) : undefined;
  if (damaged !== undefined)
    throw source.fault(damaged.start, 'this value is damaged, or was added or moved without sops', RESTORE);
  if (exitCode === EXIT.badMac || exitCode === EXIT.badValue)
    throw source.fault(macOffset, 'the MAC does not match, so the file was changed without sops', RESTORE);
  throw new PupistryError(`${excerpt(name)}: sops could not decrypt it, and exited with ${exitCode}.`, {
    advice: `Run "sops decrypt" on the file to see why. ${INSTALL_SOPS}`,
  });
}

/** Without the flag, sops asks the internet for its newest release. */
export async function sopsVersion(): Promise<string> {
  return (await runSops(['--version', '--disable-version-check'])).stdout.toString();
}

/** It gets none of our variables, which could name a key service or a command to run, and no configuration. */
function runSops(
  args: readonly string[],
  input?: Buffer,
  own: Record<string, string> = {},
): Promise<ProgramResult> {
  const cleared = Object.fromEntries(Object.keys(process.env).map((name) => [name, undefined]));
  const env = {
    ...cleared,
    PATH: process.env.PATH,
    HOME: '/dev/null',
    SOPS_DISABLE_VERSION_CHECK: 'true',
    ...own,
  };
  return runProgram('sops', args, { input, env, cwd: '/', timeoutSeconds: 120, installAdvice: INSTALL_SOPS });
}

/** With `emptied`, those values are left out and the MAC is not checked. */
function runOn(
  file: SopsFile,
  { metadata, env }: SopsAccess,
  emptied?: readonly Value[],
): Promise<ProgramResult> {
  const { source, format, metadataPlace } = file;
  const entries = Object.entries(metadata).map(
    ([name, value]) => `"${name}": ${typeof value === 'string' ? quoted(value) : JSON.stringify(value)}`,
  );
  const edits = [
    { ...metadataPlace, text: `"sops": {${entries.join(', ')}}\n` },
    ...(emptied ?? []).map((value) => source.replacing(value, '""')),
  ];
  const args = ['--config', '/dev/null', 'decrypt', '--input-type', format, '--output-type', format];
  const input = source.edited(edits.sort((one, other) => one.start - other.start));
  return runSops(emptied === undefined ? args : [...args, '--ignore-mac'], input, env);
}

/** sops does not say which value it failed on, so this halves them until one is left. */
async function findDamaged(file: SopsFile, access: SopsAccess): Promise<Value | undefined> {
  const values = file.scalars().filter(({ node }) => node.value !== null);
  let [low, high] = [0, values.length + 1];
  while (low < high) {
    const kept = (low + high) >> 1;
    if ((await runOn(file, access, values.slice(kept))).exitCode === 0) low = kept + 1;
    else high = kept;
  }
  return values[low - 1];
}

/** sops leaves text such as :a and 1,000 bare, which Ruby takes for other types, and Ruby takes its 1e-07 for text. */
function forRuby(plaintext: Buffer, name: string): Buffer {
  const source = new Source(plaintext, `${name}, once decrypted`, {
    schema: 'core',
    allowRepeatedKeys: true,
  });
  const bare = source.scalars().filter(({ node }) => node.type === 'PLAIN' && node.tag === undefined);
  return source.edited(
    bare.flatMap((value) => {
      if (typeof value.node.value === 'string') return [source.replacing(value, quoted(value.text))];
      return /^-?\d+e/.test(value.text) ? [source.replacing(value, value.text.replace('e', '.0e'))] : [];
    }),
  );
}
