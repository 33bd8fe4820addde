import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { type IncomingMessage, type ServerResponse, createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { createLogger } from '../../src/basics/log.js';
import { parseSettings } from '../../src/settings/parse.js';
import { MINIO_KEYS } from '../support/minio.js';
import { onCleanUp, scratch } from '../support/scratch.js';

export async function runCommand(
  command: string[],
  { env = {}, input = '', cwd }: { env?: object; input?: string; cwd?: string } = {},
) {
  const child = spawn(command[0], command.slice(1), { env: { ...process.env, ...env }, cwd });
  const [stdout, both]: string[][] = [[], []];
  child.stdout.on('data', (text) => stdout.push(text));
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => both.push(text));
  child.stdin.on('error', () => undefined).end(input);
  const [code] = await once(child, 'close');
  return { code, stdout: stdout.join(''), output: both.join('') };
}

/** For `expect`: shows what was printed when the exit code is not the one wanted. */
export function exitOf({ code, output }: { code: number; output: string }, wanted = 0) {
  return code === wanted ? wanted : `${code}:\n${output}`;
}

export async function serve(handler: (request: IncomingMessage, response: ServerResponse) => void) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanUp(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** The same workstation, with a bootstrap section. */
export function withBootstrap<T extends { file: string; settings: object }>(context: T, section: object) {
  const text = `${readFileSync(context.file, 'utf8')}bootstrap: ${JSON.stringify(section)}\n`;
  const { bootstrap } = parseSettings(Buffer.from(text), context.file, createLogger(process.stderr));
  return { ...context, settings: { ...context.settings, bootstrap } } as T;
}

/** Passes for a Node.js of that platform until it is run. */
export function fakeBinary(platform: 'linux-x64' | 'linux-arm64', content = '') {
  const header = Buffer.alloc(100);
  header.write('\x7fELF');
  header.writeUInt16LE(platform === 'linux-x64' ? 62 : 183, 18);
  return Buffer.concat([header, Buffer.from(content)]);
}

export function fileOf(content: string | Buffer, name = 'file') {
  const path = join(scratch(), name);
  writeFileSync(path, content);
  return path;
}

/** Makes real MinIO users, each with one IAM policy. */
export function minioUsers(endpoint: string) {
  const url = endpoint.replace('//', `//${MINIO_KEYS.access_key_id}:${MINIO_KEYS.secret_access_key}@`);
  const home = scratch();
  async function admin(...args: string[]) {
    const result = await runCommand(['mc', '--config-dir', home, 'admin', ...args], {
      env: { MC_HOST_test: url, MC_UPDATE: 'off' },
    });
    if (result.code !== 0) throw new Error(result.output);
  }
  return async (name: string, policy: object, secret = `secret-of-${name}`) => {
    await admin('user', 'add', 'test', name, secret);
    await admin('policy', 'create', 'test', name, fileOf(JSON.stringify(policy)));
    await admin('policy', 'attach', 'test', name, '--user', name);
    return { access_key_id: name, secret_access_key: secret };
  };
}

export const READ_ONLY = {
  Version: '2012-10-17',
  Statement: [{ Effect: 'Allow', Action: ['s3:GetObject', 's3:ListBucket'], Resource: ['arn:aws:s3:::*'] }],
};
