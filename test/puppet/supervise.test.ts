import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { tryLock } from '../../src/basics/lock.js';
import { type Supervised, supervise } from '../../src/puppet/supervise.js';
import { until } from '../agent/support.js';
import { recordingLogger } from '../support/context.js';
import { WAIT_FOR_GO, fakePuppetProgram } from '../support/fake-puppet.js';
import { scratch } from '../support/scratch.js';

function start(script: string, options: Partial<Supervised> = {}) {
  const program = fakePuppetProgram(script);
  const { log, logged } = recordingLogger();
  const limits = { timeoutSeconds: 170, stopTimeoutSeconds: 170 };
  const command = [program.path, '$(x) "a b"', ''];
  const ended = supervise({ command, cwd: '/', workDirectory: scratch(), log, ...limits, ...options });
  return { program, logged, ended };
}

test('passes arguments and the environment as they are, and logs both streams without escapes', async () => {
  const { program, logged, ended } = start(
    `echo "$FACTERLIB"; printf '\\033[2Jerr\\n' >&2; printf last; exit 6`,
  );
  expect(await ended).toEqual({ exitCode: 6, cutShort: null });
  expect(program.args()).toEqual(['$(x) "a b"', '']);
  expect(logged()).toBe(`${process.env.FACTERLIB}\n\\x1b[2Jerr\nlast\n`);
});

test('logs output while the program still runs, and loses none of a long line', async () => {
  const { program, logged, ended } = start(
    `echo early; ${WAIT_FOR_GO}; head -c 200000 /dev/zero | tr '\\0' x`,
  );
  await until(() => logged() === 'early\n');
  program.touch('go');
  await ended;
  expect(logged().replace(/[^x]/g, '')).toHaveLength(200_000);
});

test('a service that it starts gets no lock, and does not hold us up by keeping stdout', async () => {
  const file = join(scratch(), 'lock');
  const lock = (await tryLock(file))!;
  const { program, ended } = start(`(${WAIT_FOR_GO}; touch "$DIR/survived") &`, {
    lock: { descriptor: lock.descriptor, noteChild: async () => undefined },
  });
  expect((await ended).exitCode).toBe(0);
  await lock.release();
  const again = await tryLock(file);
  expect(again).toBeDefined();
  await again!.release();
  program.touch('go');
  await until(() => program.has('survived'));
});

test('a program that hangs is ended', async () => {
  const { ended } = start(WAIT_FOR_GO, { timeoutSeconds: 0.2 });
  expect((await ended).cutShort).toBe('did not finish within 0.2s, and was ended');
});

test('after a stop it may finish', async () => {
  const stop = new AbortController();
  const { program, logged, ended } = start(WAIT_FOR_GO, { stop: stop.signal });
  await until(() => program.has('started'));
  stop.abort();
  expect(logged()).toContain('has 3m to finish');
  program.touch('go');
  expect(await ended).toEqual({ exitCode: 0, cutShort: null });
});

test('one that outstays a stop and ignores SIGTERM is killed', async () => {
  const stop = new AbortController();
  const limits = { stop: stop.signal, stopTimeoutSeconds: 0, graceSeconds: 0.1 };
  const { program, ended } = start(`trap '' TERM; ${WAIT_FOR_GO}`, limits);
  await until(() => program.has('started'));
  stop.abort();
  expect(await ended).toEqual({ exitCode: 137, cutShort: expect.stringContaining('told to stop') });
});
