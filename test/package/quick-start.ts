import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { parse, parseDocument } from 'yaml';
import { MINIO_KEYS, startMinio } from '../support/minio.js';
import { scratch } from '../support/scratch.js';

type Values = Record<string, Record<string, unknown>>;

/** As a user fills in the file that `pupistry setup` wrote, or writes a new one. */
function fillIn(home: string, values: Values) {
  const file = join(home, '.pupistry/settings.yaml');
  const document = parseDocument(existsSync(file) ? readFileSync(file, 'utf8') : '');
  for (const [section, keys] of Object.entries(values))
    for (const [key, value] of Object.entries(keys)) document.setIn([section, key], value);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, document.toString(), { mode: 0o600 });
}

/**
 * Runs each command of the README's quick start as written, and returns what each printed. MinIO stands in for AWS,
 * and scratch folders for the two machines' homes, npm's prefix, /etc and /var/lib.
 */
export async function followQuickStart(clone: string, npmEnv: NodeJS.ProcessEnv) {
  const [prefix, workstation, node] = [scratch(), scratch(), scratch()];
  const { endpoint, client } = await startMinio();
  await client.createBucket({ Bucket: 'example-puppet' });
  const env = {
    ...npmEnv,
    PATH: [join(prefix, 'bin'), process.env.PATH].join(delimiter),
    npm_config_prefix: prefix,
    npm_config_cache: npmEnv.npm_config_cache ?? join(homedir(), '.npm'),
    npm_config_userconfig: npmEnv.npm_config_userconfig ?? join(homedir(), '.npmrc'),
    AWS_ACCESS_KEY_ID: MINIO_KEYS.access_key_id,
    AWS_SECRET_ACCESS_KEY: MINIO_KEYS.secret_access_key,
    GIT_AUTHOR_NAME: 'Test',
    GIT_COMMITTER_NAME: 'Test',
    EMAIL: 'test@example.com',
  };
  const printed = new Map<string, string>();
  let home = workstation;

  function writeSettings(text: string) {
    const [fingerprint] = /\b[0-9A-F]{40}\b/.exec(printed.get('pupistry keys generate'));
    const values = parse(text.replace('FINGERPRINT', `"${fingerprint}"`).replace('/var/lib', node));
    if ('agent' in values) home = node;
    fillIn(home, { ...values, general: { ...values.general, s3_endpoint: endpoint } });
  }

  async function run(line: string) {
    const command = line.replace(/ +#.*/, '');
    const { stdout, stderr } = await promisify(execFile)('bash', ['-c', command], {
      cwd: clone,
      env: { ...env, HOME: home },
    });
    printed.set(command, stdout + stderr);
  }

  const [section] = /^## Quick start$[^]*?^## /m.exec(readFileSync(join(clone, 'README.md'), 'utf8'));
  for (const [, language, text] of section.matchAll(/^```(\w+)\n([^]*?)\n```$/gm)) {
    if (language === 'yaml') writeSettings(text);
    else for (const line of text.split('\n')) await run(line);
  }
  return printed;
}
