import { spawnSync } from 'node:child_process';
import { chmodSync, copyFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { pinNode } from '../../src/agent/pin.js';
import { openFleetErrors } from '../../src/fleet/failures.js';
import { describeNodeRuns, showNode } from '../../src/fleet/one-node.js';
import { withSurveys } from '../../src/fleet/survey.js';
import { composeView } from '../../src/fleet/view.js';
import { REPORT_LIMITS } from '../../src/format/node-report.js';
import { encryptToRecipients } from '../../src/hieracrypt/cipher.js';
import { parsePublicKey } from '../../src/hieracrypt/public-key.js';
import { readOperatorKeys } from '../../src/workstation/operator-keys.js';
import { runCli } from '../support/cli.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { startBrowser } from './browser.js';
import { enrolling, newAgeKey, newHostKey, nodeMember } from './enrolled.js';
import { type TestNode, fakePuppet, forge, newNode, storeWith } from './support.js';

function failing(errors: string[], failed = ['Service[nginx]']) {
  const runPuppet = async (request) => ({
    ...(await fakePuppet(request)),
    failure: 'Puppet failed.',
    failed,
    errors,
  });
  return { minimal: false, runPuppet };
}

let operator: ReturnType<typeof newAgeKey>;
beforeAll(() => void (operator = newAgeKey()));

describe('four nodes that failed', () => {
  let site: Site;
  let sshOperator: ReturnType<typeof newHostKey>;
  let web1: TestNode;
  let versions: string[];
  const as = (identity?: string) => site.workstation({ build: { identity } });
  const fleet = (identity: string | undefined, ...args: string[]) =>
    runCli(['fleet', ...args, '--config', as(identity).file]);

  beforeAll(async () => {
    site = await newSite();
    sshOperator = newHostKey();
    const hostKey = newHostKey();
    const operators = [operator.recipient, parsePublicKey(sshOperator.key).recipient];
    const publish = (text: string) =>
      site.publish(enrolling(text, [nodeMember('web1', hostKey)], { operators }));
    versions = [(await publish('one')).version];
    web1 = newNode(site, 'web1', { host_key: hostKey.file });
    await web1.apply();
    versions.unshift((await publish('two')).version);
    const refused = (name: string, pid: number) =>
      failing([`Error: hunter22 was refused on ${name} (pid ${pid})`]);
    await web1.apply(refused('web1', 17));
    await newNode(site, 'webb').apply(refused('webb', 4711));
    await newNode(site, 'webc').apply(failing(['Error: <img src=x> the disk is full']));
    await newNode(site, 'db').apply(failing(['Error: no such package'], ['Package[postgres]']));
  });

  test('fleet NODE shows the runs, with the errors for either kind of key', async () => {
    const { code, stdout } = await fleet(operator.file, 'web1');
    expect(code).toBe(0);
    const [two, one] = versions.map((version) => version.slice(0, 12));
    expect(stdout).toMatch(/^web1 is failed: .*\n.*verified by its own key/);
    expect(stdout).toMatch(
      new RegExp(
        `failed +${two} +master@\\w{12} +1 .*\n.*\n  failed: Service\\[nginx\\]\n  \\| Puppet failed.\n  \\| Error: hunter22 .*\n.* succeeded +${one}`,
      ),
    );
    expect(JSON.parse((await fleet(sshOperator.file, 'web1', '--json')).stdout)).toMatchObject({
      verified: true,
      errorsStatus: 'opened',
      runs: [
        {
          version: versions[0],
          result: 'failed',
          errors: ['Puppet failed.', 'Error: hunter22 was refused on web1 (pid 17)'],
        },
        { version: versions[1], origin: { branch: 'master' }, changed: ['File[/etc/motd]'], errors: null },
      ],
    });
  });

  test('the bucket holds no error in clear, and age opens them as the manual says', async () => {
    const bytes = await site.read('reports/web1.json');
    expect(String(bytes) + Buffer.from(JSON.parse(String(bytes)).history.errors, 'base64')).not.toContain(
      'hunter22',
    );
    const manual = readFileSync(new URL('../../docs/format.md', import.meta.url), 'utf8');
    const [, recipe] = /```sh\n([^`]*age --decrypt[^`]*)```/.exec(manual)!;
    const cwd = scratch();
    writeFileSync(join(cwd, 'web1.json'), bytes);
    copyFileSync(operator.file, join(cwd, 'identity.txt'));
    expect(JSON.parse(spawnSync('sh', ['-ec', recipe], { cwd, encoding: 'utf8' }).stdout)).toEqual({
      node: 'web1',
      errors: [{ runs: [0], lines: ['Puppet failed.', 'Error: hunter22 was refused on web1 (pid 17)'] }],
    });
  });

  test('without the key, or with another, it says so', async () => {
    const shown = async (identity?: string) => describeNodeRuns(await showNode(as(identity), 'web1'));
    expect(await shown()).toMatch(/Service\[nginx\].*The errors are encrypted. .* build.identity/s);
    expect(await shown(newAgeKey().file)).toContain('The key in build.identity does not open the errors.');
    for (const file of [`${sshOperator.file}.pub`, join(scratch(), 'none')])
      await expect(shown(file)).rejects.toMatchObject({
        exitCode: 2,
        message: expect.stringContaining('build.identity'),
      });
    await expect(showNode(as(), 'web')).rejects.toThrow('There is no report of a node named web.');
  });

  test('a key that others could replace is refused', async () => {
    const folder = scratch();
    writeFiles(folder, { key: readFileSync(operator.file) });
    chmodSync(folder, 0o777);
    const reading = readOperatorKeys(as(join(folder, 'key')));
    // Only root is so careful.
    if (process.getuid?.() === 0) await expect(reading).rejects.toThrow('build.identity');
    else expect(await reading).toHaveLength(1);
  });

  test('fleet groups them by release and resources, and by their errors when it can read them', async () => {
    const groups = async (identity?: string) => JSON.parse((await fleet(identity, '--json')).stdout).failures;
    expect(await groups()).toMatchObject([
      {
        version: versions[0],
        resources: ['Service[nginx]'],
        nodes: ['web1', 'webb', 'webc'],
        errorsStatus: 'noIdentity',
      },
      { resources: ['Package[postgres]'], nodes: ['db'], errors: null },
    ]);
    expect((await groups(operator.file)).map(({ nodes }) => nodes)).toEqual([
      ['web1', 'webb'],
      ['webc'],
      ['db'],
    ]);
    expect((await fleet(operator.file)).stdout).toMatch(
      /2 nodes failed on \w{12}: Service\[nginx\]\n {2}web1, webb\n {2}\| Puppet failed.\n {2}\| Error: hunter22/,
    );
  });

  test("when it cannot open all nodes' errors, it opens some of each group", async () => {
    const context = as(operator.file);
    const look = await withSurveys(context, { wantsRuns: () => true }, (survey) => survey());
    const opened = await openFleetErrors(
      composeView(look),
      look.readable,
      await readOperatorKeys(context),
      2,
    );
    expect([...opened.keys()].sort()).toEqual(['db', 'web1']);
  });

  test('a gate prints errors only when asked', async () => {
    for (const gate of ['--check', '--wait']) {
      expect((await fleet(operator.file, gate)).stdout).toMatch(/^(?!.*hunter22).*3 nodes failed on/s);
    }
    expect((await fleet(operator.file, '--wait', '--errors')).stdout).toContain('hunter22');
  });

  test('the page has a timeline, and holds errors only when asked', async () => {
    const file = join(scratch(), 'fleet.html');
    const browser = startBrowser();
    await fleet(operator.file, '--html', file);
    expect(readFileSync(file, 'utf8')).not.toContain('hunter22');
    let page = await browser.open(file);
    await page.type('#filter', 'web1');
    await page.press('tbody button');
    expect(await page.texts('tbody .yes')).toEqual(['yes']);
    expect(await page.texts('.timeline b')).toEqual(['failed', 'succeeded']);
    expect(
      await page.evaluate(`[...document.querySelectorAll('.strip i')].map((mark) => mark.className)`),
    ).toEqual(['changed', 'broke']);
    expect(await page.texts('dd')).toContain('Not on this page. "pupistry fleet web1" shows them.');

    await fleet(operator.file, '--html', file, '--errors');
    expect(statSync(file).mode & 0o077).toBe(0);
    page = await browser.open(file);
    await page.type('#filter', 'disk');
    await page.press('tbody button');
    expect(await page.texts('tbody th')).toEqual(['webc']);
    expect(await page.texts('.timeline samp')).toEqual([
      'Puppet failed.',
      'Error: <img src=x> the disk is full',
    ]);
    expect(await page.texts('#failures li')).toHaveLength(3);
    expect([await page.texts('img'), page.complaints]).toEqual([[], []]);
  });

  test("what anybody may encrypt to an operator is bounded, printable, and not another node's", async () => {
    const report = JSON.parse(String(await site.read('reports/db.json')));
    const shown = async (content: unknown) => {
      const sealed = await encryptToRecipients(Buffer.from(JSON.stringify(content)), [operator.recipient]);
      await forge(site.store, 'odd', {
        ...report,
        node: 'odd',
        history: { ...report.history, errors: sealed.toString('base64') },
      });
      const { errorsStatus, runs } = await showNode(as(operator.file), 'odd');
      return runs[0].errors ?? errorsStatus;
    };
    const saying = (lines: string[], node = 'odd') => ({ node, errors: [{ runs: [0], lines }] });
    expect(await shown(saying(['\x1b[2Jone\ntwo']))).toEqual(['\\x1b[2Jone\\x0atwo']);
    for (const content of [saying(['a'], 'db'), saying(['a'.repeat(2000)]), saying(Array(51).fill('a')), 7])
      expect(await shown(content)).toBe('damaged');
    await forge(site.store, 'odd', { ...report, node: 'odd', history: { ...report.history, releases: [] } });
    expect((await showNode(as(), 'odd')).runs).toEqual([]);
  });
});

test('without operators no errors are sent, and fleet NODE says how to get them', async () => {
  const site = await newSite();
  await site.publish('one');
  await newNode(site, 'web1').apply(failing(['Error: hunter22']));
  expect(JSON.parse(String(await site.read('reports/web1.json'))).history.errors).toBeUndefined();
  expect(describeNodeRuns(await showNode(site.main, 'web1'))).toContain('public key in pupistry/operators');
});

test("an operator who returns gets no errors of the runs in between, nor of a pinned node's newer code", async () => {
  const [site, bob] = [await newSite(), newAgeKey()];
  const publish = (text: string, ...others: string[]) =>
    site.publish(enrolling(text, [], { operators: [operator.recipient, ...others] }));
  const read = async (name: string, { file }: { file: string }) =>
    (await showNode(site.workstation({ build: { identity: file } }), name)).runs.flatMap(
      ({ errors }) => errors?.[1] ?? [],
    );
  const [node, pinned] = [newNode(site, 'app1'), newNode(site, 'app2')];
  const { version } = await publish('rotated');
  await node.apply(failing(['new password']));
  await pinned.apply();
  await pinNode(pinned, version);
  await publish('earlier', bob.recipient);
  await node.apply();
  await pinned.apply(failing(['new password']));
  for (const name of ['app1', 'app2'])
    expect([await read(name, operator), await read(name, bob)]).toEqual([['new password'], []]);
  await node.apply(failing(['old password']));
  expect(await read('app1', bob)).toEqual(['old password']);
  // The roster alone changes.
  const carol = newAgeKey();
  await publish('earlier', carol.recipient);
  await node.apply(failing(['later']));
  expect([await read('app1', carol), await read('app1', bob)]).toEqual([['later'], []]);
});

test('a run like the last causes no upload, and one with other errors does', async () => {
  const site = await newSite();
  const key = newHostKey();
  await site.publish(enrolling('one', [nodeMember('web1', key)], { operators: [operator.recipient] }));
  const node = newNode(site, 'web1', { host_key: key.file });
  let writes = 0;
  const store = storeWith(site.store, {
    write: (name, bytes) => ((writes += 1), site.store.write(name, bytes)),
  });
  const uploads = async (options) => ((writes = 0), await node.apply({ store, ...options }), writes);
  await node.apply();
  expect(await uploads({ minimal: false })).toBe(0);
  await node.apply(failing(['Error: refused at 10:15']));
  await node.apply(failing(['Error: refused at 10:30']));
  expect(await uploads(failing(['Error: refused at 10:45']))).toBe(0);
  expect(await uploads(failing(['Error: the disk is full']))).toBe(1);
});

test('twenty runs with the longest errors, for fifty operators, fit in a report', async () => {
  const site = await newSite();
  const key = newHostKey();
  await site.publish(
    enrolling('one', [nodeMember('web1', key)], { operators: Array(50).fill(operator.recipient) }),
  );
  const node = newNode(site, 'web1', { host_key: key.file });
  const names = Array.from({ length: 30 }, (_, n) => `File[/${n}/${'語'.repeat(190)}]`);
  for (let run = 0; run < 22; run += 1) {
    const errors = Array.from(
      { length: 40 },
      () => `Error ${'abcdefghijklmnopqrstuv'[run]}: ${'語"'.repeat(490)}`,
    );
    node.settings.agent.reports = run === 21;
    await node.apply(failing(errors, names));
  }
  expect((await site.read('reports/web1.json')).length).toBeLessThanOrEqual(REPORT_LIMITS.bytes);
  const { verified, runs } = await showNode(site.workstation({ build: { identity: operator.file } }), 'web1');
  expect(verified).toBe(true);
  expect(runs.map(({ errors }) => errors?.[1][6]).join('')).toBe('vutsrqponmlkjihgfedc');
  expect(runs[0].errors?.[1].length).toBeGreaterThan(3 * runs[1].errors![1].length);
  expect(runs[0].errors?.at(-1)).toContain('"pupistry status" on the node has the rest');
  expect(runs[0].failed).toHaveLength(5);
});
