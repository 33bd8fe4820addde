import { expect, test } from '@jest/globals';
import { LARGEST_FACTS_FILE } from '../../src/facts/file.js';
import { type BrokenNode, readNodes } from '../../src/preview/nodes.js';
import { scratch, writeFiles } from '../support/scratch.js';

test.each<[string, string | Buffer, number | null, RegExp, string]>([
  ['a.json', '{\n"a": 1,\n}', 3, /^this is not valid JSON.*\. \w/, 'facts/a.json:3: '],
  [
    'a.yaml',
    Buffer.from('a: 1\nb: caf\xe9\n', 'latin1'),
    2,
    /^this is not UTF-8.*text\. Save/,
    'facts/a.yaml:2: ',
  ],
  ['a.yaml', 'clientcert: a b', null, /^"a b" cannot be a certname/, 'facts/a.yaml: '],
  ['a.yaml', ' '.repeat(LARGEST_FACTS_FILE + 1), null, /^facts\/a.yaml is larger than/, ''],
])('a broken node has its line and its reason apart (%#)', async (name, content, line, reason, place) => {
  const directory = scratch();
  writeFiles(directory, { [`facts/${name}`]: content });
  const [node] = (await readNodes(directory)) as BrokenNode[];
  expect(node).toMatchObject({ name: 'a', line, reason: expect.stringMatching(reason) });
  expect(node.error).toBe(place + node.reason);
});
