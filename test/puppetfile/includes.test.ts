import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { filesInDirectory } from '../../src/puppetfile/files.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Answer, askPupistry, askR10k, read, refusal, showing } from './support.js';

const BESIDE = {
  base: "mod 'base', git: 'url'\n",
  'parts/outer': "moduledir 'vendor'\ninstance_eval(File.read(File.join(__dir__, 'inner')))\n",
  'parts/inner': "mod 'inner', git: 'url', ref: [__FILE__, __LINE__].inspect\n",
  locals: 'mod name, git: host, ref: [1].map { |n| "#{tag}#{n}" }.first\ntag = \'changed\'\nown = 1\n',
  defines: "HOST = 'there'\ndef ours(name) = mod(name, git: HOST)\n42\n",
  nameless: '[__FILE__, __dir__]',
  windows: "\ufeffmod 'windows', git: 'url'\r\n",
  empty: '',
  broken: "\nmod 'a', git: 'url' oops(\n",
  raises: "raise 'no'\n",
};
const ACCEPTED = [
  "instance_eval(File.read(File.join(__dir__, 'base')))\nmod 'own', git: 'url'",
  "eval File.read('base')",
  "eval(IO.read(File.expand_path('../base', __FILE__)), binding)",
  "eval(File.read('./parts/../base'), nil, 'base', 1)",
  "f = \"#{File.dirname(__FILE__)}/parts/outer\"\ninstance_eval(File.read(f), f)\nmod 'after', git: 'url'",
  "host, tag = 'h', 'v'\n%w[a b].each { |name| eval(File.read('locals')) }\nmod 'c', git: host, ref: tag",
  "def take(name, host, tag) = binding\neval(File.read('locals'), take('a', 'h', 'v'))",
  "n = instance_eval(File.read('defines'))\nours \"m#{n}\"\nmod 'b', git: HOST",
  '%w[base local windows empty].each { |f| instance_eval(File.read(f)) if File.exist?(f) }',
  "begin\n  eval(File.read('local'))\nrescue\n  mod 'fallback', git: 'url'\nend",
  "begin\n  eval(File.read('raises'))\nrescue => e\n  mod e.message, git: 'url'\nend",
  "def first\n  eval(File.read('base'))\nensure\n  return\nend\nfirst",
  showing("eval(File.read('nameless'))"),
  showing(
    "['base', 'base/', 'base/x', 'parts', 'parts/', '.', '', 'none', __dir__].map { |f| [File.exist?(f), File.file?(f), File.directory?(f)] }",
  ),
];
const REFUSED = [
  ["eval(File.read('none'))", "Puppetfile:1:11: 'none' does not exist"],
  ["eval(File.read('parts'))", "'parts' is a directory"],
  ["eval(File.read('broken'))", 'broken:2:21: syntax error'],
  ["eval(File.read('raises'))", "raises:1:1: no\n    raise 'no'"],
  ["eval(File.read('base'))\nmod 'base', git: 'url'", "is taken by 'base' at base:1"],
];

function beside(files: Record<string, string>) {
  const directory = scratch();
  writeFiles(directory, files);
  return { directory, files: filesInDirectory(directory) };
}

describe('a split Puppetfile', () => {
  const r10k = new Map<string, Answer>();
  beforeAll(() => {
    const files = [...ACCEPTED, ...REFUSED.map(([file]) => file)];
    askR10k(files, BESIDE).forEach((answer, index) => r10k.set(files[index], answer));
  });

  test.each(ACCEPTED)("has r10k's modules: %s", async (file) => {
    expect(r10k.get(file)).toEqual({ modules: expect.any(Array) });
    expect(await askPupistry(file, beside(BESIDE))).toEqual(r10k.get(file));
  });

  test.each(REFUSED)('is refused by both: %s', async (file, message) => {
    expect(r10k.get(file)).toHaveProperty('error');
    expect((await refusal(file, beside(BESIDE))).message).toContain(message);
  });
});

test('declarations and warnings name their own file, once', async () => {
  const { modules, warnings } = await read(
    "puts 'top'\neval(File.read('a'))\nFile.exist?('b')\nmod 'x/own'",
    beside({ a: "\nmod 'x/y'\n'1.0.0'\n" }),
  );
  expect(modules.map(({ file, line }) => [file, line])).toEqual([
    ['a', 2],
    [undefined, 4],
  ]);
  expect(warnings).toEqual([
    'Puppetfile:1:1: prints: top',
    expect.stringMatching(/^a:3:1: this value has no/),
  ]);
});

test.each([
  ["eval(File.read('../other/Puppetfile'))", "'../other/Puppetfile' leads outside"],
  ["File.exist?('/etc/hostname')", "'/etc/hostname' leads outside"],
  ["eval(File.read('link'))", "'link' leads outside"],
  ["eval(File.read('a'))", 'in a loop: Puppetfile -> a -> b -> a'],
  ["eval(File.read('large'))", 'large is larger than 262144 bytes'],
  ["eval(File.read('a') + '')", 'not supported'],
  ["mod 'x', git: \"#{File.read('a')}\"", 'not supported'],
  ["mod 'x', git: 'url', ref: File.read('a').strip", 'not supported'],
  ['501.times { |n| File.exist?(n.to_s) }', 'more than 500 paths'],
])('%s is refused, and rescue does not hide that', async (code, message) => {
  const options = beside({ a: "eval File.read('b')", b: "eval File.read('a')", large: '#'.repeat(300_000) });
  symlinkSync(join(beside({ file: '' }).directory, 'file'), join(options.directory, 'link'));
  expect((await refusal(`begin\n${code}\nrescue Exception\nend`, options)).message).toContain(message);
});
