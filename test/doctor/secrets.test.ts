import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { runCli } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { ageKey, eyamlKeys } from '../support/encrypted-files.js';
import { scratch, writeFiles } from '../support/scratch.js';

const { privateKey, publicKey } = eyamlKeys();
const decrypt = { eyaml: privateKey, sops: true };
const READY = { hieracrypt: true, secret_branches: ['master'], identity: ageKey().file, decrypt };

async function findings(build: Record<string, unknown>, env = {}) {
  const { file } = testContext({ general: { store_path: scratch(), gpg_disable: true }, build });
  const { stdout } = await runCli(['doctor', '--role', 'workstation', '--json', '--config', file], { env });
  return JSON.parse(stdout)
    .checks.filter(({ name }) => name === 'secrets')
    .map(({ status, message }) => `${status}: ${message}`);
}

test.each<[string, Record<string, unknown>, RegExp[]]>([
  ['no secrets', {}, []],
  ['all in place', READY, [/^ok: .* for master/, /^ok: .*an RSA key/, /^ok: sops 3/]],
  [
    'settings that are missing',
    { decrypt: { eyaml: '/nowhere/key.pem', sops: true } },
    [
      /^warning: build.hieracrypt/,
      /^warning: build.secret_branches/,
      /^warning: build.identity/,
      /^warning: There is no/,
    ],
  ],
  [
    'every branch, and the wrong file',
    { ...READY, secret_branches: ['*'], decrypt: { eyaml: publicKey } },
    [/^warning: .*push any branch/, /^failed: .*holds no private key/],
  ],
])('with %s', async (_, build, patterns) => {
  expect(await findings(build)).toEqual(patterns.map((pattern) => expect.stringMatching(pattern)));
});

test('an old sops fails', async () => {
  const folder = scratch();
  writeFiles(folder, { sops: '#!/bin/sh\necho sops 3.7.3\n' });
  chmodSync(join(folder, 'sops'), 0o755);
  expect(await findings(READY, { PATH: `${folder}:${process.env.PATH}` })).toContain(
    'failed: sops 3.7.3 is too old.',
  );
});
