import { lstatSync, readFileSync, readdirSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '@jest/globals';
import { fetchParts } from '../../src/artifact/fetch-parts.js';
import type { TreeEntry } from '../../src/artifact/tree-entry.js';
import { environmentLayouts, placements } from '../../src/format/environment-layout.js';
import { artifactOnDisk } from '../../src/workstation/last-build.js';
import { type FixtureEnvironment, makeArtifact } from '../support/artifact-fixture.js';
import { recordingLogger } from '../support/context.js';
import { scratch } from '../support/scratch.js';

/** The environment `production`, with its parts fetched. */
export async function fetched(environment: FixtureEnvironment) {
  const { tarballFile, index } = makeArtifact({ production: environment });
  const [layout] = environmentLayouts(index);
  const parts = scratch();
  const wanted = placements(layout).map(({ part }) => part);
  await fetchParts(artifactOnDisk(tarballFile, index), wanted, parts, recordingLogger().log);
  return { layout, parts, tarballFile };
}

/** Every path below a directory, with its mode and content or target. */
export function snapshot(directory: string, prefix = ''): Record<string, string> {
  const found: Record<string, string> = {};
  for (const name of readdirSync(directory)) {
    const path = join(directory, name);
    const status = lstatSync(path);
    const mode = (status.mode & 0o7777).toString(8);
    if (status.isSymbolicLink()) found[prefix + name] = `-> ${readlinkSync(path)}`;
    else if (status.isFile()) found[prefix + name] = `${mode} ${readFileSync(path, 'latin1')}`;
    else Object.assign(found, { [`${prefix}${name}/`]: mode }, snapshot(path, `${prefix}${name}/`));
  }
  return found;
}

/** The same for entries. */
export async function listed(entries: AsyncIterable<TreeEntry> | TreeEntry[]) {
  const found: Record<string, string> = {};
  for await (const entry of entries) {
    if (entry.type === 'directory') found[`${entry.path}/`] = '755';
    else if (entry.type === 'symlink') found[entry.path] = `-> ${entry.target}`;
    else {
      const chunks = [];
      for await (const chunk of Buffer.isBuffer(entry.content) ? [entry.content] : entry.content)
        chunks.push(chunk);
      found[entry.path] = `${entry.executable ? 755 : 644} ${Buffer.concat(chunks).toString('latin1')}`;
    }
  }
  return found;
}

export function refusal(message: string | RegExp) {
  return {
    exitCode: 3,
    message: typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message),
  };
}
