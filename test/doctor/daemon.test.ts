import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { packageFile } from '../../src/basics/package-files.js';
import { checkDaemon } from '../../src/doctor/daemon.js';
import { diagnose } from '../../src/doctor/doctor.js';
import type { StoreRole } from '../../src/store/access.js';
import { startCli } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { onCleanUp, scratch, writeFiles } from '../support/scratch.js';

const UNIT = 'etc/systemd/system/pupistry.service';
const DROP_IN = `${UNIT}.d/override.conf`;
const shipped = (name: string) => readFileSync(packageFile(`templates/services/${name}`), 'utf8');
const unit = (flags: string) => shipped('pupistry.service').replace('apply --daemon', `$& ${flags}`);
const override = (flags: string) =>
  `[Service]\nExecStart=\nExecStart=/bin/pupistry apply --daemon ${flags}\n`;

async function verdict(agent: Record<string, unknown>, files = {}, role: StoreRole = 'node') {
  const root = scratch();
  writeFiles(root, files);
  const machine = { ...testContext({ agent }), role, channel: '', environment: '', now: () => new Date() };
  return (await checkDaemon(machine, root)).map(({ status, message }) => `${status}: ${message}`).join('\n');
}

test.each<[string, Record<string, unknown>, Record<string, string>]>([
  ['agent.daemon_minimal', { daemon_minimal: true }, {}],
  ['--noop in agent.puppet_args', { puppet_args: ['--noop'] }, {}],
  [`--minimal in /${UNIT}`, {}, { [UNIT]: unit('\\\n  --minimal') }],
  [`--noop in /${UNIT}`, { daemon_full_run_interval: '1h' }, { [UNIT]: unit('--noop') }],
  [
    `--minimal in /${DROP_IN}`,
    {},
    { [UNIT.replace('etc', 'lib')]: unit(''), [DROP_IN]: override('--minimal') },
  ],
  [
    `--minimal in /${UNIT}, with its`,
    {},
    { [UNIT]: unit('$OPTS'), 'etc/default/pupistry': 'OPTS="--minimal"' },
  ],
  [`--minimal in /${UNIT}, with its`, {}, { [UNIT]: unit('$A\nEnvironment=B=c "A=--verbose --minimal"') }],
  ['--minimal in /etc/rc.conf', {}, { 'etc/rc.conf': 'hostname="a"\npupistry_args="--minimal"\n' }],
  ['--minimal in /etc/rc.conf.local', {}, { 'etc/rc.conf.local': 'pupistry_flags=--channel a --minimal\n' }],
  ['--minimal in /etc/init.d/pupistry', {}, { 'etc/init.d/pupistry': 'ARGS="apply --daemon --minimal"\n' }],
])('it warns of %s', async (cause, agent, files) => {
  expect(await verdict(agent, files)).toContain(
    `warning: The daemon will never correct drift: with ${cause}`,
  );
});

test.each<[string, string, Record<string, unknown>, Record<string, string>]>([
  ['our own files', '5m', {}, { [UNIT]: unit(''), 'usr/local/etc/rc.d/pupistry': shipped('freebsd.rc') }],
  ['an interval', '30m', { daemon_minimal: true, daemon_full_run_interval: '30m' }, {}],
  ['an interval and the flag', '2h', { daemon_full_run_interval: '2h' }, { [UNIT]: unit('--minimal') }],
  ['a comment', '5m', {}, { [UNIT]: unit('\n#ExecStart=pupistry apply --daemon --minimal') }],
  ['a drop-in that takes the flag away', '5m', {}, { [UNIT]: unit('--minimal'), [DROP_IN]: override('') }],
  ['a service with other settings', '5m', {}, { [UNIT]: unit('--minimal --config /etc/other.yaml') }],
])('with %s, it gives the interval', async (_, interval, agent, files) => {
  expect(await verdict(agent, files)).toMatch(new RegExp(`^ok: .* every ${interval}\\.$`));
});

test('a workstation hears of it only if it has the service', async () => {
  expect(await verdict({ daemon_minimal: true }, {}, 'workstation')).toBe('');
  expect(await verdict({ daemon_minimal: true }, { [UNIT]: unit('') }, 'workstation')).toMatch(/^warning/);
});

test('doctor finds the flag on a running daemon, whatever started it', async () => {
  const { file, log } = testContext({ general: { store_path: scratch() }, agent: { puppet: '/bin/true' } });
  const { child } = startCli(['apply', '--daemon', '--minimal', '--config', file]);
  onCleanUp(() => child.kill('SIGTERM'));
  const { checks } = await diagnose({ config: file }, log);
  expect(checks.filter(({ name }) => name === 'daemon')).toMatchObject([
    { status: 'warning', message: expect.stringContaining(`of process ${child.pid}`) },
  ]);
});

test.each<[string, (text: string) => Record<string, unknown>]>([
  ['docs/guides/from-git-pull.md', (text) => parse(/^agent:\n[^`]*/m.exec(text)[0]).agent],
  ['settings.example.yaml', (text) => parse(text).agent],
  ['templates/control-repo/data/common.yaml', (text) => parse(text)['pupistry::settings'].agent],
])('a node that follows %s corrects drift every 30 minutes', async (file, agentIn) => {
  const agent = { ...agentIn(readFileSync(packageFile(file), 'utf8')), daemon_minimal: true };
  expect(await verdict(agent)).toMatch(/^ok: .* every 30m\.$/);
});
