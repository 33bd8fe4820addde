import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { PupistryError } from '../../src/basics/errors.js';
import type { ModuleDeclaration } from '../../src/puppetfile/declaration.js';
import { type PuppetfileOptions, readPuppetfile } from '../../src/puppetfile/read.js';

const ENVIRONMENT = { name: 'feat_x_1', branch: 'feat/x-1' };
const VARIABLES = { BASE: 'https://git.example.com', EMPTY: '' };

export function read(content: string | Uint8Array, options: Partial<PuppetfileOptions> = {}) {
  return readPuppetfile(Buffer.from(content), {
    fileName: 'Puppetfile',
    files: { kindOf: () => 'missing', read: () => Promise.reject(new Error('There are no files.')) },
    environment: ENVIRONMENT,
    allowedVariables: [...Object.keys(VARIABLES), 'UNSET'],
    variables: VARIABLES,
    log: { hide: () => undefined },
    ...options,
  });
}

/** The error for a file that must be refused. Any other outcome fails the test. */
export async function refusal(content: string | Uint8Array, options?: Partial<PuppetfileOptions>) {
  try {
    await read(content, options);
  } catch (error) {
    if (error instanceof PupistryError) return error;
    throw error;
  }
  throw new Error('the file was accepted');
}

export type Answer = { modules?: Record<string, unknown>[]; error?: string };

export function askR10k(files: string[], beside: Record<string, string> = {}): Answer[] {
  const input = JSON.stringify({ ...ENVIRONMENT, variables: VARIABLES, files, beside });
  const loader = fileURLToPath(new URL('r10k-loader.rb', import.meta.url));
  const env = { ...process.env, LC_ALL: 'C.UTF-8' };
  return JSON.parse(
    execFileSync('ruby', [loader], {
      input,
      env,
      stdio: 'pipe',
      timeout: 170_000,
      maxBuffer: 2 ** 28,
    }).toString(),
  );
}

export async function askPupistry(file: string, options?: Partial<PuppetfileOptions>): Promise<Answer> {
  try {
    return { modules: (await read(file, options)).modules.map(withR10kDefaults) };
  } catch (error) {
    if (error instanceof PupistryError) return { error: error.message };
    throw error;
  }
}

export function withR10kDefaults(module: ModuleDeclaration) {
  const fields: Record<string, unknown> = { ...module, excludeSpec: module.excludeSpec ?? false };
  delete fields.title;
  delete fields.line;
  delete fields.file;
  if (module.type === 'git')
    fields.ref = typeof module.ref === 'string' ? module.ref : module.ref ? ENVIRONMENT.branch : 'master';
  if (module.type === 'forge' && typeof module.version !== 'string') fields.version = 'latest';
  return fields;
}

/** A Puppetfile that shows an expression's value as its one module's ref. */
export function showing(expression: string) {
  return `shown = begin\n${expression}\nend\nmod 'shown', git: 'url', ref: shown.inspect\n`;
}

/** The cases of a file in cases/, less its headings. */
export function casesIn(name: string, separator: string) {
  return readFileSync(new URL(`cases/${name}`, import.meta.url), 'utf8')
    .replace(/^## .*\n/gm, '')
    .split(separator)
    .map((text) => text.trim())
    .filter((text) => text !== '');
}
