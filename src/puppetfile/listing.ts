import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { withoutCredentials } from '../basics/address.js';
import { readUpTo } from '../basics/bounded-read.js';
import { UsageError, errorCode, withContext } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { formatTable } from '../basics/table.js';
import { correctedName } from '../format/environment-name.js';
import { type ModuleDeclaration, versionOf } from './declaration.js';
import { filesInDirectory } from './files.js';
import { PUPPETFILE_LIMITS } from './limits.js';
import { withMaskedSource } from './masked-source.js';
import { LOCK_FILE } from './paths.js';
import { readPuppetfile } from './read.js';

/** `pupistry puppetfile --json` prints these as `modules`, in the order declared. */
export interface ListedModule {
  name: string;
  type: ModuleDeclaration['type'];
  path: string;
  /** Without credentials, and with `$NAME` for a variable that may be a token. Null for a local module. */
  source: string | null;
  /** As declared, or `:latest` or `:control_branch`. */
  version: string | null;
}

export interface ListingRequest {
  file: string;
  /** The branch that the file is taken to be on. */
  branch: string;
  allowedVariables: readonly string[];
}

export async function listPuppetfile(
  { file, branch, allowedVariables }: ListingRequest,
  log: Logger,
): Promise<{ modules: ListedModule[] }> {
  if (branch === '') throw new UsageError('--environment needs a name');
  const name = correctedName(branch);
  const { modules, warnings } = await readPuppetfile(await readStart(file), {
    fileName: file,
    files: filesInDirectory(dirname(file)),
    environment: { name, branch },
    locked: existsSync(join(dirname(file), LOCK_FILE)),
    allowedVariables,
    variables: process.env,
    log,
  });
  for (const warning of warnings) log.warn(warning);
  return { modules: modules.map((module) => listed(withMaskedSource(module, allowedVariables))) };
}

async function readStart(file: string): Promise<Buffer> {
  try {
    return await readUpTo(file, PUPPETFILE_LIMITS.fileBytes);
  } catch (error) {
    if (errorCode(error) === 'ENOENT')
      throw new UsageError(`${file} does not exist`, { advice: 'Give the path of a Puppetfile.' });
    throw withContext(`cannot read ${file}`, error);
  }
}

export function listed(module: ModuleDeclaration): ListedModule {
  const { name, type, path } = module;
  return {
    name,
    type,
    path,
    source: module.type === 'local' ? null : (module.maskedSource ?? withoutCredentials(module.source)),
    version: versionOf(module),
  };
}

export function describeListing({ modules }: { modules: readonly ListedModule[] }): string {
  if (modules.length === 0) return 'No modules.';
  return formatTable([
    ['NAME', 'TYPE', 'VERSION', 'PATH', 'SOURCE'],
    ...modules.map(({ name, type, version, path, source }) => [
      name,
      type,
      version ?? '-',
      path,
      source ?? '-',
    ]),
  ]);
}
