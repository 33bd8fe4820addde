// The Ruby gem empties agent.puppetcode, copies in each environment as a real directory, and writes its manifest last.
import { existsSync, lstatSync } from 'node:fs';
import { lstat, readFile, readdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { decodeLeniently } from '../basics/decode.js';
import { sha256 } from '../basics/digest.js';
import { unlessMissing } from '../basics/files.js';
import { type PathUse, requireTrustedTrees } from '../basics/paths/trusted.js';
import { DEPLOY_RECORD } from '../format/environment-layout.js';
import { ENVIRONMENT_NAME } from '../format/environment-name.js';
import { LIMITS } from '../format/limits.js';
import type { InstalledTree } from '../format/node-state.js';
import type { NodeHome } from './home-layout.js';

export const MANIFEST = 'manifest.pupistry.yaml';
const SHARED_MODULES = 'shared-modules';
/** A tree that was copied or restored may have got its manifest a little before its directories. */
const COPY_SLACK_MS = 60_000;

/** The record that the gem's copy of an environment gets once taken over; undefined if it is not the gem's. */
export async function findGemTree(home: NodeHome, environment: string): Promise<InstalledTree | undefined> {
  const manifest = await readManifest(home);
  const found = manifest && (await inspect(join(home.puppetcode, environment)));
  if (manifest === undefined || found === undefined) return undefined;
  // Unlike mtime, ctime also shows a directory that was moved here later.
  if (!found.marked && found.ctimeMs > manifest.written + COPY_SLACK_MS) return undefined;
  const digest = sha256(`installed by the gem\n${manifest.version}\n${environment}`);
  const { version } = manifest;
  return { directory: digest, environment, digest, version, release: null, parts: [], inherited: true };
}

/** No signature covers the gem's tree, so whoever can change any of it chooses what root applies. */
export function requireTrustedGemTree(puppetcode: string, environment: string, use: PathUse): void {
  if (!existsSync(join(puppetcode, MANIFEST))) return;
  if (lstatSync(join(puppetcode, environment), { throwIfNoEntry: false })?.isDirectory() === true)
    requireTrustedTrees(puppetcode, [environment, SHARED_MODULES], use);
}

/**
 * Moves the gem's other environments and its manifest beside the tree that was taken over, to be pruned with it.
 * A directory that may be someone else's stays.
 */
export async function collectGemLeftovers(home: NodeHome, inherited: InstalledTree): Promise<void> {
  const manifest = await readManifest(home);
  if (manifest === undefined) return;
  const root = join(home.releases, inherited.directory);
  const collect = (name: string): Promise<void> => rename(join(home.puppetcode, name), join(root, name));
  // r10k marks every environment that the gem builds. In a tarball of ours there is only age to go by.
  const builtByGem = (await inspect(join(root, inherited.environment)))?.marked === true;
  for (const name of await readdir(home.puppetcode)) {
    if (name !== SHARED_MODULES && !ENVIRONMENT_NAME.test(name)) continue;
    const found = await inspect(join(home.puppetcode, name));
    if (found === undefined || found.marked !== builtByGem) continue;
    const older = builtByGem
      ? found.mtimeMs <= manifest.written + COPY_SLACK_MS
      : found.ctimeMs < manifest.written;
    if (older) await collect(name);
  }
  await collect(MANIFEST);
}

async function inspect(
  path: string,
): Promise<{ marked: boolean; mtimeMs: number; ctimeMs: number } | undefined> {
  const status = await unlessMissing(lstat(path));
  if (status?.isDirectory() !== true) return undefined;
  const marked = (await unlessMissing(lstat(join(path, DEPLOY_RECORD)))) !== undefined;
  return { marked, mtimeMs: status.mtimeMs, ctimeMs: status.ctimeMs };
}

async function readManifest(
  home: NodeHome,
): Promise<{ version: string | null; written: number } | undefined> {
  const file = join(home.puppetcode, MANIFEST);
  const status = await unlessMissing(lstat(file));
  if (status?.isFile() !== true || status.size > LIMITS.gemManifestBytes) return undefined;
  const [, version] =
    /^version: *['"]?([0-9A-Za-z]{32})\b/m.exec(decodeLeniently(await readFile(file))) ?? [];
  return { version: version ?? null, written: status.mtimeMs };
}
