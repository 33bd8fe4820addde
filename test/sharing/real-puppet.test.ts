import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { scratch } from '../support/scratch.js';
import { RULES, member, sharingSite } from './support.js';

test("real Puppet succeeds without one sender's data that does not compile, and another's that fails inside a define", async () => {
  const [out, own] = [scratch(), scratch()];
  const site = `define member(Integer $port) {
  file { "${out}/\${title}": content => "\${port}", validate_cmd => '/bin/grep -qv 777 %' }
}
Member <<| |>>
file { '${own}/tag': content => lookup('svc').join(',') }
`;
  const rules = `${RULES}svc: { tag: svc, from: { role: web }, value: line }\n`;
  const { node, send } = await sharingSite({ rules, files: { 'manifests/site.pp': site } });
  // Ruby would read a line break in the second, and could not read the third.
  const values = ['a\\n😀', 'b\ud800\\n', 'c\ud800'];
  await send('web1', { tag: 'svc', values }, { rule: 'svc' }, 'web1', 'svc');
  for (const [name, port] of Object.entries({ web1: 80, web2: '81', web3: 777 }))
    await send(name, { resources: [member(name, { port })] });
  const lb = node('lb1', { puppet_args: ['--confdir', own, '--vardir', own, '--publicdir', own] });
  expect(await lb.apply({ runPuppet: undefined })).toMatchObject({ outcome: 'applied', exitCode: 0 });
  expect(readdirSync(out)).toEqual(['web1']);
  expect(readFileSync(join(out, 'web1'), 'utf8')).toBe('80');
  expect(readFileSync(join(own, 'tag'), 'utf8')).toBe(values[0]);
  expect((await lb.notices()).sort()).toEqual([
    expect.stringMatching(/^!.*sender web2.*does not compile/),
    expect.stringMatching(/^!.*sender web3.*fails when it is applied/),
    expect.stringContaining('nothing is published yet'),
    expect.stringMatching(/sender web1.*control character/),
  ]);
});
