import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { generateKey } from 'openpgp';
import { ANYWHERE, IN_COMMENTS, decodeText } from '../../src/basics/decode.js';
import { jsonErrorOffset } from '../../src/basics/json.js';
import { lookalikeHint } from '../../src/basics/text.js';
import { parsePrivateKeys } from '../../src/hieracrypt/private-key.js';
import { readText } from '../../src/provision/catalogue.js';
import { readKeyFile } from '../../src/trust/key-files.js';
import { runCli } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const NOT_TEXT = 'this is not UTF-8 or UTF-16 text';
const latin1 = (text: string) => Buffer.from(text, 'latin1');
const unmarked = (text: string) => Buffer.from(text, 'utf16le');

function saved(content: Buffer | string, name = 'file', directory = scratch()): string {
  writeFileSync(join(directory, name), content);
  return join(directory, name);
}

describe('an old encoding', () => {
  test.each(['# é', "a: it's # l'été", 'a: "#" # é'])('may be tolerated in the comment of %s', (line) => {
    expect(decodeText(latin1(line), { tolerate: IN_COMMENTS })).toBe(line.replaceAll('é', '\ufffd'));
    expect(() => decodeText(latin1(line))).toThrow(`line 1: ${NOT_TEXT}`);
  });

  test.each(['a: é # b', 'a: b#é', 'a: "b #é"', "a: 'b #é'"])('is refused in the value of %s', (line) => {
    expect(() => decodeText(latin1(`\n${line}`), { file: 'f', tolerate: IN_COMMENTS })).toThrow(
      `f:2: ${NOT_TEXT}`,
    );
  });

  test('is refused at the end of the longest line', () => {
    const bytes = latin1(`${'a "b" '.repeat(170_000)}é`);
    expect(() => decodeText(bytes, { tolerate: IN_COMMENTS })).toThrow(NOT_TEXT);
  });

  test('is not the same as a replacement character in sound UTF-8', () => {
    expect(decodeText(Buffer.from('a\ufffd'))).toBe('a\ufffd');
  });
});

describe('UTF-16 with no mark is refused', () => {
  test('in either order, whatever is tolerated', () => {
    for (const bytes of [unmarked('a: 1\n'), unmarked('a: 1\n').swap16()])
      expect(() => decodeText(bytes, { tolerate: ANYWHERE })).toThrow(NOT_TEXT);
  });

  test.each([
    ['hiera.yaml', 'version: 5\n'],
    ['environment.conf', 'modulepath = site\n'],
  ])('in %s, before Puppet runs', async (name, text) => {
    const directory = scratch();
    saved(unmarked(text), name, directory);
    saved('', 'site.pp', directory);
    const { code, stderr } = await runCli(['apply', '--local', directory, '--manifest', 'site.pp']);
    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining(`${name}:1: ${NOT_TEXT}`) });
  });

  test('in a template and in a private key', async () => {
    await expect(readText(saved(unmarked('#!/bin/sh\n')))).rejects.toThrow(NOT_TEXT);
    await expect(parsePrivateKeys(unmarked('AGE-SECRET-KEY-1A\n'))).rejects.toThrow(NOT_TEXT);
  });

  test('in an OpenPGP key, also after a sound one', async () => {
    const { publicKey } = await generateKey({ userIDs: [{ name: 'test' }] });
    const read = (content: Buffer | string) => readKeyFile(saved(content), 'a test');
    expect(await read(unmarked(`\ufeff${publicKey}`))).toHaveLength(1);
    await expect(read(unmarked(publicKey))).rejects.toThrow(NOT_TEXT);
    await expect(read(Buffer.concat([Buffer.from(publicKey), unmarked(publicKey)]))).rejects.toThrow(
      NOT_TEXT,
    );
    await expect(read(publicKey.replace(' ', '\u00a0'))).rejects.toThrow('line 1 has a non-breaking space');
  });
});

test('a hint names the first look-alike in the lines asked for, outside comments', () => {
  const text = 'a # “b”\nc\u00a0d\n“e”\nf';
  expect(lookalikeHint(text)).toBe(' (line 2 has a non-breaking space)');
  expect(lookalikeHint(text, 3)).toBe(' (line 3 has a typographic quote)');
  expect(lookalikeHint(text, 1) + lookalikeHint(text, 4)).toBe('');
});

test.each(['{"a": 1,|}', '[1,|]', '{"a": |yes}', "{|'a': 1}", '{} |// a', '{"a": 1|\n\n'])(
  'the error in %j is found',
  (marked) => {
    expect(jsonErrorOffset(marked.replace('|', ''))).toBe(marked.indexOf('|'));
  },
);
