import { spawnSync } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { packageFile } from '../../../src/basics/package-files.js';
import { testContext } from '../../support/context.js';

const service = (name: string) => packageFile(`templates/services/${name}`);
const valueIn = (name: string, key: string) =>
  new RegExp(`^${key}=(.*)$`, 'm').exec(readFileSync(service(name), 'utf8'))![1];

function run(program: string, args: string[]) {
  const { status, stdout, stderr, error } = spawnSync(program, args, { encoding: 'utf8' });
  return { status, complaints: error?.message ?? stdout + stderr };
}

test('systemd accepts the unit', () => {
  expect(
    run('systemd-analyze', ['verify', '--recursive-errors=no', service('pupistry.service')]),
  ).toMatchObject({ status: 0 });
});

test.each(['freebsd.rc', 'openbsd.rc'])('%s is executable and passes shellcheck', (name) => {
  expect(statSync(service(name)).mode & 0o100).not.toBe(0);
  expect(run('shellcheck', [service(name)])).toEqual({ status: 0, complaints: '' });
});

test('service managers wait longer than the daemon does by default', () => {
  const least = testContext().settings.agent.daemon_stop_timeout + 60;
  expect(Number(valueIn('pupistry.service', 'TimeoutStopSec'))).toBeGreaterThanOrEqual(least);
  expect(Number(valueIn('openbsd.rc', 'daemon_timeout'))).toBeGreaterThanOrEqual(least);
});

test("OpenBSD's pattern matches the daemon, and neither a worker nor a person's apply", () => {
  const daemon = JSON.parse(valueIn('openbsd.rc', 'daemon'));
  const pattern = new RegExp(`^${JSON.parse(valueIn('openbsd.rc', 'pexp')).replace('${daemon}', daemon)}$`);
  const lines = [
    'node /usr/local/bin/pupistry apply --daemon',
    '/usr/local/bin/node /usr/local/bin/pupistry apply --daemon --noop',
    '/usr/local/bin/node /usr/local/lib/node_modules/pupistry/bin/daemon-worker.js apply --daemon',
    'node /usr/local/bin/pupistry apply',
  ];
  expect(lines.map((line) => pattern.test(line))).toEqual([true, true, false, false]);
});
