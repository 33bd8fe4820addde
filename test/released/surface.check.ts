import { copyFileSync, readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { BIN, runCli } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { machine } from './machine.js';
import {
  type Outputs,
  ROOT,
  type Surface,
  keysOf,
  outputBreaks,
  readRecord,
  surfaceBreaks,
  surfaceOf,
} from './surface.js';
import { TOUR_NAMES, takeTour } from './tours.js';

// A tour is some forty commands.

const EVERY_SETTING = new URL('a8ac3b8/every-setting.yaml', import.meta.url);
const surface: Surface = readRecord('surface');
const outputs = (tour: string): Outputs => readRecord(`outputs/${tour}`);

describe('scripts written for a8ac3b8', () => {
  test('find each command, flag, argument and setting', async () => {
    expect(surfaceBreaks(surface, await surfaceOf(ROOT))).toEqual([]);
  });

  test.each(TOUR_NAMES)('get the exit codes and --json keys of the tour "%s"', async (tour) => {
    expect(outputBreaks(outputs(tour), await takeTour(tour, BIN))).toEqual([]);
  });

  // A file may name only one store.
  test.each(['s3_bucket', 'store_path'])(
    'may give every setting but %s, with no warning',
    async (without) => {
      const node = machine(scratch(), BIN);
      copyFileSync(EVERY_SETTING, node.at('settings.yaml'));
      const { code, stdout, stderr } = await node
        .set({ general: { [without]: null } })
        .run('status', '--json');
      expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
      expect(JSON.parse(stdout)).toMatchObject({
        node: 'web1.example.invalid',
        environment: 'feature_x',
        channel: 'canary',
      });
    },
  );

  test('may ask for help with -h or "help", and for completions as saved shell scripts do', async () => {
    for (const args of ['push -h', 'help push'])
      expect(await runCli(args.split(' '))).toMatchObject({
        code: 0,
        stdout: expect.stringContaining('--if-live'),
      });
    expect(await runCli(['completion', 'bash', '--word', ':push', '--word', ':--if-l'])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^words\n--if-live\t/),
    });
  });
});

describe('the record', () => {
  test('has a result, and not just an error, of every command that takes --json', () => {
    const steps = TOUR_NAMES.flatMap((tour) => Object.entries(outputs(tour)));
    const answered = steps.filter(([, { keys }]) => Object.keys(keys).join() !== '.error,.advice,.exitCode');
    const takers = Object.keys(surface.commands).filter((name) => 'json' in surface.commands[name].flags);
    expect(takers).toHaveLength(39);
    expect(takers.filter((name) => !answered.some(([step]) => `${step} `.startsWith(`${name} `)))).toEqual(
      [],
    );
    expect(new Set(steps.map(([, { exitCode }]) => exitCode))).toEqual(new Set([0, 1, 2, 3, 4]));
  });

  test('has no setting that every-setting.yaml lacks', () => {
    // One item may stand for a list.
    const plain = (key: string) => key.replaceAll('[]', '').replace(/^\./, '');
    const given = Object.keys(keysOf(parse(readFileSync(EVERY_SETTING, 'utf8')))).map(plain);
    expect(Object.keys(surface.settings).filter((key) => !given.includes(plain(key)))).toEqual([]);
  });
});

describe('comparing with the record', () => {
  function after(change: (now: Surface) => unknown) {
    const now = structuredClone(surface);
    change(now);
    return surfaceBreaks(surface, now);
  }

  test('finds each flag and setting that goes missing', () => {
    for (const [name, { flags }] of Object.entries(surface.commands)) {
      for (const flag of Object.keys(flags))
        expect(after((now) => delete now.commands[name].flags[flag])).toEqual([`${name} --${flag} is gone`]);
    }
    for (const key of Object.keys(surface.settings))
      expect(after((now) => delete now.settings[key])).toEqual([`${key} is gone`]);
  });

  test.each<[string, (now: Surface) => unknown]>([
    ['keys add is gone', (now) => delete now.commands['keys add']],
    ['apply is gone from the agent', (now) => now.agentCommands.shift()],
    ['push --message can no longer be written -m', (now) => now.commands.push.flags.message.names!.pop()],
    [
      'push --where took values, and now takes value',
      (now) => (now.commands.push.flags.where.takes = 'value'),
    ],
    [
      'push --force took nothing, and now takes value',
      (now) => (now.commands.push.flags.force.takes = 'value'),
    ],
    ['push --channel has another default', (now) => (now.commands.push.flags.channel.default = 'main')],
    ['push --channel is now required', (now) => (now.commands.push.flags.channel.required = true)],
    ['push --force now needs --json', (now) => (now.commands.push.flags.force.dependsOn = ['json'])],
    ['push --force now excludes --json', (now) => (now.commands.push.flags.force.exclusive = ['json'])],
    ['push requires something new', (now) => now.commands.push.args.push({ takes: 'value', required: true })],
    ['lookup --merge no longer takes deep', (now) => now.commands.lookup.flags.merge.options!.pop()],
    ['promote argument 2 is gone', (now) => now.commands.promote.args.pop()],
    ['agent.channel has another default', (now) => (now.settings['agent.channel'].default = 'main')],
    ['agent.channel no longer takes string', (now) => now.settings['agent.channel'].types.shift()],
  ])('finds that %s', (message, change) => {
    expect(after(change)).toEqual([message]);
  });

  test('allows additions, and a new name that keeps the old one', () => {
    const breaks = after(({ commands, settings }) => {
      commands.publish = { ...commands.push, aliases: ['push'] };
      delete commands.push;
      commands.apply.flags.soon = { names: ['--soon'], takes: 'nothing', exclusive: ['noop'] };
      commands.apply.flags.channel.takes = 'values';
      commands.fleet.args.push({ takes: 'value' });
      commands.lookup.flags.merge.options!.push('last');
      settings['agent.slots'] = { types: ['object'] };
    });
    expect(breaks).toEqual([]);
  });

  test.each<[object, number, string[]]>([
    [{ outcome: 'applied', note: 'now said', nodes: [{ age: 2, more: true }] }, 0, []],
    [{ outcome: 'applied', note: null, nodes: [{ age: 1 }] }, 1, ['exited 0, and now exits 1']],
    [{ outcome: 'applied', nodes: [{ age: 1 }] }, 0, ['.note is gone']],
    [{ outcome: 'applied', note: null, nodes: [{}] }, 0, ['.nodes[].age is gone']],
    [{ outcome: 'done', note: null, nodes: [{ age: 1 }] }, 0, ['.outcome is no longer "applied"']],
    [
      { outcome: 'applied', note: null, nodes: [{ age: 1 }, { age: null }] },
      0,
      ['.nodes[].age may now be null'],
    ],
    [
      { outcome: 'applied', note: null, nodes: [{ age: '1' }] },
      0,
      ['.nodes[].age is no longer number', '.nodes[].age may now be string'],
    ],
  ])('judges the output %j with exit code %d', (printed, exitCode, breaks) => {
    const then = {
      step: { exitCode: 0, keys: keysOf({ outcome: 'applied', note: null, nodes: [{ age: 1 }] }) },
    };
    const now = { step: { exitCode, keys: keysOf(printed) } };
    expect(outputBreaks(then, now)).toEqual(breaks.map((text) => `step: ${text}`));
  });
});
