import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { runCli, runCliJson } from '../../support/cli.js';
import { testContext } from '../../support/context.js';
import { gitRepo } from '../../support/git.js';
import { scratch, writeFiles } from '../../support/scratch.js';
import { FILES, fileOf, hostKey } from '../roster/support.js';

const MARKER = 'hieracrypt/nodes/NEEDS-NEWER-PUPISTRY';

function checkout(files: Record<string, string>) {
  const [{ path }, keys] = [gitRepo(files), scratch()];
  writeFiles(keys, { scanned: `# host:22 SSH-2.0\nhost ${hostKey('new')}\n` });
  const options = { cwd: join(path, 'manifests') };
  return {
    key: ['--key', join(keys, 'scanned')],
    run: (...args: string[]) => runCli(args, options),
    json: (...args: string[]) => runCliJson(args, options),
    has: (file: string) => existsSync(join(path, file)),
    read: (file: string) => readFileSync(join(path, file), 'utf8'),
  };
}

test('add, list and remove, with neither HieraCrypt nor a hiera.yaml', async () => {
  const { key, run, json, has } = checkout(FILES);
  const group = [
    'nodes',
    'add',
    'pool',
    '--group',
    ...key,
    '--fact',
    'role=web',
    '--fact',
    'networking.ip=10.0.0.9',
  ];
  expect(await run(...group, '--max', '0')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('from 1 to 10000'),
  });
  await json(...group, '--members', 'p-*', '--max', '5');
  expect(has('hieracrypt')).toBe(false);
  expect((await json('nodes', 'list')).nodes).toMatchObject([
    {
      name: 'pool',
      kind: 'group',
      file: 'pupistry/groups/pool',
      members: 'p-*',
      max: 5,
      sends: ['web-backends'],
    },
    { name: 'lb1', keyType: 'ssh-ed25519', facts: { role: 'lb' }, sends: [], receives: ['web-backends'] },
    { name: 'web1', sends: ['web-backends'], receives: [] },
  ]);
  expect((await run('nodes', 'list')).stdout).toMatch(
    /^@pool \(up to 5 of p-\*\) +ssh-ed25519 +web-backends +- +role=web networking.ip=10.0.0.9$/m,
  );

  expect(await run('nodes', 'remove', 'pool')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('add --group'),
  });
  await json('nodes', 'remove', 'pool', '--group');
  expect(has('pupistry/groups/pool')).toBe(false);
});

test('a file that exists is replaced only with --force, and where it is', async () => {
  const { key, run, has, read } = checkout({
    'manifests/site.pp': '',
    'hieracrypt/nodes/dmz/Web1': fileOf('old', { role: 'web' }),
  });
  expect(await run('nodes', 'add', 'web1', ...key)).toMatchObject({ code: 2 });
  expect(await run('nodes', 'add', 'web1', ...key, '--force')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('no longer has role'),
  });
  expect(read('hieracrypt/nodes/dmz/Web1')).toBe(`${hostKey('new')}\n{}\n`);
  expect([has('pupistry'), has(MARKER)]).toEqual([false, false]);

  await run('nodes', 'add', 'web2', ...key);
  expect([has('pupistry/nodes/web2'), has(MARKER)]).toEqual([true, true]);
});

test('the setting brings the marker, and remove mends a name that is in both folders', async () => {
  const { key, json, has } = checkout(FILES);
  await json('nodes', 'add', 'web2', ...key, '--config', testContext({ build: { hieracrypt: true } }).file);
  expect(has(MARKER)).toBe(true);

  const twice = checkout({ ...FILES, 'hieracrypt/nodes/web1': 'broken' });
  expect((await twice.json('nodes', 'remove', 'WEB1')).files).toHaveLength(2);
  expect([twice.has('hieracrypt/nodes/web1'), twice.has('pupistry/nodes/web1')]).toEqual([false, false]);
});

test('a repo that has only manifests/ is a control repo', async () => {
  const { key, run, has } = checkout({ 'manifests/web.pp': '' });
  expect(await run('nodes', 'add', 'web1', ...key)).toMatchObject({ code: 0 });
  expect(has('pupistry/nodes/web1')).toBe(true);
});
