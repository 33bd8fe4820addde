// A directory store that several users share. Without root, every part is played by the user who runs the tests.
import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, linkSync, mkdirSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { openStore } from '../../src/store/open.js';
import { compiledUrl } from '../support/compiled.js';
import { testContext } from '../support/context.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { HAS_USERS } from '../support/sshd.js';
import { storeFor } from './helpers.js';

const OPERATORS = 61100;
const [ALICE, BOB, NODE, ROOT] = [[61101, OPERATORS], [61102, OPERATORS], [61103], [0]];
const modeOf = (path: string) => statSync(path).mode & 0o7777;

function newStore(mode: number, owner = 0) {
  const root = scratch();
  if (HAS_USERS) chownSync(root, owner, OPERATORS);
  chmodSync(root, mode);
  return root;
}

/** Runs `body` on the store in a process of that user's, with umask 077, and gives what it returns. */
function as([uid, ...groups]: number[], root: string, body: string) {
  const script = `
    const { openStore } = await import(${JSON.stringify(compiledUrl('store/open'))});
    const store = await openStore({ settings: { general: { store_path: process.argv[1] } } }, 'node');
    if (${HAS_USERS}) process.setgroups([${groups.join()}]), process.setgid(${uid}), process.setuid(${uid});
    process.umask(0o077);
    const read = (key) => store.read(key, { maxBytes: 9 });
    const swap = async (key, text) => {
      const { etag } = await read(key);
      await store.write(key, Buffer.from(text), etag ? { ifMatch: etag } : { ifAbsent: true });
    };
    const keys = async () => { const all = []; for await (const { key } of store.list('')) all.push(key); return all.sort(); };
    console.log(JSON.stringify((await (async () => { ${body} })()) ?? null));`;
  const [program, ...rest] = [process.execPath, '--input-type=module', '-e', script, root];
  return JSON.parse(execFileSync(program, rest, { encoding: 'utf8', env: process.env }));
}

test.each([
  ['a setgid folder of their group', 0o2775, 0, ALICE, BOB, 0o2775],
  ['a closed folder of their group, without setgid', 0o770, 0, ALICE, BOB, 0o775],
  ["one user's own folder, where root was first", 0o700, BOB[0], ROOT, BOB, 0o755],
  ['a folder that is open to all', 0o777, 0, NODE, BOB, 0o777],
])('two users with umask 077 take turns in %s', (_, mode, owner, first, second, folderMode) => {
  const root = newStore(mode, owner);
  as(first, root, `await swap('a/b/key', 'one')`);
  as(second, root, `await swap('a/b/key', 'two'); await swap('a/other', 'x')`);
  expect(as(first, root, `return String((await read('a/b/key')).bytes)`)).toBe('two');
  expect(['a', 'a/b', 'a/b/key'].map((key) => modeOf(join(root, key)))).toEqual([
    folderMode,
    folderMode,
    0o644,
  ]);
  expect(readdirSync(join(root, 'a/b')).sort()).toEqual(['.pupistry-lock', 'key']);
});

test('nodes that are different users share a rule, in a store where only shared/ is open to them', () => {
  const root = newStore(0o755);
  mkdirSync(join(root, 'shared'));
  if (HAS_USERS) chownSync(join(root, 'shared'), 0, OPERATORS);
  chmodSync(join(root, 'shared'), 0o3775);
  as(ALICE, root, `await swap('shared/master/rule/alice.json', 'one')`);
  as(BOB, root, `await swap('shared/master/rule/bob.json', 'two')`);
  expect(modeOf(join(root, 'shared/master/rule'))).toBe(0o3775);
  expect(as(NODE, root, 'return keys()')).toHaveLength(2);
  if (!HAS_USERS) return;
  const write = (key: string) => `return store.write('${key}', Buffer.from('')).catch((error) => error.name)`;
  expect(as(BOB, root, write('shared/master/rule/alice.json'))).toBe('AccessDeniedError');
  expect(as(NODE, root, write('shared/master/rule/node.json'))).toBe('AccessDeniedError');
  expect(as(BOB, root, write('channels/latest.json'))).toBe('AccessDeniedError');
});

