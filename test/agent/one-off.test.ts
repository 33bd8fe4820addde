import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { describeResult, describeStatus } from '../../src/agent/describe.js';
import { nodeHome } from '../../src/agent/home.js';
import { readState, stateFile } from '../../src/agent/state.js';
import { newSite } from '../support/site.js';
import { type Node, asNode } from './support.js';

const release = (text: string, names = ['a.pp', 'b.pp', 'c.pp']) => ({
  master: {
    files: {
      'release.txt': text,
      'manifests/site.pp': '',
      ...Object.fromEntries(names.map((name) => [name, ''])),
    },
  },
});
const only = (...manifests: string[]) => ({ manifests });
const TAGS = { puppetArgs: ['--tags', 'ntp'] };
const inHours = (hours: number) => ({ now: () => new Date(Date.now() + hours * 3_600_000) });

/** A node whose first run had these flags. `confirms` tells whether a run with others makes a new release applied. */
async function nodeRunWith(first = {}, agent = {}) {
  const site = await newSite();
  const node = asNode(site.node({ agent }));
  await site.publish(release('one'));
  await node.apply(first);
  let count = 0;
  async function confirms(flags: object, names?: string[]) {
    const { version } = await site.publish(release(`next ${count++}`, names));
    const result = await node.apply(flags);
    const applied = (await node.status()).applied?.version === version;
    expect([result.exitCode, result.oneOff]).toEqual([0, applied ? undefined : true]);
    return applied;
  }
  return { site, node, confirms };
}

describe('on a node that runs all its code', () => {
  test.each([
    [only('a.pp'), false],
    [TAGS, false],
    [{ puppetArgs: ['--skip_tags=db'] }, false],
    [{ puppetArgs: ['--default_manifest', 'a.pp'] }, false],
    [{ noop: true }, false],
    [{ puppetArgs: ['--debug'], facts: ['build=7'] }, true],
    [{ ...TAGS, daemon: true }, true],
  ])('a run with %j confirms a release: %s', async (flags, expected) => {
    expect(await (await nodeRunWith()).confirms(flags)).toBe(expected);
  });

  test.each([[only('a.pp')], [TAGS], [{ noop: true }]])(
    'a failure still shows after a run with %j',
    async (flags) => {
      const { site, node } = await nodeRunWith({}, { metrics_file: 'p.prom' });
      await site.publish(release('two'));
      node.puppet.failing = true;
      await node.apply();
      node.puppet.failing = false;
      expect((await node.apply(flags)).exitCode).toBe(0);
      expect(describeStatus(await node.status(), new Date())).toMatch(
        /one-off\).* succeeded[^]*\nStill failed .* failed[^]*\nError /,
      );
      expect(readFileSync(join(node.directory, 'p.prom'), 'utf8')).toMatch(
        /^pupistry_up_to_date 0$[^]*^pupistry_last_run_success 0$/m,
      );
      expect((await node.apply({ minimal: true })).outcome).toBe('applied');
      expect(await node.status()).toMatchObject({
        failedRun: null,
        failedOn: null,
        started: null,
        lastError: { current: false },
      });
    },
  );

  test('a one-off run of code that is applied leaves it so, and says what it was', async () => {
    const { node } = await nodeRunWith();
    const { applied } = await node.status();
    expect(describeResult(await node.apply(TAGS))).toContain('applied in part, by a one-off run');
    expect(await node.status()).toMatchObject({ applied, started: null });
  });

  test('a one-off run does not lift a hold, even with --force', async () => {
    const { site, node } = await nodeRunWith({}, { rollback_on_failure: true });
    const { version } = await site.publish(release('bad'));
    await node.apply();
    await node.apply({ ...TAGS, force: true });
    expect([(await node.status()).held?.version, node.installed()]).toEqual([version, 'one']);
  });

  test('flags become its usual ones after a day with no others', async () => {
    const { confirms } = await nodeRunWith();
    const after = async (...hours: number[]) => {
      const results = [];
      for (const hour of hours) results.push(await confirms({ ...only('a.pp'), ...inHours(hour) }));
      return results;
    };
    expect(await after(0, 1, 2)).toEqual([false, false, false]);
    expect(await confirms(inHours(3))).toBe(true);
    expect(await after(25, 50, 51, 52)).toEqual([false, false, true, true]);
  });
});

describe('on a node whose every run names its manifests', () => {
  test('those confirm a release, and so do more; fewer, others and tags do not', async () => {
    const { confirms } = await nodeRunWith(only('a.pp', 'b.pp'));
    const results = [];
    for (const flags of [
      only('a.pp', 'b.pp', 'c.pp'),
      only('a.pp', 'b.pp'),
      only('a.pp'),
      only('c.pp'),
      { ...only('a.pp', 'b.pp'), ...TAGS },
    ])
      results.push(await confirms(flags));
    expect(results).toEqual([true, true, false, false, false]);
  });

  test('a manifest may be renamed', async () => {
    const { confirms } = await nodeRunWith(only('a.pp'));
    expect(await confirms(only('b.pp'), ['b.pp', 'c.pp'])).toBe(true);
    expect(await confirms(only('c.pp'), ['b.pp', 'c.pp'])).toBe(false);
  });

  test.each([[{ noop: true }], [TAGS]])('a first run with %j does not stand in their way', async (first) => {
    const { node, confirms } = await nodeRunWith(first);
    expect((await node.status()).applied).toBeNull();
    expect(await confirms(only('a.pp'))).toBe(true);
  });
});

describe('after an upgrade from a Pupistry that kept no usual flags', () => {
  async function forget(node: Node) {
    const home = nodeHome(node.settings.agent.puppetcode);
    await stateFile(home, await readState(home)).update({ usual: undefined, unusual: undefined });
  }

  test.each([
    [{}, only('a.pp'), false],
    [only('a.pp'), only('a.pp'), true],
    [only('a.pp'), only('b.pp'), false],
    [{ ...TAGS, daemon: true }, TAGS, true],
  ])('where %j last succeeded, %j confirms a release: %s', async (before, flags, expected) => {
    const { node, confirms } = await nodeRunWith(before);
    await forget(node);
    expect(await confirms(flags)).toBe(expected);
  });
});

test('a cancelled run confirms nothing and holds nothing, and the next --minimal finishes it', async () => {
  const { site, node } = await nodeRunWith({}, { rollback_on_failure: true });
  const { version } = await site.publish(release('two'));
  const runPuppet = async (request) => ({
    ...(await node.puppet.run(request)),
    failure: 'Cancelled.',
    interrupted: true,
  });
  expect(await node.apply({ runPuppet })).toMatchObject({ outcome: 'stopped', exitCode: 1 });
  expect(await node.status()).toMatchObject({ started: { version }, held: null, failedRun: null });
  expect(await node.apply({ minimal: true })).toMatchObject({ outcome: 'applied', version });
});
