// "pupistry compose", in a checkout.
import { lstat, mkdir, readdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { readEach } from '../basics/bounded-read.js';
import { PupistryError, UsageError } from '../basics/errors.js';
import { unlessAbsent, writeFileAtomic } from '../basics/files.js';
import { childPath, parentsOf } from '../basics/parents-of.js';
import { printable } from '../basics/printable.js';
import { COMPOSE_DIRECTORY } from '../format/environment-layout.js';
import type { Context } from '../settings/context.js';
import { dependencyWarnings } from './dependencies.js';
import { type Repo, notPlain } from './inputs.js';
import { type PlannedFile, planFiles } from './plan.js';

/** What `pupistry compose --json` prints. These keys are promised. */
export interface ComposeResult {
  /** `state` compares each with what was there before. */
  files: Omit<PlannedFile, 'content'>[];
  /** False with --check. */
  written: boolean;
}

export interface ComposeOptions {
  root: string;
  check?: boolean | undefined;
  /** The modules that a build would install. Asked only if a piece has dependencies. */
  installed: () => Promise<string[]>;
}

export async function compose(
  { log }: Context,
  { root, check = false, installed }: ComposeOptions,
): Promise<ComposeResult> {
  const link = await findLink(root, COMPOSE_DIRECTORY);
  if (link !== undefined) throw notPlain(link);
  const repo = checkoutRepo(root);
  if ((await repo.list(COMPOSE_DIRECTORY)).length === 0) {
    throw new UsageError(`${root} has no ${COMPOSE_DIRECTORY}/.`, {
      advice: 'Put pieces in its templates/, and for each host a file that lists them in its hosts/.',
    });
  }
  const plan = await planFiles(repo);
  for (const { path } of plan.files) {
    const onTheWay = await findLink(root, path);
    if (onTheWay === undefined) continue;
    throw new PupistryError(`${printable(onTheWay)} is a symlink, which could lead out of the environment.`, {
      advice: 'Give "output" the real path of the data file.',
    });
  }
  for (const warning of [...plan.warnings, ...(await dependencyWarnings(repo, plan, installed))])
    log.warn(warning);
  for (const { path, content, state } of check ? [] : plan.files) {
    if (state === 'unchanged') continue;
    const file = join(root, path);
    await mkdir(dirname(file), { recursive: true });
    const { mode = 0o644 } = (await unlessAbsent(lstat(file))) ?? {};
    await writeFileAtomic(file, content, { mode: mode & 0o777 });
  }
  return { files: plan.files.map(({ path, source, state }) => ({ path, source, state })), written: !check };
}

export function describeCompose({ files }: ComposeResult): string {
  return files.map(({ state, path }) => `${state.padEnd(9)}  ${printable(path)}`).join('\n');
}

async function findLink(root: string, path: string): Promise<string | undefined> {
  for (const step of [...parentsOf(path), path])
    if ((await unlessAbsent(lstat(join(root, step))))?.isSymbolicLink() === true) return step;
  return undefined;
}

function checkoutRepo(root: string): Repo {
  return {
    async list(folder) {
      const entries = (await unlessAbsent(readdir(join(root, folder), { withFileTypes: true }))) ?? [];
      return entries.map((entry) => ({
        path: childPath(folder, entry.name),
        kind: entry.isFile() ? 'file' : entry.isDirectory() ? 'folder' : 'other',
      }));
    },
    read: async (path, limit) => (await unlessAbsent(readEach(root, [path], limit)))?.[0],
  };
}
