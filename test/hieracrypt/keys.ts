import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch } from '../support/scratch.js';

const run = (program: string, ...args: string[]) =>
  execFileSync(program, args, { encoding: 'utf8', stdio: 'pipe' });

export function sshKey(...options: string[]) {
  const file = join(scratch(), 'host_key');
  run('ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-C', 'root@host', '-f', file, ...options);
  return { file, text: readFileSync(`${file}.pub`, 'utf8') };
}

export function ageKey() {
  const file = join(scratch(), 'identity');
  run('age-keygen', '-o', file);
  return { file, text: run('age-keygen', '-y', file) };
}

/** As the gem enrols a node: a certificate for an RSA host key in PEM form. */
export function gemKey() {
  const { file } = sshKey('-t', 'rsa', '-b', '2048', '-m', 'PEM');
  return { file, text: run('openssl', 'req', '-new', '-x509', '-subj', '/CN=test', '-key', file) };
}
