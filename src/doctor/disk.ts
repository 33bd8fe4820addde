import { statfs } from 'node:fs/promises';
import { MiB, formatBytes } from '../basics/units.js';
import { type ExaminedMachine, type Finding, failed, ok, warning } from './check.js';
import { nearestExisting } from './paths.js';

const TOO_LITTLE = { bytes: 50 * MiB, files: 1000 };
const LITTLE = { bytes: 500 * MiB, files: 20_000 };

export async function checkDisk({ settings, role }: ExaminedMachine): Promise<Finding[]> {
  const [directory, remedy] =
    role === 'node'
      ? [settings.agent.puppetcode, 'lower agent.keep_releases']
      : [settings.general.app_cache, 'move general.app_cache'];
  const { bavail, bsize, files, ffree } = await statfs(await nearestExisting(directory));
  // File systems that make inodes as they go report none.
  return [judgeSpace(directory, { bytes: bavail * bsize, files: files === 0 ? Infinity : ffree }, remedy)];
}

export function judgeSpace(directory: string, free: typeof LITTLE, remedy: string): Finding {
  const space = `${formatBytes(free.bytes)} free for ${directory}.`;
  for (const [least, severity] of [
    [TOO_LITTLE, failed],
    [LITTLE, warning],
  ] as const) {
    if (free.bytes < least.bytes) return severity(`Only ${space}`, `Free some space, or ${remedy}.`);
    if (free.files < least.files) {
      return severity(`Only ${free.files} inodes free for ${directory}.`, `Remove some files, or ${remedy}.`);
    }
  }
  return ok(space);
}
