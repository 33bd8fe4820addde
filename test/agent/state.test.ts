import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { type Node, runningNode } from './support.js';

const COPIES = ['state.json', 'state-copy.json'];
const DAMAGE: [string, (text: string) => string | null][] = [
  ['emptied', () => ''],
  ['cut short', (text) => text.slice(0, text.length / 2)],
  ['zeroed', (text) => '\0'.repeat(text.length)],
  ['deleted', () => null],
  ['replaced by other JSON', () => '[]'],
  ['changed in one digit', (text) => text.replace(/"sequence":\d/, '"sequence":')],
];

function damage(node: Node, name: string, change: (text: string) => string | null) {
  const file = node.at('.pupistry', name);
  const text = change(readFileSync(file, 'utf8'));
  if (text === null) rmSync(file);
  else writeFileSync(file, text);
}

describe.each(DAMAGE)('state that is %s', (_, change) => {
  test('in either copy is repaired, and an old statement is still refused', async () => {
    const { site, node } = await runningNode();
    const old = await site.read('channels/latest.json');
    await site.publish('two');
    await node.apply();
    await site.store.write('channels/latest.json', old);
    for (const name of COPIES) {
      damage(node, name, change);
      expect(await node.apply({ minimal: true })).toMatchObject({ outcome: 'unchanged', exitCode: 3 });
    }
    expect(node.installed()).toBe('two');
  });

  test('in both is announced, and the node recovers', async () => {
    const { node, version } = await runningNode();
    for (const name of [...COPIES, 'last-check.json', 'runs.json']) damage(node, name, change);
    expect(await node.apply({ minimal: true })).toMatchObject({ outcome: 'applied', exitCode: 0, version });
    expect(node.logged()).toContain('state was lost');
    expect(await node.status()).toMatchObject({
      applied: { version },
      lastError: { message: expect.stringContaining('state was lost') },
    });
    expect(node.trees()).toHaveLength(1);
  });
});

test('with the state lost and the store down, the installed code is still applied', async () => {
  const { node } = await runningNode();
  for (const name of COPIES) damage(node, name, () => '');
  rmSync(node.settings.general.store_path!, { recursive: true });
  for (let run = 0; run < 2; run += 1) {
    expect(await node.apply()).toMatchObject({ outcome: 'applied', exitCode: 1, version: null });
  }
  expect(node.installed()).toBe('one');
});

test.each(COPIES)('a %s from a newer Pupistry is refused, never replaced', async (name) => {
  const { node } = await runningNode();
  damage(node, name, () => '{"format":2}');
  await expect(node.apply()).rejects.toMatchObject({
    exitCode: 1,
    message: expect.stringContaining('format 2'),
  });
  expect(readFileSync(node.at('.pupistry', name), 'utf8')).toBe('{"format":2}');
});

test('a statement is remembered even when its release cannot be fetched', async () => {
  const { site, node } = await runningNode();
  const old = await site.read('channels/latest.json');
  await site.store.remove(`artifact.${(await site.publish('two')).version}.tar.gz`);
  expect((await node.apply()).exitCode).toBe(1);
  await site.store.write('channels/latest.json', old);
  expect((await node.apply()).exitCode).toBe(3);
});
