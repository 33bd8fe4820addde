import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type PushOptions, push } from '../../src/release/push.js';
import { openStore } from '../../src/store/open.js';
import { saveLastBuild } from '../../src/workstation/last-build.js';
import { type FixtureEnvironment, makeArtifact } from './artifact-fixture.js';
import { type Sections, testContext } from './context.js';
import { type TestKey, newKey } from './keys.js';
import { onCleanUp, scratch } from './scratch.js';
import { type StoreKind, newStoreSettings } from './stores.js';

export type Environments = Record<string, FixtureEnvironment>;

/** Environments that differ only in the text of `release.txt`. */
export function environmentsSaying(texts: Record<string, string>): Environments {
  return Object.fromEntries(
    Object.entries(texts).map(([name, text]) => [
      name,
      {
        files: { 'manifests/site.pp': '', 'release.txt': text },
        modules: { 'modules/common': { 'manifests/init.pp': 'class common {}\n' } },
      },
    ]),
  );
}

/** A store, a pinned key, and as many workstations and nodes as wanted. Releases are really signed and pushed. */
export async function newSite(kind: StoreKind = 'directory', shared: Sections = {}) {
  const storeSettings = await newStoreSettings(kind);
  const key = await newKey('Site key');

  /** A machine with a cache and state of its own. `file` is its settings file. */
  function machine(own: Sections = {}) {
    const section = (name: keyof Sections) => ({ ...storeSettings[name], ...shared[name], ...own[name] });
    const general = { trusted_keys: [key.fingerprint], ...section('general') };
    return testContext({ general, build: section('build'), agent: section('agent') });
  }

  function workstation(own: Sections = {}, signingKey: TestKey = key) {
    const context = machine({ ...own, build: { signing_key_file: signingKey.secretKeyFile, ...own.build } });

    /** Makes this the last build. A text stands for one environment, master. */
    function build(environments: Environments | string, options?: { gzipLevel: number }) {
      const all =
        typeof environments === 'string' ? environmentsSaying({ master: environments }) : environments;
      return saveLastBuild(context.settings, { ...makeArtifact(all, options), basedOn: null });
    }

    async function publish(environments: Environments | string, options: Partial<PushOptions> = {}) {
      await build(environments);
      return push(context, { channel: 'latest', ...options });
    }

    return { ...context, build, publish };
  }

  const main = workstation();
  const store = await openStore(main, 'workstation');
  onCleanUp(() => store.close());

  async function read(objectKey: string) {
    const found = await store.read(objectKey, { maxBytes: 1 << 30 });
    if (found.status !== 'found') throw new Error(`${objectKey} is not in the store`);
    return found.bytes;
  }

  async function download(objectKey: string) {
    const file = join(scratch(), 'object');
    writeFileSync(file, await read(objectKey));
    return file;
  }

  /** Every key with its etag and time, to show that nothing was written. */
  async function listing(prefix = '') {
    const objects: Record<string, string> = {};
    // A listing's etag for a file that was written just now never comes again.
    for await (const { key: name, modified } of store.list(prefix))
      objects[name] = `${(await store.head(name))?.etag} ${modified.getTime()}`;
    return objects;
  }

  return { key, store, read, download, listing, main, workstation, node: machine, publish: main.publish };
}

export type Site = Awaited<ReturnType<typeof newSite>>;
