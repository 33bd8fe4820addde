import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type LockOptions, lockModules } from '../../../src/build/lock/lock.js';
import { parseLock } from '../../../src/build/lock/lock-file.js';
import { pinnedAt } from '../../../src/build/lock/obey.js';
import type { startForge } from '../../support/forge.js';
import { gitRepo } from '../../support/git.js';
import { builder } from '../fixture.js';

export type Forge = Awaited<ReturnType<typeof startForge>>;
export type Needs = Record<string, string | null>;

export function metadataOf(slug: string, version: string, needs: Needs = {}) {
  const dependencies = Object.entries(needs).map(([name, range]) => ({
    name,
    ...(range !== null && { version_requirement: range }),
  }));
  return { name: slug, version, dependencies };
}

/** A release whose archive and description both list these dependencies. */
export function publish(forge: Forge, slug: string, version: string, needs: Needs = {}) {
  const metadata = metadataOf(slug, version, needs);
  return forge.publish(slug, version, { 'metadata.json': JSON.stringify(metadata) }, { metadata });
}

/** A control repo, which is its own checkout, and a workstation for it. */
export function lockSite(forge: Forge, files: Record<string, string>, settings = {}) {
  const control = gitRepo({ 'manifests/site.pp': '', ...files });
  const another = () => builder(control, { forge_url: forge.url, ...settings });
  const station = another();
  const file = join(control.path, 'pupistry.lock');
  const lock = (options: Partial<LockOptions> = {}) =>
    lockModules(station, { directory: control.path, ...options });
  return {
    ...station,
    control,
    another,
    lock,
    text: () => readFileSync(file, 'utf8'),
    locked: () =>
      Object.fromEntries(
        parseLock(readFileSync(file)).modules.map(({ name, entry }) => [name, pinnedAt(entry)]),
      ),
    async lockAndCommit(options?: Partial<LockOptions>) {
      const result = await lock(options);
      control.commit();
      return result;
    },
    /** The error's message with its advice. */
    refusal: (options?: Partial<LockOptions>) =>
      lock(options).then(
        () => Promise.reject(new Error('The lock was written.')),
        (error) => `${error.message}\n${error.advice ?? ''}`,
      ),
  };
}