test("a new folder is not opened to its writer's group in place of the store's", () => {
  const root = newStore(0o775, NODE[0]);
  as(NODE, root, `await swap('a/key', 'one')`);
  expect(modeOf(join(root, 'a'))).toBe(HAS_USERS ? 0o755 : 0o775);
});

test('a folder that exists keeps its mode, and a file linked in as the lock keeps its own', async () => {
  const [root, outside] = [newStore(0o777), scratch()];
  writeFiles(root, { 'a/key': '' });
  writeFiles(outside, { secret: '' });
  chmodSync(join(root, 'a'), 0o770);
  chmodSync(join(outside, 'secret'), 0o600);
  linkSync(join(outside, 'secret'), join(root, 'a/.pupistry-lock'));
  await (
    await storeFor({ general: { store_path: root } })
  ).write('a/new', Buffer.from(''), { ifAbsent: true });
  expect([modeOf(join(root, 'a')), modeOf(join(outside, 'secret'))]).toEqual([0o770, 0o600]);
});

test('a push that makes the store says when the umask shuts others out', async () => {
  const context = testContext({ general: { store_path: join(scratch(), 'store') } });
  const before = process.umask(0o077);
  const store = await openStore(context, 'workstation');
  await store.write('key', Buffer.from('')).finally(() => process.umask(before));
  expect(context.logged()).toContain('umask');
});

test('a file that cannot be read is listed and fails alone, while a folder that cannot be entered fails the list', () => {
  const root = newStore(0o755);
  writeFiles(root, { 'a/closed': 'x', 'a/open': 'x' });
  chmodSync(join(root, 'a/closed'), 0);
  const look = `return [await keys(), await read('a/closed').catch((error) => error.name)]`;
  expect(as(BOB, root, look)).toEqual([['a/closed', 'a/open'], 'AccessDeniedError']);
  chmodSync(join(root, 'a'), 0o444);
  expect(as(BOB, root, 'return keys().catch((error) => error.message)')).toContain('EACCES');
  chmodSync(join(root, 'a'), 0o755);
});

test('a listing opens no file, and leaves out those that vanish under it', async () => {
  const root = newStore(0o755);
  writeFiles(root, Object.fromEntries(Array.from({ length: 600 }, (_, n) => [`a/${n}`, 'x'])));
  const before = statSync(join(root, 'a/0')).atimeMs;
  expect(as(BOB, root, 'return keys()')).toHaveLength(600);
  expect(statSync(join(root, 'a/0')).atimeMs).toBe(before);

  let listed = 0;
  for await (const { key } of (await storeFor({ general: { store_path: root } })).list('a/')) {
    expect(key).toMatch(/^a/);
    if (listed++ === 0) for (const name of readdirSync(join(root, 'a'))) rmSync(join(root, 'a', name));
  }
  expect(listed).toBeLessThan(600);
});

test.each([
  [0o755, 0o077, ['chmod go-rwx']],
  [0o755, 0o027, ['chmod o-rwx']],
  [0o750, 0o027, []],
  [0o700, 0o077, []],
  [0o755, 0o022, []],
])('a push says once when the store shows what its umask would hide: %d, %d', async (mode, umask, advice) => {
  const context = testContext({ general: { store_path: newStore(mode) } });
  const store = await openStore(context, 'workstation');
  const before = process.umask(umask);
  await Promise.all(['a/1', 'a/2'].map((key) => store.write(key, Buffer.from('')))).finally(() =>
    process.umask(before),
  );
  expect(context.logged().match(/chmod \S+/g) ?? []).toEqual(advice);
});

if (HAS_USERS) {
  test.each(['u:61103:rwx', 'u:61103:rwx,d:u:61103:rwx,d:g::rx'])(
    'an ACL of %s lets no mere reader write',
    (list) => {
      const root = newStore(0o2750);
      execFileSync('setfacl', ['-m', list, root]);
      as(list.includes('d:') ? ROOT : NODE, root, `await swap('a/key', 'one')`);
      as(NODE, root, `await swap('a/key', 'two')`);
      expect(as(BOB, root, `return String((await read('a/key')).bytes)`)).toBe('two');
      const write = `return store.write('a/other', Buffer.from('')).catch((error) => error.name)`;
      expect(as(BOB, root, write)).toBe('AccessDeniedError');
    },
  );
}
