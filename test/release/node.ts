import { existsSync, readFileSync, readdirSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { applyOnce } from '../../src/agent/apply.js';
import type { Sections } from '../support/context.js';
import type { Site } from '../support/site.js';

/** A node that runs the real agent, with `true` in the place of Puppet. */
export function newNode(site: Pick<Site, 'node'>, own: Sections = {}) {
  const context = site.node({ ...own, agent: { puppet: 'true', ...own.agent } });
  const { puppetcode, environment } = context.settings.agent;
  const tree = join(puppetcode, environment);

  return {
    ...context,
    apply: (now?: Date) =>
      applyOnce(context, { noop: false, force: false, minimal: false, now: now && (() => now) }),
    says: (file = 'release.txt') => (existsSync(tree) ? readFileSync(join(tree, file), 'utf8') : undefined),
    /** Where the tree really is, and all that it holds. */
    snapshot: () => ({
      path: realpathSync(tree),
      files: readdirSync(tree, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => [entry.name, readFileSync(join(entry.parentPath, entry.name), 'utf8')])
        .sort(),
    }),
  };
}
