import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type ApplyOptions, applyOnce } from '../../src/agent/apply.js';
import { readNodeStatus } from '../../src/agent/status.js';
import type { testContext } from '../support/context.js';
import { fakePuppet } from '../support/fake-puppet.js';
import { writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';

export const PLAIN = { noop: false, force: false, minimal: false };
export const GEM_VERSION = '0123456789abcdef0123456789abcdef';

/** A machine as a node, with a stand-in for Puppet. */
export function asNode(context: ReturnType<typeof testContext>, puppet = fakePuppet()) {
  const { puppetcode } = context.settings.agent;
  const at = (...path: string[]) => join(puppetcode, ...path);
  const list = (...path: string[]) => (existsSync(at(...path)) ? readdirSync(at(...path)).sort() : []);
  return {
    ...context,
    puppet,
    at,
    apply: (options: Partial<ApplyOptions> = {}) =>
      applyOnce(context, { ...PLAIN, runPuppet: puppet.run, ...options }),
    status: (now?: Date) => readNodeStatus(context.settings, now),
    /** The text of the installed release.txt. */
    installed: (environment = 'master') =>
      existsSync(at(environment)) ? readFileSync(at(environment, 'release.txt'), 'utf8') : null,
    list,
    /** The names of the kept trees, without the live copies. */
    trees: () => list('.pupistry/releases').filter((name) => !name.startsWith('live-')),
  };
}

export type Node = ReturnType<typeof asNode>;

/** A site whose one node has applied the release "one". */
export async function runningNode(agent: Record<string, unknown> = {}) {
  const site = await newSite();
  const node = asNode(site.node({ agent }));
  await site.publish('one');
  const { version } = await node.apply();
  return { site, node, version: version! };
}

/** What the gem leaves in agent.puppetcode. */
export function installAsGem(puppetcode: string, texts: Record<string, string>) {
  for (const [environment, text] of Object.entries(texts)) {
    const files = { '.r10k-deploy.json': '{}', 'manifests/site.pp': '', 'release.txt': text };
    writeFiles(join(puppetcode, environment), files);
  }
  writeFiles(puppetcode, { 'manifest.pupistry.yaml': `---\nversion: ${GEM_VERSION}\ngpgsig: unsigned\n` });
}

/** Every file below a directory, with its text. */
export function filesIn(directory: string) {
  const entries = readdirSync(`${directory}/`, { recursive: true, withFileTypes: true });
  const paths = entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name));
  return Object.fromEntries(
    paths.map((path) => [path.slice(directory.length + 1), readFileSync(path, 'utf8')]),
  );
}

export async function until(condition: () => unknown) {
  for (const deadline = Date.now() + 150_000; !(await condition()); await sleep(20)) {
    if (Date.now() > deadline) throw new Error(`Never came true: ${condition}`);
  }
}
