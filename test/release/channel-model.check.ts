// Random commands, some killed part of the way, checked against a model of what each channel should name.
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { parse } from 'yaml';
import { releasesOf } from '../../src/format/statement.js';
import { checkIntegrity } from '../../src/release/integrity.js';
import { promote } from '../../src/release/promote.js';
import { prune } from '../../src/release/prune.js';
import { push } from '../../src/release/push.js';
import { rollback } from '../../src/release/rollback.js';
import { steerRollout } from '../../src/release/rollout.js';
import { withWorkstation } from '../../src/workstation/workstation.js';
import { dyingAfter, endingOf } from '../support/intercept.js';
import { type Site, newSite } from '../support/site.js';

const CHANNELS = ['latest', 'canary'];

/** `stack` ends in the stable release; a rollback pops it. */
type Channel = { stack: string[]; candidate: string | null };
type Model = Record<string, Channel>;

const step = fc.record({
  command: fc.constantFrom(
    'push',
    'push',
    'push',
    'start',
    'promote',
    'finish',
    'abort',
    'rollback',
    'rollback',
    'prune',
    'prune',
  ),
  channel: fc.constantFrom(...CHANNELS, 'latest'),
  number: fc.integer({ min: 1, max: 6 }),
  workstation: fc.integer({ min: 0, max: 1 }),
  killAfter: fc.option(fc.integer({ min: 0, max: 10 }), { freq: 2, nil: Infinity }),
});
type Step = typeof step extends fc.Arbitrary<infer T> ? T : never;

function arrive(channel: Channel, version: string | undefined): Channel {
  return version === undefined || version === channel.stack.at(-1)
    ? channel
    : { stack: [...channel.stack, version], candidate: null };
}

function predict(model: Model, { command, channel }: Step, built: string): Model {
  const { stack, candidate } = model[channel];
  const changes: Record<string, () => Channel> = {
    push: () => arrive(model[channel], built),
    start: () => (built === stack.at(-1) ? model[channel] : { stack, candidate: built }),
    promote: () => arrive(model[channel], model[otherThan(channel)].stack.at(-1)),
    finish: () => arrive(model[channel], candidate ?? undefined),
    abort: () => ({ stack, candidate: null }),
    rollback: () => ({ stack: candidate === null ? stack.slice(0, -1) : stack, candidate: null }),
    prune: () => model[channel],
  };
  return { ...model, [channel]: changes[command]() };
}

const otherThan = (channel: string) => CHANNELS.find((name) => name !== channel)!;
const visible = (model: Model) =>
  CHANNELS.map((name) => [model[name].stack.at(-1) ?? null, model[name].candidate]);

function perform(context: Parameters<typeof push>[0], { command, channel, number }: Step) {
  if (command === 'push' || command === 'start')
    return push(context, { channel, rollout: command === 'start' ? `${number}` : undefined });
  if (command === 'promote') return promote(context, { from: otherThan(channel), to: channel });
  if (command === 'finish' || command === 'abort') return steerRollout(context, { channel, step: command });
  if (command === 'rollback') return rollback(context, { channel });
  return prune(context, { keep: 1 + (number % 2), minAgeSeconds: 0, dryRun: false });
}

/** What the channels name, once it is certain that all of it is whole. */
function observe(site: Site, observer: ReturnType<Site['node']>) {
  return withWorkstation({ ...observer, store: site.store }, async (workstation) => {
    const named = [];
    for (const name of CHANNELS) {
      const statement = (await workstation.read(name))?.statement;
      for (const release of statement ? releasesOf(statement) : [])
        await checkIntegrity(workstation, release);
      named.push([statement?.stable.version ?? null, statement?.candidate?.release.version ?? null]);
    }
    if (await site.store.head('manifest.latest.yaml')) {
      const { version } = parse((await site.read('manifest.latest.yaml')).toString());
      for (const key of [`manifest.${version}.yaml`, `artifact.${version}.tar.gz`])
        expect(await site.store.head(key)).toBeDefined();
    }
    return named;
  });
}

test.each([
  ['directory', 4],
  ['minio', 2],
] as const)(
  'on %s, no sequence leaves a channel naming something missing',
  async (kind, numRuns) => {
    const seen = new Set<string>();
    const property = fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 30 }), async (steps) => {
      const site = await newSite(kind);
      const [workstations, observer] = [[site.main, site.workstation()], site.node()];
      let model: Model = { latest: { stack: [], candidate: null }, canary: { stack: [], candidate: null } };
      for (const each of steps) {
        const workstation = workstations[each.workstation];
        const built = (await workstation.build(`release ${each.number}`)).index.version;
        const ending = await endingOf(
          perform({ ...workstation, store: dyingAfter(site.store, each.killAfter) }, each),
        );
        const predicted = predict(model, each, built);
        const observed = await observe(site, observer);
        const allowed = { done: [predicted], declined: [model], killed: [model, predicted] }[ending]!;
        expect(allowed.map(visible)).toContainEqual(observed);
        model = allowed.find((candidate) => JSON.stringify(visible(candidate)) === JSON.stringify(observed))!;
        seen.add(`${each.command} ${ending}`);
      }
    });
    await fc.assert(property, { seed: 20_240_101, numRuns, endOnFailure: true });
    expect([...seen]).toEqual(
      expect.arrayContaining(['push done', 'push killed', 'prune done', 'rollback done']),
    );
  },
  600_000,
);
