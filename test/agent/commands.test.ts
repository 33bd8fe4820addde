import { expect, test } from '@jest/globals';
import { runCli, runCliJson, startCli } from '../support/cli.js';
import { WAIT_FOR_GO, fakePuppetProgram } from '../support/fake-puppet.js';
import { newSite } from '../support/site.js';
import { asNode, filesIn, until } from './support.js';

async function nodeWith(script: string, agent = {}) {
  const site = await newSite();
  const puppet = fakePuppetProgram(script);
  const node = asNode(site.node({ agent: { puppet: puppet.path, ...agent } }));
  const { version } = await site.publish('one');
  return { site, node, puppet, version, config: ['--config', node.file] };
}

test("an operator's session", async () => {
  const { config, version } = await nodeWith('echo from puppet; exit 2');
  const first = await runCli(['apply', ...config]);
  expect(first).toMatchObject({ code: 0, stderr: expect.stringContaining('from puppet') });
  expect(first.stdout).toMatch(new RegExp(`^Release ${version.slice(0, 12)} \\(master\\) applied, \\S+\\n$`));
  expect((await runCli(['disable', 'debugging', '--for', '2h', ...config])).stdout).toMatch(
    /^Disabled until 2\d+-/,
  );
  expect(await runCliJson(['pin', version.slice(0, 5), ...config])).toMatchObject({ pinned: { version } });
  expect((await runCli(['status', ...config])).stdout).toMatch(/Disabled +by .*debugging\nPinned +to /);
  expect(await runCliJson(['enable', ...config])).toEqual({ wasDisabled: true });
  expect(await runCliJson(['unpin', ...config])).toEqual({ wasPinned: true });
  expect(await runCliJson(['status', '--runs', ...config])).toMatchObject({
    runs: [{ version, result: 'succeeded' }],
  });
});

test.each([
  ['exit 1', 'before it applied anything'],
  ['exit 6', 'exit code 6'],
  ['kill -9 $$', 'killed by signal 9'],
  [WAIT_FOR_GO, 'did not finish within 1s'],
])('a Puppet that does `%s` has failed', async (script, message) => {
  const { node } = await nodeWith(script, script === WAIT_FOR_GO ? { puppet_timeout: 1 } : {});
  expect(await node.apply({ runPuppet: undefined })).toMatchObject({
    exitCode: 4,
    error: expect.stringContaining(message),
  });
});

test("--verbose shows a diff, and neither it nor Puppet's report is kept", async () => {
  const report =
    'while [ "$1" != --lastrunreport ]; do shift; done; echo "message: +top-secret" | tee "$2"; exit 4';
  const { node, config, puppet } = await nodeWith(report);
  const { code, stdout, stderr } = await runCli(['apply', '--verbose', '--json', ...config]);
  expect([code, JSON.parse(stdout).outcome]).toEqual([4, 'failed']);
  expect(puppet.args()).toContain('--show_diff');
  expect(stderr).toContain('+top-secret');
  expect(stdout + JSON.stringify(filesIn(node.at('.pupistry')))).not.toContain('top-secret');
});

test('a second apply waits and says for whom; SIGINT lets the first finish', async () => {
  const { node, config, puppet } = await nodeWith(WAIT_FOR_GO);
  const first = startCli(['apply', ...config]);
  await until(() => puppet.has('started'));
  const second = node.apply({ minimal: true });
  await until(() => node.logged().includes('Waiting'));
  expect(node.logged()).toMatch(
    new RegExp(`held by "pupistry apply", run by \\S+ \\(pid ${first.child.pid}, since`),
  );
  expect((await node.status()).running?.pid).toBe(first.child.pid);
  first.child.kill('SIGINT');
  await until(() => first.output.stderr.includes('Stopping'));
  puppet.touch('go');
  expect((await first.finished).code).toBe(0);
  expect((await second).outcome).toBe('unchanged');
});

test('the lock lasts as long as a Puppet whose Pupistry was killed, and no longer', async () => {
  const { node, config, puppet } = await nodeWith(
    `${WAIT_FOR_GO}; echo still writing && touch "$DIR/finished"`,
    { lock_timeout: 0 },
  );
  const first = startCli(['apply', ...config]);
  await until(async () => puppet.has('started') && (await node.status()).running?.childPid);
  first.child.kill('SIGKILL');
  await first.finished;
  expect(await node.apply()).toMatchObject({
    outcome: 'busy',
    exitCode: 1,
    error: expect.stringContaining('outlived its Pupistry'),
  });
  puppet.touch('go');
  node.settings.agent.lock_timeout = 170;
  expect((await node.apply({ minimal: true })).outcome).toBe('applied');
  expect(puppet.has('finished')).toBe(true);
});

test('--daemon passes the other flags on, and prints a line of JSON for a run', async () => {
  const { config, puppet, version } = await nodeWith('');
  const daemon = startCli(['apply', '--daemon', '--noop', '--json', ...config]);
  await until(() => daemon.output.stdout.endsWith('\n')).finally(() => daemon.child.kill());
  const { code, stdout } = await daemon.finished;
  expect([code, JSON.parse(stdout)]).toMatchObject([0, { outcome: 'noop', version }]);
  expect(puppet.args()).toContain('--noop');
});

test('a stop ends the wait for the lock, and starts no step', async () => {
  const { node } = await nodeWith('');
  const stopped = { stop: AbortSignal.abort() };
  expect(await node.apply(stopped)).toMatchObject({ outcome: 'stopped', exitCode: 1 });
  expect(node.installed()).toBeNull();
  node.puppet.during = async () => expect((await node.apply(stopped)).outcome).toBe('stopped');
  await node.apply();
  expect(node.puppet.applied).toEqual(['one']);
});
