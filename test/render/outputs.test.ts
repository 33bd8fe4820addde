// What becomes of rendered text, with a renderer that gives each template's own text back.
import {
  chmodSync,
  chownSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { writeFileAtomic } from '../../src/basics/files.js';
import type { OutputRequest, Renderer } from '../../src/render/answer.js';
import { type RenderOptions, render } from '../../src/render/render.js';
import { testContext } from '../support/context.js';
import { scratch, writeFiles } from '../support/scratch.js';

const modeOf = (path: string) => (statSync(path).mode & 0o7777).toString(8);

function folder(files: Record<string, string> = { 'a.erb': 'A' }) {
  const [directory, context] = [scratch(), testContext()];
  writeFiles(directory, files);
  const at = (...names: string[]) => join(directory, ...names);
  async function run(options: Partial<RenderOptions> = {}, requests: OutputRequest[] = []) {
    const renderer: Renderer = async ({ templates }) => ({
      classFailure: null,
      templates: templates.map(({ source }) => ({ content: btoa(source), requests, warnings: [] })),
    });
    const { outputs } = await render(context, renderer, { paths: [directory], recurse: true, ...options });
    return outputs.map(({ state, path }) => `${state} ${path.replace(`${directory}/`, '')}`);
  }
  return { at, run, context, names: () => readdirSync(directory, { recursive: true }).sort() };
}

test('a new file is private, and one that is there needs --force and keeps its mode', async () => {
  const { at, run, names } = folder({ 'a.erb': '\ufeffA\r\n', 'sub/b.conf.epp': 'B', '.hidden/c.erb': 'C' });
  const before = names();
  expect([await run({ check: true }), names()]).toEqual([['new a', 'new sub/b.conf'], before]);
  await run();
  expect([readFileSync(at('a'), 'utf8'), modeOf(at('a'))]).toEqual(['A\n', '600']);

  chmodSync(at('a'), 0o640);
  expect(await run()).toEqual(['unchanged a', 'unchanged sub/b.conf']);
  writeFiles(at(), { '0.erb': 'first', 'a.erb': 'A2' });
  await expect(run()).rejects.toThrow(`would change what is there already: ${at('a')}.`);
  expect(names()).not.toContain('0');
  expect(await run({ force: true })).toEqual(['new 0', 'changed a', 'unchanged sub/b.conf']);
  expect([readFileSync(at('a'), 'utf8'), modeOf(at('a'))]).toEqual(['A2', '640']);
});

test('--out holds everything, and a folder alone gets the mode of mkdir_p, whatever the umask', async () => {
  const { at, run } = folder({ 'sub/a.erb': 'A' });
  expect(await run({ out: at('out') })).toEqual(['new out/sub/a']);
  const requests: OutputRequest[] = [
    { kind: 'file', path: '/etc/shop/key', mode: 0o664 },
    { kind: 'folder', path: '/etc/shop', mode: 0o2770 },
  ];
  expect(await run({ out: at('out') }, requests)).toEqual(['new out/etc/shop', 'new out/etc/shop/key']);
  expect(['etc', 'etc/shop', 'etc/shop/key'].map((name) => modeOf(at('out', name)))).toEqual([
    '755',
    '2770',
    '664',
  ]);
  await run({ out: at('out'), force: true }, [{ kind: 'folder', path: '/etc/shop', mode: 0o700 }]);
  expect([modeOf(at('out/etc/shop')), modeOf(at('out/etc/shop/key'))]).toEqual(['700', '664']);
});

test('a file is private and empty when it is given its owner and mode', async () => {
  const seen: number[] = [];
  await writeFileAtomic(join(scratch(), 'file'), 'secret', {
    mode: 0o600,
    prepare: (handle) => handle.stat().then(({ size, mode }) => void seen.push(size, mode & 0o777)),
  });
  expect(seen).toEqual([0, 0o600]);
});

test.each([
  ['../x', 'a.erb:3: ../x leads out of'],
  ['/away/x', 'a.erb:3: /away/x leads out of'],
  ['/link', 'link is there already, and is not a plain file'],
  ['/broken/x', 'broken is a link that leads nowhere'],
  ['/first', 'first is also made by'],
  ['/first/x', 'first is made as a file'],
  ['/etc/', 'names a folder'],
  ['/file/x', 'ENOTDIR'],
])('custom_file %s is refused, and nothing is written', async (path, message) => {
  const { at, run, names } = folder({ 'a.erb': 'A', 'out/file': '', 'away/kept': 'kept' });
  symlinkSync(at('away'), at('out/away'));
  symlinkSync(at('away/kept'), at('out/link'));
  symlinkSync(at('nowhere'), at('out/broken'));
  const before = names();
  const requests: OutputRequest[] = ['/first', path].map((one) => ({ kind: 'file', path: one, line: 3 }));
  await expect(run({ out: at('out'), force: true }, requests)).rejects.toThrow(message);
  expect([names(), readFileSync(at('away/kept'), 'utf8')]).toEqual([before, 'kept']);
});

test("it writes over no template, into no release, and to no other node's path", async () => {
  const { at, run, context } = folder();
  const file = (path: string): OutputRequest[] => [{ kind: 'file', path }];
  await expect(run({ force: true }, file(at('a.erb')))).rejects.toThrow('is a template');
  await expect(run({ node: 'web1' }, file(at('x')))).rejects.toThrow('is a path of the node');
  const inRelease = join(context.settings.agent.puppetcode, '.pupistry/releases/x');
  await expect(run({}, file(inRelease))).rejects.toThrow('inside an installed release');
});

test('paths that name no template are refused', async () => {
  const { at, run } = folder({ 'a.txt': '' });
  await expect(run()).rejects.toThrow('has no .erb or .epp file');
  await expect(run({ recurse: false })).rejects.toThrow('is a folder');
  await expect(run({ paths: [at('a.txt')] })).rejects.toThrow('is not a template');
  await expect(run({ paths: [at('b.erb')] })).rejects.toThrow('There is no file');
  writeFileSync(at('old.erb'), '\ncaf\xe9', 'latin1');
  await expect(run()).rejects.toThrow('old.erb:2: this is not UTF-8');
});

test('a mode that another user could have chosen is not taken over', async () => {
  const { at, run } = folder({ 'a.erb': 'A', 'open/a': 'planted' });
  chmodSync(at('open'), 0o777);
  await expect(run({ out: at('open'), force: true })).rejects.toThrow('a folder that another user controls');
  await run({ out: at('open'), force: true }, [{ kind: 'file', path: 'a', mode: 0o600 }]);
  expect([readFileSync(at('open/a'), 'utf8'), modeOf(at('open/a'))]).toEqual(['A', '600']);
});

test("root sets owners, and trusts no other user's template or link; others may not give files away", async () => {
  const { at, run } = folder();
  const owned = run({}, [{ kind: 'file', path: at('owned'), uid: 4242, gid: 4243 }]);
  if (process.geteuid?.() !== 0) return expect(owned).rejects.toThrow('would belong to another user');
  await owned;
  expect(statSync(at('owned'))).toMatchObject({ uid: 4242, gid: 4243 });

  mkdirSync(at('theirs'));
  symlinkSync(scratch(), at('theirs/link'));
  chownSync(at('theirs'), 4242, 4242);
  await expect(run({ out: at('theirs/link') })).rejects.toThrow('a link on the way to a rendered file');
  chownSync(at('a.erb'), 4242, 4242);
  await expect(run()).rejects.toThrow('(a template)');
});

test('unmasked text is warned of in a git checkout, and only there', async () => {
  const { at, run, context } = folder({ 'a.erb': 'A', 'repo/.git/HEAD': '' });
  await run({ out: at('elsewhere'), showData: true });
  await run({ out: at('repo/masked') });
  expect(context.logged()).not.toContain('git checkout');
  await run({ out: at('repo/preview'), showData: true });
  expect(context.logged()).toContain(`is now in a git checkout: ${at('repo/preview/a')}.`);
});
