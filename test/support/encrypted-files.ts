// Data files made by the real eyaml and sops.
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch, writeFiles } from './scratch.js';

function run(program: string, args: string[], cwd: string, env: Record<string, string> = {}) {
  return execFileSync(program, args, {
    cwd,
    env: { PATH: process.env.PATH, HOME: cwd, LANG: 'C.UTF-8', ...env },
    stdio: 'pipe',
  });
}

export function eyamlKeys() {
  const folder = scratch();
  run('eyaml', ['createkeys'], folder);
  const [privateKey, publicKey] = ['private', 'public'].map((half) =>
    join(folder, `keys/${half}_key.pkcs7.pem`),
  );
  chmodSync(privateKey, 0o600);
  function encrypt(content: string | Buffer, ...flags: string[]) {
    writeFiles(folder, { input: content });
    return run('eyaml', ['encrypt', ...flags, 'input'], folder).toString();
  }
  return {
    privateKey,
    publicKey,
    /** Encrypts each DEC::PKCS7[...]! of the text. */
    file: (text: string) => encrypt(text, '--eyaml'),
    value: (plaintext: string | Buffer) => encrypt(plaintext, '--output', 'string', '--file').trim(),
  };
}

export function ageKey() {
  const folder = scratch();
  run('age-keygen', ['-o', 'key'], folder);
  return { file: join(folder, 'key'), recipient: run('age-keygen', ['-y', 'key'], folder).toString().trim() };
}

export function sshKey() {
  const folder = scratch();
  run('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', 'test', '-f', 'key'], folder);
  return { file: join(folder, 'key'), recipient: readFileSync(join(folder, 'key.pub'), 'utf8').trim() };
}

/** `rule` is a creation rule of .sops.yaml, such as { age: recipient }. */
export function sopsFile(name: string, text: string, rule: Record<string, unknown>) {
  const folder = scratch();
  writeFiles(folder, { [name]: text, '.sops.yaml': JSON.stringify({ creation_rules: [rule] }) });
  return run('sops', ['encrypt', name], folder, { SOPS_DISABLE_VERSION_CHECK: 'true' }).toString();
}
