import {
  chmodSync,
  existsSync,
  lchownSync,
  mkdirSync,
  readdirSync,
  renameSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { findPathFaults } from '../../src/basics/paths/control.js';
import { isDebianStaff, isPersonalGroup } from '../../src/basics/paths/groups.js';
import { holdFolder } from '../../src/basics/paths/hold-folder.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { HAS_USERS } from '../support/sshd.js';

function tree() {
  const top = scratch();
  writeFiles(top, { 'a/b/file': '', 'open/sub/file': '', 'sticky/sub/file': '' });
  chmodSync(join(top, 'open'), 0o777);
  chmodSync(join(top, 'sticky'), 0o1777);
  const faults = (path: string, users?: number[]) =>
    findPathFaults(`${top}/${path}`, users).map(
      ({ kind, path: at }) => `${kind} ${at.slice(top.length + 1)}`,
    );
  return { at: (path: string) => join(top, path), faults };
}

describe('who controls a path', () => {
  test.each([
    ['a/b/file', []],
    ['a/missing/file', []],
    ['a/b/file/below', []],
    ['open/sub/file', ['everyone open']],
    ['open/missing', ['everyone open']],
    ['open/../a/b/file', ['everyone open']],
    ['sticky/sub/file', []],
    ['sticky/sub/missing', []],
    ['sticky', ['everyone sticky']],
    ['sticky/missing/file', ['unclaimed sticky/missing']],
  ])('%s', (path, expected) => expect(tree().faults(path)).toEqual(expected));

  test.each([
    ['b/file', '', []],
    ['../open/sub/file', '', ['everyone open']],
    ['../open/back', '/file', ['everyone open']],
    ['../sticky/sub', '/..', ['everyone sticky']],
    ['../sticky/self', '', ['everyone sticky']],
    ['../sticky/missing', '', ['unclaimed sticky/missing']],
    ['link', '', []],
    ['/dev/null', '', []],
    ['/dev/stdin', '', []],
  ])('a link to %s%s', (target, rest, expected) => {
    const { at, faults } = tree();
    symlinkSync(at('a/b'), at('open/back'));
    symlinkSync('.', at('sticky/self'));
    symlinkSync(target, at('a/link'));
    expect(faults(`a/link${rest}`)).toEqual(expected);
  });

  if (HAS_USERS) {
    test.each(['a', 'a/b', 'a/b/file', 'sticky', 'sticky/link'])("another user's %s", (path) => {
      const { at, faults } = tree();
      symlinkSync('../a/b', at('sticky/link'));
      lchownSync(at(path), 61201, 0);
      expect(faults('sticky/link/file')).toEqual([`owner ${path}`]);
      expect(faults('sticky/link/file', [61201])).toEqual([]);
    });

    test("a group that can write, unless it is root's", () => {
      const { at, faults } = tree();
      chmodSync(at('a'), 0o775);
      expect(faults('a/b')).toEqual([]);
      lchownSync(at('a'), 0, 61201);
      expect(faults('a/b')).toEqual(['group a']);
    });
  }
});

describe('groups', () => {
  const rows = (text: string) => text.split(' ').map((row) => row.split(':'));
  const accounts = {
    users: rows(
      'root:x:0:0 halt:x:7:0 ann:x:1000:1000 bo:x:1001:1001 cy:x:1002:100 di:x:1003:1003 ed:x:1004:1003',
    ),
    groups: rows('root:x:0: staff:x:50: users:x:100: ann:x:1000:ann bo:x:1001:ann di:x:1003:'),
  };

  test.each([
    ["root's, with a system account in it", 0, 0, true],
    ["a user's own", 1000, 1000, true],
    ["another user's own", 1000, 0, false],
    ['one with a guest', 1001, 1001, false],
    ['one that is the first group of two users', 1003, 1003, false],
    ['a common one that has only one user so far', 100, 1002, false],
    ["a directory service's, with the user's number", 5000, 5000, true],
    ["a directory service's, with another", 513, 5000, false],
  ])('personal or not: %s', (_, gid, uid, expected) =>
    expect(isPersonalGroup(gid, [0, uid], accounts)).toBe(expected),
  );

  test('staff counts as root only on Debian, and only below /usr/local', () => {
    expect(isDebianStaff('/usr/local/etc', 50, accounts)).toBe(existsSync('/etc/debian_version'));
    expect(isDebianStaff('/usr/localised', 50, accounts)).toBe(false);
    expect(isDebianStaff('/usr/local', 100, accounts)).toBe(false);
  });
});

if (process.platform === 'linux') {
  test('a held folder stays the same one when a link takes its place, and errors give its own name', async () => {
    const { at } = tree();
    mkdirSync(at('elsewhere'));
    await holdFolder(at('open/new'), { origin: 'a setting' }, async (name) => {
      renameSync(at('open/new'), at('open/moved'));
      symlinkSync(at('elsewhere'), at('open/new'));
      writeFileSync(join(name, 'file'), '');
    });
    expect([readdirSync(at('open/moved')), readdirSync(at('elsewhere'))]).toEqual([['file'], []]);
    const failing = holdFolder(at('a'), { origin: 'a setting' }, async (name) =>
      writeFileSync(join(name, 'b'), ''),
    );
    await expect(failing).rejects.toThrow(at('a/b'));
  });
}

test('the folders that are made to be held are open to readers, whatever the umask', async () => {
  const { at } = tree();
  chmodSync(at('a'), 0o700);
  const before = process.umask(0o077);
  await holdFolder(at('a/new/below'), { origin: 'a setting' }, async () => undefined).finally(() =>
    process.umask(before),
  );
  expect(['a', 'a/new', 'a/new/below'].map((path) => statSync(at(path)).mode & 0o777)).toEqual([
    0o700, 0o755, 0o755,
  ]);
});
