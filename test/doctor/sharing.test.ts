import { chmodSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { diagnose } from '../../src/doctor/doctor.js';
import { sshKey } from '../hieracrypt/keys.js';
import { sharingSite } from '../sharing/support.js';
import { recordingLogger } from '../support/context.js';
import { writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { STORE_KINDS } from '../support/stores.js';

const AGE_RECIPIENT = 'age1ql3z7hjy54pw3hyww5ayyfg7zqgvc7w3j2elw8zmrj2kg5sfn9aqmcac8p';

async function findings({ file }: { file: string }) {
  const { checks } = await diagnose({ config: file }, recordingLogger().log);
  return checks
    .filter(({ name }) => ['enrolment', 'sharing', 'operators'].includes(name))
    .map(({ status, name, message, advice }) => `${status} ${name}: ${message} ${advice ?? ''}`);
}

const lines = (...patterns: (RegExp | string)[]) => patterns.map((pattern) => expect.stringMatching(pattern));

describe.each(STORE_KINDS)('in a %s store', (kind) => {
  test('a sender and a receiver pass, and no object in a rule folder is touched', async () => {
    const fleet = await sharingSite({}, kind);
    const [web, lb] = [fleet.node('web1'), fleet.node('lb1')];
    const sender = lines(
      /^ok enrolment: This is node web1 in environment master/,
      /^ok sharing: .* may write/,
    );
    expect(await findings(web)).toEqual(sender);
    expect(await findings(lb)).toEqual(lines(/^ok enrolment/, /^ok sharing: .*nothing to read yet/));
    expect(await fleet.site.listing('shared/master/members/')).toEqual({});

    await web.apply();
    const before = await fleet.site.listing();
    expect(await findings(web)).toEqual(sender);
    expect(await findings(lb)).toEqual(
      lines(/^ok enrolment/, /^ok sharing: .*list and read shared.master.members/),
    );
    expect(await fleet.site.listing()).toEqual(before);
  });
});

test('it tells what is wrong with an enrolment, and fails only where the key is needed', async () => {
  const files = { 'pupistry/nodes/web2': `${AGE_RECIPIENT}\n{"role":"db"}\n` };
  const fleet = await sharingSite({ names: ['lb1', 'web1', '@web'], files });
  const host_key = sshKey().file;
  const first = async (name: string, agent = {}) => (await findings(fleet.node(name, agent)))[0];
  expect(await first('db1')).toMatch(/^warning .*collects nothing: db1 is not enrolled.*nodes add/);
  expect(await first('web1', { host_key })).toMatch(
    /^failed .*is not the one that node web1.*nothing under members/,
  );
  expect(await first('lb1', { host_key })).toMatch(/^warning .*is not the one/);
  expect(await first('lb1', { host_key, reports: true })).toMatch(/^failed .*is not the one/);
  expect(await first('web2', { host_key })).toMatch(/^skipped .*no ssh-ed25519 key/);
  expect(await first('web-7', { hieracrypt_group: 'web' })).toMatch(/^ok .*a member of group web/);
  expect(await first('web1', { hieracrypt_group: 'web' })).toMatch(/^warning .*has a node file/);

  writeFiles(fleet.store.location, { shared: '' });
  expect((await findings(fleet.node('web1')))[1]).toMatch(/^failed sharing/);
});

test('a site without node files hears nothing of them', async () => {
  const site = await newSite();
  await site.publish('one');
  expect([await findings(site.node()), await findings(site.main)]).toEqual([[], []]);
});

test('a workstation learns whether its identity is an operator', async () => {
  const [operator, other] = [sshKey(), sshKey()];
  const { site } = await sharingSite({ files: { 'pupistry/operators': operator.text } });
  const desk = (identity: string) => findings(site.workstation({ build: { identity } }));
  expect(await desk(operator.file)).toEqual(lines(/^ok operators: .* of master/));
  const [line] = await desk(other.file);
  expect(line).toMatch(/^warning operators: build.identity is not among the operators of master/);
  expect(line).toContain(other.text.split(/\s/)[1]);
  chmodSync(operator.file, 0o644);
  expect(await desk(operator.file)).toEqual(lines(/^warning operators: Other users can read/, /^ok/));
  expect(await desk(`${other.file}.missing`)).toEqual(lines(/^failed operators: Cannot use/));
});
