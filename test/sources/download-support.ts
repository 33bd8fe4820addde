import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { createDownloadSources, type DownloadDeclaration } from '../../src/sources/downloads.js';
import type { HttpTiming } from '../../src/sources/http/client.js';
import type { ResolvedModule } from '../../src/sources/resolved-module.js';
import { testContext } from '../support/context.js';
import { type Handler, startServer } from '../support/forge.js';
import { onCleanUp, scratch, writeFiles } from '../support/scratch.js';

const DECLARED = {
  name: 'm',
  title: 'm',
  path: 'modules/m',
  hasInstallPath: false,
  excludeSpec: null,
  line: 1,
};
const QUICK = { firstPauseSeconds: 0.001, idleSeconds: 60, totalSeconds: 600 };

export function forgeModule(source: string, version: string | { latest: true } | null): DownloadDeclaration {
  return { ...DECLARED, type: 'forge', source, version };
}

export function tarballModule(source: string, checksum: string | null = null): DownloadDeclaration {
  return { ...DECLARED, type: 'tarball', source, checksum };
}

export function svnModule(source: string, options: Record<string, string> = {}): DownloadDeclaration {
  return { ...DECLARED, type: 'svn', source, revision: null, username: null, password: null, ...options };
}

/** A machine with a cache. Without a `forge_url`, its Forge is a loopback server that has nothing. */
export async function workstation(build: Record<string, unknown> = {}) {
  const forge_url = build.forge_url ?? (await startServer(answer(404))).url;
  const context = testContext({ build: { ...build, forge_url } });
  const cache = join(context.settings.general.app_cache, 'downloads');

  function startBuild({ offline = false, ...timing }: { offline?: boolean } & Partial<HttpTiming> = {}) {
    const sources = createDownloadSources({ ...context, offline }, { ...QUICK, ...timing });
    onCleanUp(() => sources.close());
    return sources;
  }

  /** One whole build of one module. */
  async function fetch(declaration: DownloadDeclaration, options?: Parameters<typeof startBuild>[0]) {
    const sources = startBuild(options);
    try {
      const module = await sources.resolve(declaration);
      return { ...module, tree: await treeOf(module) };
    } finally {
      await sources.close();
    }
  }

  const cached = (folder: string) =>
    (existsSync(join(cache, folder)) ? readdirSync(join(cache, folder)) : []).map((name) =>
      join(cache, folder, name),
    );
  return { ...context, cache, cached, startBuild, fetch };
}

/** Path to `dir`, `-> target`, or the content, with `*` before it when it is executable. */
export async function treeOf(module: ResolvedModule) {
  const tree: Record<string, string> = {};
  for await (const entry of module.entries()) {
    if (entry.type !== 'file') {
      tree[entry.path] = entry.type === 'directory' ? 'dir' : `-> ${entry.target}`;
      continue;
    }
    const chunks = [];
    for await (const chunk of Buffer.isBuffer(entry.content) ? [entry.content] : entry.content)
      chunks.push(chunk);
    const content = Buffer.concat(chunks);
    if (content.length !== entry.size) throw new Error(`${entry.path} has not the size that it states`);
    tree[entry.path] = (entry.executable ? '*' : '') + content.toString('latin1');
  }
  return tree;
}

export function answer(
  status: number,
  headers: Record<string, string> = {},
  body: string | Buffer = '',
): Handler {
  return (_, response) => response.writeHead(status, headers).end(body);
}

export function savedFile(content: Buffer, name = 'module.tar.gz') {
  const directory = scratch();
  writeFiles(directory, { [name]: content });
  return join(directory, name);
}

export function selfSignedCertificate() {
  const [keyFile, file] = ['key.pem', 'cert.pem'].map((name) => join(scratch(), name));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=loopback';
  const rest = ['-addext', 'subjectAltName=IP:127.0.0.1', '-keyout', keyFile, '-out', file];
  execFileSync('openssl', [...request.split(' '), ...rest], { stdio: 'pipe' });
  return { key: readFileSync(keyFile), cert: readFileSync(file), file };
}

export function svnRepository() {
  const path = join(scratch(), 'repository');
  const work = scratch();
  const url = `file://${path}`;
  const env = { ...process.env, LC_ALL: 'C.UTF-8' };
  const svn = (...args: string[]) => execFileSync('svn', ['-q', ...args], { cwd: work, env, stdio: 'pipe' });
  execFileSync('svnadmin', ['create', path]);
  svn('checkout', url, '.');

  /** `adjust` runs once the files are added, to set properties. */
  function commit(files: Record<string, string>, adjust?: () => unknown) {
    svn('update', '--ignore-externals');
    writeFiles(work, files);
    svn('add', '--force', '.');
    adjust?.();
    svn('commit', '--message', 'Change');
  }
  return { path, url, work, svn, commit };
}
