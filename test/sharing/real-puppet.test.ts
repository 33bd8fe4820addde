import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { scratch } from '../support/scratch.js';
import { member, sharingSite } from './support.js';

test("real Puppet succeeds without one sender's data that does not compile, and another's that fails inside a define", async () => {
  const [out, own] = [scratch(), scratch()];
  const site = `define member(Integer $port) {
  file { "${out}/\${title}": content => "\${port}", validate_cmd => '/bin/grep -qv 777 %' }
}
Member <<| |>>
`;
  const { node, send } = await sharingSite({ files: { 'manifests/site.pp': site } });
  for (const [name, port] of Object.entries({ web1: 80, web2: '81', web3: 777 }))
    await send(name, { resources: [member(name, { port })] });
  const lb = node('lb1', { puppet_args: ['--confdir', own, '--vardir', own, '--publicdir', own] });
  expect(await lb.apply({ runPuppet: undefined })).toMatchObject({ outcome: 'applied', exitCode: 0 });
  expect(readdirSync(out)).toEqual(['web1']);
  expect(readFileSync(join(out, 'web1'), 'utf8')).toBe('80');
  expect((await lb.notices()).sort()).toEqual([
    expect.stringMatching(/^!.*sender web2.*does not compile/),
    expect.stringMatching(/^!.*sender web3.*fails when it is applied/),
  ]);
});
