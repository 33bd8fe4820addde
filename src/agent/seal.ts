import { existsSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { unlessMissing } from '../basics/files.js';
import { emptyNodeState } from '../format/node-state.js';
import type { Context } from '../settings/context.js';
import { type NodeHome, openHome } from './home.js';
import { readLinks } from './installed.js';
import { takeRunLock } from './run-lock.js';
import { readState, stateFile } from './state.js';

/** Makes the node one that has never run, but keeps its code and its floors. */
export async function sealNode(context: Context): Promise<{ codeKept: boolean }> {
  const home = await openHome(context.settings);
  const lock = await takeRunLock(context, home, undefined);
  if (lock === undefined) {
    throw new PupistryError('Another run holds the lock.', { advice: 'Stop the service, and try again.' });
  }
  try {
    const stored = await readState(home);
    const { trust, seen, trees } = stored.state;
    const secret = await mayHoldDecryptedData(home);
    if (secret) for (const name of (await readLinks(home)).keys()) await rm(join(home.puppetcode, name));
    // What is to stay is listed, so that a file which a later release adds is not kept by mistake.
    const kept = [home.lock, home.parts, ...home.state, ...(secret ? [] : [home.releases])];
    for (const path of (await readdir(home.directory)).map((name) => join(home.directory, name))) {
      if (!kept.includes(path)) await rm(path, { recursive: true, force: true });
    }
    await stateFile(home, stored).update({ ...emptyNodeState(), trust, seen, trees: secret ? [] : trees });
    return { codeKept: (await readLinks(home)).size > 0 };
  } finally {
    await lock.release();
  }
}

async function mayHoldDecryptedData({ releases }: NodeHome): Promise<boolean> {
  for (const release of (await unlessMissing(readdir(releases))) ?? []) {
    const environments = await readdir(join(releases, release));
    if (environments.some((name) => existsSync(join(releases, release, name, 'hieracrypt')))) return true;
  }
  return false;
}
