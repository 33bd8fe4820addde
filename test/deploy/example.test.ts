import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from '@jest/globals';
import { parseDocument } from 'yaml';
import { runCli } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { HAS_USERS, startSshd } from '../support/sshd.js';
import { realHost } from './support.js';

const EXAMPLE = fileURLToPath(new URL('../../examples/copied-over-ssh', import.meta.url));

test('examples/copied-over-ssh is built from its tree and deployed with real Puppet, through sudo', async () => {
  const sshd = await startSshd();
  const cwd = scratch();
  cpSync(EXAMPLE, cwd, { recursive: true });
  const inventory = parseDocument(readFileSync(join(cwd, 'inventory.yaml'), 'utf8'));
  const [web1, web2, backup] = ['web1', 'web2', 'backup'].map((name) => {
    const host = realHost(sshd, { user: HAS_USERS ? 'deployer' : null, sudo: HAS_USERS });
    const key = ['hosts', `${name}.example.com`];
    for (const [setting, value] of Object.entries(host.settings)) inventory.setIn([...key, setting], value);
    inventory.setIn([...key, 'facts', 'target'], host.at('target'));
    return host;
  });
  // Text where the class wants an Integer.
  inventory.setIn(['hosts', 'web1.example.com', 'facts', 'workers'], 'two');
  writeFileSync(join(cwd, 'inventory.yaml'), String(inventory));
  writeFiles(cwd, {
    'modules/base/facts.d/role.txt': 'role=outweighed\n',
    'modules/base/lib/facter/guard.rb': `warn "Guard: #{Facter::Util::Resolvers::Http.method(:get_request).source_location[0]}"`,
  });
  const { file } = testContext({ agent: { puppet: '/nonexistent/puppet' } });
  const pupistry = (...args: string[]) => runCli([...args, '--config', file], { cwd });
  const deploy = (...args: string[]) =>
    pupistry('deploy', '--inventory', 'inventory.yaml', '--ssh-config', sshd.config, ...args);

  expect(await pupistry('build', '--from', '.', '--environment', 'production')).toMatchObject({ code: 0 });
  const tried = await deploy('backup.example.com', '--noop', '--json');
  expect(JSON.parse(tried.stdout)).toMatchObject({
    exitCode: 0,
    hosts: [{ outcome: 'noop', counts: { changed: 0, pending: 3 } }],
  });
  expect([existsSync(backup!.at('target')), backup!.leftOver()]).toEqual([false, []]);

  const { code, stdout, stderr } = await deploy('--group', 'web');
  expect(code).toBe(4);
  expect(stdout).toMatch(/^web1.example.com +production +failed .*before it applied anything/m);
  expect(stdout).toMatch(/^web2.example.com +production +applied +\d+ +4 +0 /m);
  expect(stderr).toMatch(/^web1.example.com \| Error: .*expects an Integer.*site.pp, line: 4/m);
  expect(stderr).toContain(`web2.example.com | Guard: ${sshd.facterGuard}/no_metadata.rb`);
  expect(['motd', 'web.conf', 'issue'].map((name) => web2!.read(`target/${name}`))).toEqual([
    'This web host is for the web site.\n',
    'worker_processes 8;\n',
    readFileSync(join(EXAMPLE, 'modules/base/files/issue'), 'utf8'),
  ]);
  expect([web1!.has('target'), web1!.leftOver(), web2!.leftOver()]).toEqual([false, [], []]);
});
