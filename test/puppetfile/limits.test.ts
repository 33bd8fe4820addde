import { expect, test } from '@jest/globals';
import { PUPPETFILE_LIMITS } from '../../src/puppetfile/limits.js';
import { parseRuby } from '../../src/puppetfile/ruby/parse.js';
import { read, refusal } from './support.js';

const STEPS = 'more than 1000000 steps';
const DEPTH = 'nest more than 300 deep';
const STRING = 'longer than 65536 characters';
const SIZE = 'more than 50000 entries';
const SHARED_PARTS = 'a = []; 40.times { a = [a, a] }';

test.each([
  ['while true do end', STEPS],
  ['loop { raise "x" rescue next }', STEPS],
  ['s = "a" * 60000; loop { forge s }', STEPS],
  ['kept = []; loop { kept << (1..40000).to_a }', STEPS],
  [`${SHARED_PARTS}; a == a.dup`, STEPS],
  [`${SHARED_PARTS}; a.flatten`, STEPS],
  ['("a" * 40 + "!") =~ /^(a+)+$/', STEPS],
  ['def f = f; f', DEPTH],
  ['def f = [1].each { f }; f', DEPTH],
  ['h = Hash.new { |hash, key| hash[key] }; h[1]', DEPTH],
  ['def f; f; rescue Exception; 1; ensure return 1; end; f', DEPTH],
  ['s = "a"; loop { s += s }', STRING],
  ['"a" * 10_000_000_000', STRING],
  ['"a".ljust(10_000_000_000)', STRING],
  ['"%9999999999s" % 1', STRING],
  ['("a" * 60000).gsub(/a/, "\\\\`")', STRING],
  [`${SHARED_PARTS}; "#{a}"`, STRING],
  ['a = [1]; loop { a += a }', SIZE],
  ['[1] * 10_000_000_000', SIZE],
  ['[][10_000_000_000] = 1', SIZE],
  ['(1..10_000_000_000).each {}', SIZE],
  ['a = []; a << a; a.join', 'nest more than 50 deep'],
  ['n = 2; loop { n *= n }', '53 bits'],
  ['/((a{999}){999}){999}/', 'more than 10000 parts'],
  ['Regexp.new("(" * 5000)', 'nests more than 50 deep'],
  ['i = 0; loop { mod "a/b#{i += 1}" }', 'more than 5000 modules'],
  ['moduledir "a/" * 40; mod "a/b"', 'more than 32 parts'],
  ['mod "a/" + "b" * 256', 'its path is longer'],
])('%s is stopped', async (file, message) => {
  expect((await refusal(file)).message).toContain(message);
});

test.each(['[', '(', '"#{', '!', 'a ', 'if a then ', '->{'])(
  '%s, nested past any stack, is refused and does no harm',
  async (opener) => {
    expect((await refusal(opener.repeat(20_000))).message).toBe(
      'Puppetfile: the file is nested too deeply to parse',
    );
    expect((await read("mod 'a/b'")).modules).toHaveLength(1);
  },
);

test('a chain too long to evaluate is refused', async () => {
  expect((await refusal(`1${' + 1'.repeat(5000)}`)).message).toContain(DEPTH);
});

test('a parse that runs too long is cut off', async () => {
  await expect(parseRuby('9'.repeat(PUPPETFILE_LIMITS.fileBytes), 20)).rejects.toThrow(
    'more than 20 ms to parse',
  );
});

test('the largest file is read, and one byte more is not', async () => {
  expect((await read('#'.repeat(PUPPETFILE_LIMITS.fileBytes))).modules).toEqual([]);
  expect((await refusal('#'.repeat(PUPPETFILE_LIMITS.fileBytes + 1))).message).toContain(
    'larger than 262144 bytes',
  );
});

test('as many modules as allowed fit in the steps', async () => {
  const file = `${PUPPETFILE_LIMITS.modules}.times { |i| mod "m#{i}", git: "https://example.com/puppet/m#{i}.git", tag: 'v1', default_branch: 'main' }`;
  expect((await read(file)).modules).toHaveLength(PUPPETFILE_LIMITS.modules);
});

test('messages are few however many faults there are', async () => {
  const { warnings } = await read('100.times { |i| puts i }');
  expect(warnings.slice(PUPPETFILE_LIMITS.messages)).toEqual(['Puppetfile: further warnings are not shown']);
  expect((await refusal('100.times { mod "x" }')).message).toMatch(/\nPuppetfile: and 80 more$/);
});
