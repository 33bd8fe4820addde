import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { findOutdated } from '../../src/inspect/outdated/outdated.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { builder, commitTree, mod, rawObject, rawTree, snapshot } from './fixture.js';

test('a build follows each change to the files that its Puppetfile evaluates or tests for', async () => {
  const module = gitRepo({ file: '' });
  const control = gitRepo({
    Puppetfile: '%w[base extra].each { |f| instance_eval(File.read(f)) if File.exist?(f) }\n',
    base: mod('one', module),
  });
  const site = builder(control);
  const names = async () => Object.keys(await site.pins());
  expect(await names()).toEqual(['one']);
  control.commit({ base: mod('two', module) });
  expect(await names()).toEqual(['two']);
  symlinkSync('parts/real', join(control.path, 'extra'));
  control.commit({ 'parts/real': mod('three', module) });
  expect(await names()).toEqual(['two', 'three']);
  expect((await findOutdated(site)).failures).toEqual([]);

  control.commit({ 'parts/real': `\n${mod('three', module, ":tag => 'none'")}# https://me:sesame@host/\n` });
  expect(await site.failure()).toContain('module three (extra:2)');
  expect(site.logged()).toContain('extra:3: a URL holds a password');
  control.commit({ extra: null });
  symlinkSync('../outside', join(control.path, 'extra'));
  control.commit();
  expect(await site.failure()).toContain("'extra' leads outside the environment");
});

test('a committed module that the Puppetfile replaces draws a warning, and build.puppetfile keeps it', async () => {
  const control = gitRepo({
    'modules/vendored/file': 'patched',
    'modules/own/file': 'own',
    Puppetfile: `${mod('vendored', gitRepo({ file: 'upstream' }))}mod 'own', :local => true\n`,
  });
  const workstation = scratch();
  const [using, skipping] = [true, false].map((puppetfile) =>
    builder(control, { puppetfile }, {}, workstation),
  );
  await using.build();
  await using.build();
  expect(using.logged().match(/replaces the repo's own modules\/vendored, so/g)).toHaveLength(2);
  control.commit({ Puppetfile: '`not evaluated`' });
  await skipping.build();
  expect(snapshot(await skipping.onNode())['modules/vendored/file']).toMatch(/ patched$/);
  expect(skipping.logged()).not.toContain('replaces');
});

test('files under any filter draw a warning, in a module too, on every build', async () => {
  const module = gitRepo({
    'files/key': '\0GITCRYPT\0cipher',
    '.gitattributes': 'files/* filter=git-crypt\n',
  });
  const control = gitRepo({
    '.gitattributes': '*.pem filter=crypt\npublic.pem !filter\n',
    'tls.pem': 'U2FsdGVkX1',
    'public.pem': 'clear',
    Puppetfile: mod('one', module),
  });
  const site = builder(control);
  await site.build();
  await site.build();
  await site.build({ from: control.path });
  expect(site.logged().match(/filter \S+ is not run, so nodes get .* as committed/g)).toEqual(
    Array(3).fill('filter crypt is not run, so nodes get tls.pem as committed'),
  );
  expect(site.logged().match(/module one .* ciphertext for files\/key\./g)).toHaveLength(3);
});

test('a branch past the size limit is refused from its sizes, with its largest folder', async () => {
  const control = gitRepo();
  let [mode, id] = ['100644', rawObject(control, 'blob', Buffer.alloc(2 ** 20))];
  for (let level = 0; level < 2; level += 1) {
    id = rawTree(
      control,
      Array.from({ length: 200 }, (_, n) => [mode, String(100 + n), id]),
    );
    mode = '40000';
  }
  commitTree(control, rawTree(control, [[mode, 'files', id]]));
  expect(await builder(control).failure()).toMatch(
    /come to 39.* GiB, above the limit of 32.* GiB\. files has 39/,
  );
});
