import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { RefusedError, asExpectedError, withContext } from '../../src/basics/errors.js';
import { writeFileAtomic } from '../../src/basics/files.js';
import { tryLock, waitForLock } from '../../src/basics/lock.js';
import { createLogger } from '../../src/basics/log.js';
import { printableJson } from '../../src/basics/printable.js';
import { redactUrls } from '../../src/basics/redact.js';
import { nearest } from '../../src/basics/suggest.js';
import { parseDuration } from '../../src/basics/units.js';
import { recordingLogger } from '../support/context.js';
import { scratch } from '../support/scratch.js';

test.each([
  ['https://user:secret@example.com/a.git', 'https://example.com/a.git'],
  ['https://token@example.com/a.git', 'https://example.com/a.git'],
  ['https://me@corp:p@ss@example.com/a@b', 'https://example.com/a@b'],
  ["fatal: 'http://u:p@h/x?token=1' and svn+ssh://u:p@h/y", "fatal: 'http://h/x' and svn+ssh://h/y"],
  ['see https://me:se/cret@example.com/a now', 'see https://example.com/a now'],
  ['http://example.com:8080/a@b http://[::1]:80/a@b', 'http://example.com:8080/a@b http://[::1]:80/a@b'],
  ['ssh://git@example.com/a.git', 'ssh://git@example.com/a.git'],
  ['git@example.com:a.git', 'git@example.com:a.git'],
])('%s is shown as %s', (url, shown) => {
  expect(redactUrls(url)).toBe(shown);
});

test('logs and JSON cannot steer a terminal', () => {
  const hostile = 'a\x1b[2Jb\rc\x9bd\u202ee';
  const { log, logged } = recordingLogger();
  log.warn(hostile);
  expect(logged()).toBe('Warning: a\\x1b[2Jb\\x0dc\\x9bd\\u202ee\n');
  expect(printableJson([hostile])).toMatch(/^[ -~\n]*$/);
  expect(JSON.parse(printableJson([hostile]))).toEqual([hostile]);
});

test.each(['warn', 'error', 'debug'] as const)(
  'text inside a message cannot pass for another: %s',
  (level) => {
    const { log, logged } = recordingLogger(true);
    log[level]('frozen: why\nError: forged\n\n  detail');
    log.hide('two\nlines');
    log[level]('files:\n  two\nlines');
    expect(logged()).toMatch(/^.*why\n {2}Error: forged\n\n {4}detail\n.*files:\n {2}\*{3}\n$/);
  },
);

test.each([true, false])('progress redraws in place only on a terminal (%s)', (isTTY) => {
  process.env.TERM = 'xterm';
  let output = '';
  const log = createLogger({ write: (text: string) => (output += text), isTTY });
  const progress = log.progress('Fetching', 3);
  log.info('hello');
  progress.finish();
  expect(output).toBe(isTTY ? '\r\x1b[KFetching: 0 of 3\r\x1b[Khello\nFetching: 0 of 3\r\x1b[K' : 'hello\n');
});

test.each([
  ['90', 90],
  ['1h30m', 5400],
  ['2 d', 172_800],
  ['0.5s', 0.5],
  ['-1', undefined],
  ['5x', undefined],
  ['', undefined],
])('the time %j is %s seconds', (text, seconds) => expect(parseDuration(text)).toBe(seconds));

test('a write that fails leaves the old file and no litter', async () => {
  const directory = scratch();
  const file = join(directory, 'state');
  writeFileSync(file, 'old');
  async function* failing() {
    yield Buffer.from('half');
    throw new Error('cut');
  }
  await expect(writeFileAtomic(file, failing())).rejects.toThrow('cut');
  expect([readdirSync(directory), readFileSync(file, 'utf8')]).toEqual([['state'], 'old']);
});

test('a full disk is explained, a bug is not, and context keeps the exit code', async () => {
  const full = await writeFile('/dev/full', 'x').catch((error) => error);
  expect(asExpectedError(full)?.advice).toMatch(/disk is full/);
  expect(asExpectedError(new TypeError('bug'))).toBeUndefined();
  expect(withContext('Here', new RefusedError('no', { advice: 'try' }))).toMatchObject({
    message: 'Here: no',
    advice: 'try',
    exitCode: 3,
  });
});

test('a lock excludes others until its last holder is gone, however that ends', async () => {
  const file = join(scratch(), 'lock');
  const lock = (await tryLock(file))!;
  const heir = spawn('sleep', ['600'], { stdio: ['ignore', 'ignore', 'ignore', lock.descriptor] });
  await once(heir, 'spawn');
  await lock.release();
  try {
    expect(await waitForLock(file, { timeoutSeconds: 0, shared: true })).toBeUndefined();
  } finally {
    heir.kill('SIGKILL');
  }
  const next = await waitForLock(file, { timeoutSeconds: 60 });
  expect(next).toBeDefined();
  await next?.release();
});

test('a misspelt name leads to the nearest, and swapped letters settle a tie', () => {
  const meant = ['wbe1', 'DB2', 'mail'].map((word) => nearest(word, ['db1', 'web1']));
  expect(meant).toEqual(['web1', 'db1', undefined]);
});

test('a written file has its mode less the umask, unless the mode is to be exact', async () => {
  const [usual, exact] = [join(scratch(), 'usual'), join(scratch(), 'exact')];
  const before = process.umask(0o077);
  try {
    await writeFileAtomic(usual, '', { mode: 0o644 });
    await writeFileAtomic(exact, '', { mode: 0o644, exactMode: true });
  } finally {
    process.umask(before);
  }
  expect([usual, exact].map((file) => statSync(file).mode & 0o777)).toEqual([0o600, 0o644]);
});
