import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { type ApplyOptions, applyOnce } from '../../src/agent/apply.js';
import { type BuildOptions, build } from '../../src/build/build.js';
import { findEnvironment, placedPackages } from '../../src/format/environment-layout.js';
import { push } from '../../src/release/push.js';
import { readLastBuild } from '../../src/workstation/last-build.js';
import { fakePuppet, fakePuppetProgram } from '../support/fake-puppet.js';
import { gitRepo } from '../support/git.js';
import { newSite } from '../support/site.js';
import { ageKey, sshKey } from './keys.js';

export const HIERARCHY = `version: 5
defaults: {datadir: data, data_hash: yaml_data}
hierarchy:
  - {name: node, path: "nodes/%{trusted.certname}.yaml"}
  - {name: role, path: "roles/%{facts.role}.yaml"}
  - {name: common, path: common.yaml}
`;

/** A data file whose one value can be told from every other text. */
export function marked(name: string) {
  return `markers: [MARKER-${name}]\n`;
}

export function markersIn(text: string | Buffer) {
  return [...new Set([...String(text).matchAll(/MARKER-(\w+)/g)].map(([, name]) => name))].sort();
}

/** The content of every file below a directory, inflated where it is gzip. */
export function contentsBelow(directory: string) {
  const files = readdirSync(directory, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );
  const contents = files.map((entry) => readFileSync(join(entry.parentPath, entry.name)));
  return Buffer.concat(
    contents.map((bytes) => (bytes.toString('hex', 0, 2) === '1f8b' ? gunzipSync(bytes) : bytes)),
  );
}

export function nodeFile(key: { text: string }, facts: object) {
  return `${key.text}${JSON.stringify(facts)}\n`;
}

/** Nodes web1 and db1 and the group workers, with a workstation that has HieraCrypt on. */
export async function encryptedSite(files: Record<string, string> = {}, settings: object = {}) {
  const keys = { web1: sshKey(), db1: ageKey(), workers: ageKey() };
  const control = gitRepo({
    'hiera.yaml': HIERARCHY,
    'release.txt': 'code',
    'manifests/site.pp': '',
    'data/common.yaml': marked('common'),
    'data/nodes/web1.yaml': marked('web1'),
    'data/nodes/db1.yaml': marked('db1'),
    'data/nodes/retired.yaml': marked('retired'),
    'data/roles/web.yaml': marked('web'),
    'data/roles/db.yaml': marked('db'),
    'data/roles/worker.yaml': marked('worker'),
    'hieracrypt/nodes/web1': nodeFile(keys.web1, { clientcert: 'web1', role: 'web' }),
    'hieracrypt/nodes/db1': nodeFile(keys.db1, { clientcert: 'db1', role: 'db' }),
    'hieracrypt/groups/workers': nodeFile(keys.workers, { clientcert: null, role: 'worker' }),
    ...files,
  });
  const site = await newSite();
  const workstation = site.workstation({
    build: { puppetcode: control.path, hieracrypt: true, ...settings },
  });

  async function publish(options?: BuildOptions) {
    const built = await build(workstation, options);
    await push(workstation, { channel: 'latest' });
    return built.version;
  }

  /** The SHA-256 of each package in the last build. */
  async function packages(environment = 'master') {
    const layout = findEnvironment((await readLastBuild(workstation.settings)).index, environment)!;
    return Object.fromEntries(placedPackages(layout).map(({ name, part }) => [name, part.sha256]));
  }

  /** A node with stand-ins for Puppet, whose real facts are `facts`. */
  function node(name: string, agent: object = {}, facts: object = { role: name.replace(/\d+$/, '') }) {
    const program = fakePuppetProgram(`echo '${JSON.stringify({ name, values: facts })}'`);
    const host_key = keys[name as keyof typeof keys]?.file;
    const context = site.node({ agent: { node_name: name, host_key, puppet: program.path, ...agent } });
    const puppet = fakePuppet();
    const { puppetcode } = context.settings.agent;
    return {
      ...context,
      puppet,
      at: (...path: string[]) => join(puppetcode, ...path),
      apply: (options: Partial<ApplyOptions> = {}) =>
        applyOnce(context, { noop: false, force: false, minimal: false, runPuppet: puppet.run, ...options }),
      installed: () => markersIn(contentsBelow(join(puppetcode, 'master/'))),
      /** Anywhere on its disk. */
      held: () => markersIn(contentsBelow(context.directory)),
    };
  }

  return {
    site,
    control,
    keys,
    workstation,
    publish,
    packages,
    node,
    store: workstation.settings.general.store_path!,
  };
}
