import { spawn } from 'node:child_process';
import { createReadStream, existsSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { selfSignedCertificate } from '../sources/download-support.js';
import { type Handler, startForge, startServer } from '../support/forge.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { builder, mod, snapshot, withGitConfig, withVariables } from './fixture.js';

// Even a failing test never runs the real ssh.
process.env.GIT_SSH_COMMAND = 'false';

const PASSWORD = 'sesame-opens-it';
const module = gitRepo({ file: 'first' });
const first = module.git('rev-parse', 'HEAD');
const tagged = module.commit({ file: 'tagged' });
module.git('tag', '--annotate', '--message', 'Release', 'v1');
module.commit({ file: 'latest' });

const siteUsing = (url: string, options = ":tag => 'v1'") =>
  builder(gitRepo({ Puppetfile: mod('one', url, options) }));

/** Git's own CGI program, serving the module to whoever knows the password. */
const smartHttp: Handler = (request, response) => {
  if (request.headers.authorization !== `Basic ${btoa(`user:${PASSWORD}`)}`) {
    return response.writeHead(401, { 'WWW-Authenticate': 'Basic realm="git"' }).end();
  }
  const { pathname, search } = new URL(request.url!, 'http://127.0.0.1');
  const backend = spawn('git', ['http-backend'], {
    env: {
      ...process.env,
      GIT_PROJECT_ROOT: module.path,
      GIT_HTTP_EXPORT_ALL: '1',
      GIT_PROTOCOL: request.headers['git-protocol'] as string,
      PATH_INFO: pathname,
      QUERY_STRING: search.slice(1),
      REQUEST_METHOD: request.method,
      CONTENT_TYPE: request.headers['content-type'],
      HTTP_CONTENT_ENCODING: request.headers['content-encoding'],
    },
  });
  request.pipe(backend.stdin);
  const chunks: Buffer[] = [];
  backend.stdout
    .on('data', (chunk) => chunks.push(chunk))
    .on('end', () => {
      const output = Buffer.concat(chunks);
      const type = /Content-Type: (.*)\r/.exec(output.toString('latin1'))?.[1];
      response.writeHead(200, { 'Content-Type': type }).end(output.subarray(output.indexOf('\r\n\r\n') + 4));
    });
};

describe('git over HTTP', () => {
  test("uses the user's certificate authority and credential helper", async () => {
    const certificate = selfSignedCertificate();
    const site = siteUsing(`${(await startServer(smartHttp, certificate)).url}/.git`);
    const trust = `[http]\nsslCAInfo = ${certificate.file}\n`;
    const helper = `[credential]\nhelper = "!printf 'username=user\\\\npassword=${PASSWORD}\\\\n' #"\n`;
    expect(await site.failure()).toMatch(/certificate/i);
    expect(await withGitConfig(trust, site.failure)).toContain('Give git a credential helper');
    expect(await withGitConfig(trust + helper, site.pins)).toEqual({ one: tagged });
  });

  test("keeps a URL's password out of messages and the index", async () => {
    const { url } = await startServer(smartHttp);
    const as = (password: string) => `${url.replace('//', `//user:${password}@`)}/.git`;
    const site = siteUsing(as(PASSWORD));
    await site.build();
    expect((await site.layout()).modules[0].source).toBe(`${url}/.git`);
    const gitFiles = readdirSync(join(site.cache, 'git'), { recursive: true }).map((path) =>
      join(site.cache, 'git', String(path)),
    );
    expect(
      gitFiles.filter((file) => statSync(file).isFile() && readFileSync(file).includes(PASSWORD)),
    ).toEqual([]);
    expect(site.logged()).toMatch(/Warning: Branch master: Puppetfile:1: .* holds a password/);
    expect(site.logged()).not.toContain(PASSWORD);
    const failure = await siteUsing(as('a-wrong-one')).failure();
    expect(failure).toContain('Authentication failed');
    expect(failure).not.toContain('a-wrong-one');
  });

  test('tries again after a passing fault', async () => {
    let faults = 1;
    const { url } = await startServer((request, response) =>
      faults-- > 0 ? response.writeHead(503).end() : smartHttp(request, response),
    );
    expect(await siteUsing(`${url.replace('//', `//user:${PASSWORD}@`)}/.git`).pins()).toEqual({
      one: tagged,
    });
  });

  test('works with a plain file server, which cannot send a shallow copy', async () => {
    module.git('update-server-info');
    const { url } = await startServer((request, response) => {
      const file = join(module.path, new URL(request.url!, 'http://127.0.0.1').pathname);
      return existsSync(file) ? createReadStream(file).pipe(response) : response.writeHead(404).end();
    });
    expect(await siteUsing(`${url}/.git`).pins()).toEqual({ one: tagged });
  });
});

describe('git over SSH', () => {
  /** Runs the remote command here. Git takes it for an ssh that knows only the original protocol. */
  function ownSsh(body = 'exec sh -c "git ${2#git-}"') {
    const command = join(scratch(), 'transport');
    writeFileSync(command, `#!/bin/sh\necho "$1" >> "$0.hosts"\n${body}\n`, { mode: 0o755 });
    const variables = { GIT_SSH_COMMAND: command, GIT_SSH_VARIANT: 'simple' };
    return { variables, hosts: () => readFileSync(`${command}.hosts`, 'utf8').trim().split('\n') };
  }

  test.each([
    [`git@git.invalid:${module.path}`, ":tag => 'v1'", tagged],
    [`ssh://git@git.invalid${module.path}`, `:commit => '${first}'`, first],
  ])('uses GIT_SSH_COMMAND (%#)', async (url, options, commit) => {
    const ssh = ownSsh();
    expect(await withVariables(ssh.variables, siteUsing(url, options).pins)).toEqual({ one: commit });
    expect(ssh.hosts()).toEqual(['git@git.invalid', 'git@git.invalid']);
  });

  test('explains a refused key', async () => {
    const ssh = ownSsh('echo "Permission denied (publickey)." >&2; exit 255');
    const failure = await withVariables(ssh.variables, siteUsing('git@git.invalid:one').failure);
    expect(failure).toContain(
      'Cannot read git@git.invalid:one: Permission denied (publickey).\n    Load a key',
    );
  });

  test('does not wait for a shared connection that outlives git', async () => {
    const release = join(scratch(), 'release');
    const linger = `(while [ -e ${release} ]; do sleep 0.1; done) >/dev/null </dev/null &`;
    writeFileSync(release, '');
    const ssh = ownSsh(`${linger}\nexec sh -c "git \${2#git-}"`);
    expect(await withVariables(ssh.variables, siteUsing(`git.invalid:${module.path}`).pins)).toEqual({
      one: tagged,
    });
  });
});

describe('a URL', () => {
  test('may be rewritten by insteadOf', async () => {
    const rewrite = `[url "file://${module.path}"]\ninsteadOf = company:one\n`;
    expect(await withGitConfig(rewrite, siteUsing('company:one').pins)).toEqual({ one: tagged });
  });

  test.each([
    ['ssh://-V/one', 'would be read as an option'],
    ['ext::true', 'names a command'],
  ])('such as %s never reaches git', async (url, message) => {
    expect(await builder(url).failure()).toContain(message);
  });

  test('runs a remote helper only if the user has allowed it', async () => {
    const bin = scratch();
    const helper = join(bin, 'git-remote-own');
    const script =
      '#!/bin/sh\ntouch "$0.ran"\nread _; printf "connect\\n\\n"; read _; echo; exec git upload-pack "$2"\n';
    writeFileSync(helper, script, { mode: 0o755 });
    await withVariables({ PATH: `${bin}:${process.env.PATH}` }, async () => {
      const site = siteUsing(`own::${module.path}`);
      expect(await site.failure()).toContain('git config --global protocol.own.allow always');
      expect(await siteUsing('own://one').failure()).toContain('would run the program git-remote-own');
      expect(existsSync(`${helper}.ran`)).toBe(false);
      expect(await withGitConfig('[protocol "own"]\nallow = always\n', site.pins)).toEqual({ one: tagged });
      const control = gitRepo({ Puppetfile: mod('one', `own::${module.path}`, ":tag => 'v1'") });
      expect(await builder(`own::${control.path}`).pins()).toEqual({ one: tagged });
    });
  });

  test('or ref that looks like an option is an error', async () => {
    expect(await siteUsing('--version').failure()).toMatch(/option|"-"/);
    expect(await siteUsing(module.path, ":ref => '--all'").failure()).toContain('--all');
  });
});

test('a Forge module joins git ones, less spec/ and any .git', async () => {
  const forge = await startForge();
  const files = { 'init.pp': 'forge', 'spec/big': 'x'.repeat(2_000_000), '.git/HEAD': '', 'zz.pp': 'last' };
  const { sha256 } = forge.publish('acme-two', '1.0.0', files);
  const control = gitRepo({ Puppetfile: `${mod('one', module, ":tag => 'v1'")}mod 'acme/two', '1.0.0'\n` });
  const site = builder(control, { forge_url: forge.url, exclude_spec: true });
  expect(await site.pins()).toEqual({ one: tagged, two: expect.stringContaining(sha256) });
  const tree = snapshot(join(await site.onNode(), 'modules/two'));
  expect(Object.keys(tree).sort()).toEqual(['init.pp', 'metadata.json', 'zz.pp']);
  control.commit({ Puppetfile: "mod 'acme/two', '2.0.0'\n" });
  expect(await site.failure()).toMatch(/Branch master, module two \(Puppetfile:1\): .*2\.0\.0/);
});
