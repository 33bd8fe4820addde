// The Ruby gem copies every environment into agent.puppetcode as a real directory, and writes its manifest last.
import { lstat, readFile, readdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { sha256 } from '../basics/digest.js';
import { unlessMissing } from '../basics/files.js';
import { decodeText } from '../basics/text.js';
import { LIMITS } from '../format/limits.js';
import { ENVIRONMENT_NAME } from '../format/names.js';
import type { Tree } from '../format/node-state.js';
import type { NodeHome } from './home.js';

const MANIFEST = 'manifest.pupistry.yaml';
const R10K_MARK = '.r10k-deploy.json';
const SHARED_MODULES = 'shared-modules';
/** A tree that was copied or restored may have got its manifest a little before its directories. */
const COPY_SLACK_MS = 60_000;

/** The record that the gem's copy of an environment gets once taken over; undefined if it is not the gem's. */
export async function findGemTree(home: NodeHome, environment: string): Promise<Tree | undefined> {
  const manifest = await readManifest(home);
  if (manifest === undefined) return undefined;
  const signs = await signsOfGem(join(home.puppetcode, environment), manifest.written);
  if (!signs.deployed && !signs.predates) return undefined;
  const digest = sha256(`installed by the gem\n${manifest.version}\n${environment}`);
  const { version } = manifest;
  return { directory: digest, environment, digest, version, release: null, parts: [], inherited: true };
}

/**
 * Moves the gem's other environments and its manifest beside the tree that was taken over, to be pruned with it.
 * A directory that may be someone else's stays.
 */
export async function collectGemLeftovers(home: NodeHome, inherited: Tree): Promise<void> {
  const manifest = await readManifest(home);
  if (manifest === undefined) return;
  const collect = (name: string): Promise<void> =>
    rename(join(home.puppetcode, name), join(home.releases, inherited.directory, name));
  for (const name of await readdir(home.puppetcode)) {
    if (name !== SHARED_MODULES && !ENVIRONMENT_NAME.test(name)) continue;
    const signs = await signsOfGem(join(home.puppetcode, name), manifest.written);
    if (signs.predates && (signs.deployed || name === SHARED_MODULES)) await collect(name);
  }
  await collect(MANIFEST);
}

async function signsOfGem(path: string, written: number): Promise<{ deployed: boolean; predates: boolean }> {
  const status = await unlessMissing(lstat(path));
  if (status?.isDirectory() !== true) return { deployed: false, predates: false };
  return {
    deployed: (await unlessMissing(lstat(join(path, R10K_MARK)))) !== undefined,
    predates: status.mtimeMs <= written + COPY_SLACK_MS,
  };
}

async function readManifest(
  home: NodeHome,
): Promise<{ version: string | null; written: number } | undefined> {
  const file = join(home.puppetcode, MANIFEST);
  const status = await unlessMissing(lstat(file));
  if (status?.isFile() !== true || status.size > LIMITS.gemManifestBytes) return undefined;
  const [, version] = /^version: *['"]?([0-9A-Za-z]{32})\b/m.exec(decodeText(await readFile(file))) ?? [];
  return { version: version ?? null, written: status.mtimeMs };
}
