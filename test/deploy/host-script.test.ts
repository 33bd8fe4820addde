// The host's script in several shells, with no ssh between.
import { execSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, existsSync, mkdirSync, renameSync, symlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { findProgram } from '../../src/basics/program.js';
import { packTree } from '../../src/deploy/archive.js';
import { type ScriptRequest, hostScript } from '../../src/deploy/host-script.js';
import { linesOf, upToLimit } from '../../src/deploy/lines.js';
import { Session } from '../../src/deploy/session.js';
import { connect } from '../../src/deploy/ssh.js';
import { chooseTargets } from '../../src/deploy/targets.js';
import { readContents } from '../../src/environment/remembered-times.js';
import { readEnvironmentNeeds } from '../../src/puppet/arguments.js';
import { testContext } from '../support/context.js';
import { fakePuppetProgram } from '../support/fake-puppet.js';
import { onCleanUp, scratch, writeFiles } from '../support/scratch.js';
import { HAS_USERS } from '../support/sshd.js';
import { leftIn, until } from './support.js';

/** Large enough for several reads, and no multiple of a block. */
const CONTENT = Array.from({ length: 60_000 }, (_, n) => n).join('\n');
/** All that a host must have besides sh. */
const PROGRAMS =
  'tar dd wc find id cat sed grep tr rm mv ln mkdir rmdir date touch sleep uname readlink ls'.split(' ');

async function newHost(changes: Partial<ScriptRequest> = {}, then = '') {
  const puppet = fakePuppetProgram(
    `cat "$DIR"/work/.pupistry-deploy.*/run/code/master/file > "$DIR/seen"\n${then}`,
  );
  const work = join(puppet.path, '../work');
  mkdirSync(work, 0o700);
  const { settings } = testContext({ agent: { puppet: puppet.path } });
  const target = { ...chooseTargets(settings, undefined, { hosts: ['h'] })[0]!, work_dir: work };
  const tree = scratch();
  writeFiles(tree, { 'code/master/file': CONTENT });
  const code = await packTree(tree, ['code/master/file']);
  onCleanUp(() => code.close());
  const shipment = { version: 'v', needs: await readEnvironmentNeeds(tree), missingManifest: undefined };
  const common = { target, manifests: [], noop: false, timeoutSeconds: 600 };
  const steps = {
    puppetArgs: [],
    overriding: ['role', 'a b'],
    verbose: false,
    force: false,
    reportFacts: false,
    sendData: false,
  };
  const script = hostScript({ ...common, ...steps, settings, shipment, ...changes });
  const plan = {
    ...common,
    script,
    code,
    contents: readContents(join(tree, 'code/master')),
    facts: {},
    share: undefined,
    patienceSeconds: 0,
    stop: undefined,
  };
  return { puppet, script, code, plan, leftOver: () => leftIn(work) };
}

test('the script is POSIX sh, whatever it is given', async () => {
  const hiera = { version3: true, legacyFacts: true, confdir: true, codedir: true, relativePaths: true };
  const { script } = await newHost({
    shipment: { version: 'v', needs: { hiera, modulepath: './modules' }, missingManifest: 'manifests' },
    puppetArgs: ['--tags', `a'b"c\n}`],
    reportFacts: true,
    sendData: true,
  });
  // It takes functions that only a trap or a step calls for dead code.
  const args = ['--shell=sh', '--exclude=SC2317,SC2329', '-'];
  expect(spawnSync('shellcheck', args, { input: script.text, encoding: 'utf8' })).toMatchObject({
    stdout: '',
    status: 0,
  });
});

describe.each(['busybox', 'bash'])('in %s, with no gzip, setsid or flock', (shell) => {
  async function converse({ plan }: Awaited<ReturnType<typeof newHost>>) {
    const bin = scratch();
    for (const name of PROGRAMS) symlinkSync(findProgram(shell === 'bash' ? name : shell)!, join(bin, name));
    symlinkSync(findProgram(shell)!, join(bin, 'sh'));
    const said: string[] = [];
    const say = (line: string) => void said.push(line);
    const session = new Session({ ...plan, say }, connect('env', ['-i', `PATH=${bin}`, 'sh', '-s'], say));
    return { ...(await session.run()), said };
  }

  test('the code arrives whole', async () => {
    const host = await newHost();
    expect([await converse(host), host.leftOver()]).toMatchObject([{ outcome: 'applied', said: [] }, []]);
    expect(host.puppet.read('seen')).toBe(CONTENT);
    expect(host.puppet.args().slice(0, 4)).toEqual(['apply', '--color=false', '--reports', 'none']);
  });

  if (HAS_USERS) {
    test.each(['puppet', '.', 'real', 'real/puppet'])(
      "root runs no Puppet when %s is another user's, and one command mends that",
      async (name) => {
        const [host, top] = [await newHost(), scratch()];
        mkdirSync(join(top, 'real'));
        renameSync(host.puppet.path, join(top, 'real/puppet'));
        symlinkSync('real/../real/puppet', join(top, 'puppet'));
        symlinkSync(join(top, 'puppet'), host.puppet.path);
        execSync(`chown -h 61401:61401 ${name} && chmod g+w ${name}`, { cwd: top });
        const { error, advice } = await converse(host);
        expect(error).toContain(`Another user can change ${join(top, name)}`);
        execSync(/then run there: (.*)/.exec(advice!)![1]);
        expect(await converse(host)).toMatchObject({ outcome: 'applied' });
      },
    );

    test("a Puppet that is open to root's own group runs", async () => {
      const host = await newHost();
      chmodSync(host.puppet.path, 0o775);
      expect(await converse(host)).toMatchObject({ outcome: 'applied' });
    });

    // The ls of BusyBox marks no ACL.
    if (shell === 'bash')
      test('but not one that an ACL opens to another user', async () => {
        const host = await newHost();
        execSync(`setfacl -m u:61401:rwx ${host.puppet.path}`);
        expect((await converse(host)).error).toContain('Another user can change');
      });

    test('a shared work_dir is refused with the command that mends it, unless it is meant to be shared', async () => {
      const host = await newHost();
      const work = join(host.puppet.path, '../work');
      chownSync(work, 61401, 0);
      chmodSync(work, 0o1777);
      expect((await converse(host)).advice).not.toMatch(/chown|chmod/);
      chmodSync(work, 0o777);
      execSync(/then run there: (.*)/.exec((await converse(host)).advice!)![1]);
      expect(await converse(host)).toMatchObject({ outcome: 'applied' });
    });
  }

  test('Puppet gets a locale', async () => {
    const host = await newHost({}, 'echo "$LANG" > "$DIR/locale"');
    await converse(host);
    expect(host.puppet.read('locale')).toBe('C.UTF-8');
  });

  test('the time limit holds', async () => {
    const host = await newHost({ timeoutSeconds: 1 }, 'exec sleep 600');
    const error = expect.stringContaining('did not finish');
    expect([await converse(host), host.leftOver()]).toMatchObject([{ error }, []]);
  });
});

test('the time limit holds while nobody reads the output', async () => {
  const then = `trap 'touch "$DIR/ended"; exit' TERM; dd if=/dev/zero bs=1024k count=2; sleep 600 & wait`;
  const { plan, puppet } = await newHost({ timeoutSeconds: 2 }, then);
  const connection = connect('/bin/sh', ['-s'], () => undefined);
  async function* lines() {
    for await (const line of connection.lines) {
      if (line.text.startsWith('\0')) await until(() => puppet.has('ended'));
      yield line;
    }
  }
  const session = new Session({ ...plan, say: () => undefined }, { ...connection, lines: lines() });
  expect((await session.run()).error).toContain('did not finish');
});

test('in a shared home, the folder of a machine with a longer name is left alone', async () => {
  const { plan } = await newHost();
  const prefix = process.getuid!() === 0 ? 'root' : `${process.getuid!()}.${hostname()}`;
  const other = join(plan.target.work_dir, `pupistry-deploy.${prefix}.example.com.1.abc`);
  mkdirSync(other);
  const say = () => undefined;
  const { outcome } = await new Session({ ...plan, say }, connect('/bin/sh', ['-s'], say)).run();
  expect([outcome, existsSync(other)]).toEqual(['applied', true]);
});

test('endless output is cut off, with one warning', () => {
  const said: string[] = [];
  const say = upToLimit((line) => void said.push(line));
  for (let n = 0; n < 1_000_000; n += 1) say('y');
  expect([said.length < 400_000, said.at(-2), said.at(-1)]).toEqual([
    true,
    'y',
    expect.stringContaining('too much'),
  ]);
});

test('a script that is cut short runs nothing', async () => {
  const { text } = (await newHost()).script;
  for (const length of [text.length >> 1, text.lastIndexOf('receive code'), text.length - 2])
    expect(spawnSync('/bin/sh', ['-s'], { input: text.slice(0, length), encoding: 'utf8' }).stdout).toBe('');
});

test.each([
  ['no byte', () => 0],
  ['all but the last byte', (length: number) => length - 1],
  ['the code alone', (length: number) => length],
])('a transfer of %s never runs Puppet, and leaves nothing', async (_, cut) => {
  const { puppet, script, code, leftOver } = await newHost();
  const chunks: Buffer[] = [];
  for await (const chunk of code.open(true).chunks) chunks.push(chunk);
  const archive = Buffer.concat(chunks);
  const shell = spawn('/bin/sh', ['-s'], { env: process.env });
  const exited = once(shell, 'exit');
  const events: string[] = [];
  shell.stdin.write(script.text);
  for await (const { text } of linesOf(shell.stdout)) {
    events.push(text.slice(script.mark.length + 1));
    if (!text.endsWith('want code gzip')) continue;
    shell.stdin.write(`${archive.length}\n`);
    shell.stdin.end(archive.subarray(0, cut(archive.length)));
  }
  expect(events).toContain(cut(archive.length) < archive.length ? 'refused truncated' : 'want facts plain');
  expect([(await exited)[0], puppet.has('args'), leftOver()]).toEqual([1, false, []]);
});
