import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { generateKey } from 'openpgp';
import { nodeHome } from '../../src/agent/home.js';
import { readState } from '../../src/agent/state.js';
import { decodeText } from '../../src/basics/decode.js';
import { jsonErrorOffset } from '../../src/basics/json.js';
import { lookalikeHint } from '../../src/basics/text.js';
import { parseFactsFile } from '../../src/facts/file.js';
import { HieraConfig } from '../../src/hiera/config.js';
import { parseNodeFile } from '../../src/hieracrypt/node-file.js';
import { parsePrivateKeys } from '../../src/hieracrypt/private-key.js';
import { readText } from '../../src/provision/catalogue.js';
import { readDocument } from '../../src/settings/document.js';
import { readKeyFile } from '../../src/trust/key-files.js';
import { runningNode } from '../agent/support.js';
import { builder } from '../build/fixture.js';
import { ageKey } from '../hieracrypt/keys.js';
import { runCli } from '../support/cli.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { environmentsSaying } from '../support/site.js';

const NOT_TEXT = 'this is not UTF-8 or UTF-16 text';
const latin1 = (text: string) => Buffer.from(text, 'latin1');
const unmarked = (text: string) => Buffer.from(text, 'utf16le');

function saved(content: Buffer | string, name = 'file', directory = scratch()): string {
  writeFileSync(join(directory, name), content);
  return join(directory, name);
}

describe('an old encoding', () => {
  const settings = (bytes: Buffer) => readDocument(decodeText(bytes), 'f').values;
  const hierarchy = (bytes: Buffer) => HieraConfig.strict(decodeText(bytes));
  /** As it is, and as an editor leaves it on saving such a file as UTF-8. */
  const both = (text: string) => [latin1(text), Buffer.from(text.replaceAll('é', '\ufffd'))];

  test.each(['a: b\n# é', "a: the '90s # l'été", 'a: "#" # é'])(
    'does no harm in the comment of %j',
    (text) => {
      for (const bytes of both(text)) {
        expect(settings(bytes)).toEqual(settings(Buffer.from(text)));
        expect(hierarchy(bytes).text).toBe(hierarchy(Buffer.from(text)).text);
      }
    },
  );

  test.each(['é: b', 'a: é # b', 'a: b#é', 'a: "b \\" #é"', "a: 'b\n  #é'", 'a: |\n  #é'])(
    'is refused in the name or value of %j',
    (text) => {
      for (const bytes of both(`\n${text}`)) {
        expect(() => settings(bytes)).toThrow(new RegExp(`^f:2:\\d+: ${NOT_TEXT}`));
        expect(() => hierarchy(bytes)).toThrow(`line 2: ${NOT_TEXT}`);
      }
    },
  );

  test("is refused in a node file's facts, and not in its comments", () => {
    const { text: key } = ageKey();
    for (const bytes of both(`${key}{"role": "é"}`)) expect(() => parseNodeFile(bytes)).toThrow(NOT_TEXT);
    for (const bytes of both(`# é\n${key}{"role": "e"}`))
      expect(parseNodeFile(bytes).facts).toEqual({ role: 'e' });
  });

  test('is not the same as a replacement character in sound UTF-8, where a fact may hold one', () => {
    const [old, sound] = both('a: é');
    expect(parseFactsFile(sound, 'f')).toEqual({ a: '\ufffd' });
    expect(() => parseFactsFile(old, 'f')).toThrow(`f:1: ${NOT_TEXT}`);
  });
});

test.each(['# a\0\nb: 1\n', '\0a: 1\n', 'a: 1\0\0\0\0'])('a stray NUL is called one: %j', (text) => {
  expect(() => decodeText(Buffer.from(text))).toThrow('line 1: this line holds a NUL character');
});

describe('UTF-16 with no mark is refused', () => {
  test('in either order', () => {
    for (const bytes of [unmarked('a: 1\n'), unmarked('a: 1\n').swap16()])
      expect(() => decodeText(bytes)).toThrow(NOT_TEXT);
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

  test.each(['hiera.yaml', 'environment.conf'])('in %s, by the build', async (name) => {
    const failure = await builder(gitRepo({ [name]: unmarked('# A comment\n') })).failure();
    expect(failure).toContain(`${name}:1: ${NOT_TEXT}`);
  });

  test('behind a link, by the build, which leaves a link out of the commit to the node', async () => {
    const repo = gitRepo({ 'config/hiera.yaml': unmarked('version: 5\n') });
    const link = (name, target) => {
      symlinkSync(target, join(repo.path, name));
      repo.git('add', name);
      repo.git('commit', '--quiet', '--message', name);
    };
    link('environment.conf', 'modules/absent/environment.conf');
    await builder(repo).build();
    link('hiera.yaml', 'config/hiera.yaml');
    expect(await builder(repo).failure()).toContain(`config/hiera.yaml:1: ${NOT_TEXT}`);
  });

  test('by a node, which keeps its release and does not unpack that one again', async () => {
    const { site, node } = await runningNode();
    const { master } = environmentsSaying({ master: 'two' });
    await site.publish({
      master: { ...master, files: { ...master.files, 'hiera.yaml': unmarked('version: 5') } },
    });
    expect(await node.apply()).toMatchObject({
      exitCode: 1,
      error: expect.stringMatching(
        /^Will not install release \w+: environment master .*hiera\.yaml:1: this is not UTF-8/,
      ),
    });
    expect(node.puppet.applied).toEqual(['one', 'one']);
    const { state } = await readState(nodeHome(node.settings.agent.puppetcode));
    expect(state.unusable?.version).toBe(state.seen?.version);
  });

  test('in a template and in a private key', async () => {
    await expect(readText(saved(unmarked('#!/bin/sh\n')))).rejects.toThrow(NOT_TEXT);
    await expect(parsePrivateKeys(unmarked('AGE-SECRET-KEY-1A\n'))).rejects.toThrow(NOT_TEXT);
  });

  test('in an OpenPGP key, also beside a sound one', async () => {
    const { publicKey } = await generateKey({ userIDs: [{ name: 'test' }] });
    const read = (content: Buffer | string) => readKeyFile(saved(content), 'a test');
    expect(await read(unmarked(`\ufeff${publicKey}`))).toHaveLength(1);
    await expect(read(unmarked(publicKey))).rejects.toThrow(NOT_TEXT);
    const [plain, marked] = [Buffer.from(publicKey), unmarked(`\ufeff${publicKey}`)];
    for (const both of [
      [plain, unmarked(publicKey)],
      [plain, marked],
      [marked, plain],
    ])
      await expect(read(Buffer.concat(both))).rejects.toThrow('only part of it is UTF-8 text');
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
