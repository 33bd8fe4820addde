// Real agents and the real gate, on a clock of our own. The model knows only what befell each node.
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { disableNode } from '../../src/agent/controls.js';
import { pinNode } from '../../src/agent/pin.js';
import { isInRollout } from '../../src/format/rollout.js';
import type { Candidate } from '../../src/format/statement.js';
import { steerRollout } from '../../src/release/rollout.js';
import { environmentsSaying } from '../support/site.js';
import { clockedFleet } from './clocked-fleet.js';

const NODES = ['a', 'b', 'c', 'd'];
const ONE_OFFS = {
  manifest: { manifests: ['manifests/site.pp'] },
  tags: { puppetArgs: ['--tags', 'ntp'] },
  noop: { noop: true },
  environment: { environment: 'other' },
  channel: { channel: 'trial' },
};
const release = (text: string) => environmentsSaying({ master: text, other: `${text} elsewhere` });

const step = fc.record({
  node: fc.integer({ min: 0, max: NODES.length - 1 }),
  what: fc.constantFrom(
    ...[
      'succeed',
      'succeed',
      'succeed',
      'fail',
      'fail',
      'hang',
      'vanish',
      'disable',
      'pin',
      'garble',
      'widen',
    ],
    ...Object.keys(ONE_OFFS),
  ),
  minutes: fc.constantFrom(0, 1, 1, 5, 16, 25, 75, 200),
});
const scenario = fc.record({
  steps: fc.array(step, { minLength: 6, maxLength: 12 }),
  kinds: fc.array(fc.constantFrom('daemon', 'daemon', 'cron', 'old'), { minLength: 4, maxLength: 4 }),
  percent: fc.constantFrom(undefined, 70, 100),
  tolerate: fc.constantFrom(0, 0, 1),
});

test('the wait never succeeds while more targeted nodes than tolerated have failed or been cut off', async () => {
  const seen = { passed: 0, passedWithAbsent: 0, heldBack: 0 };
  await fc.assert(
    fc.asyncProperty(scenario, async ({ steps, kinds, percent: first, tolerate }) => {
      const fleet = await clockedFleet(release('one'));
      const nodes = await Promise.all(NODES.map((name, n) => fleet.join(name, kinds[n])));
      await fleet.publish('trial', { channel: 'trial' });
      const { version } = await fleet.publish(
        release('two'),
        first === undefined ? {} : { rollout: String(first) },
      );
      let percent = first ?? 100;
      const isTargeted = (name: string) =>
        isInRollout({ release: { version }, percent, where: [] } as unknown as Candidate, {
          name,
          facts: {},
        });
      const [harmed, gone] = [new Set<string>(), new Set<string>()];

      async function take(node: (typeof nodes)[number], what: string) {
        const { name } = node;
        if (what === 'widen' && first !== undefined) {
          percent = 100;
          return steerRollout(fleet.operator, { channel: 'latest', step: 100 });
        }
        if (gone.has(name)) return;
        if (what === 'vanish') return gone.add(name);
        if (what === 'garble') return fleet.garble(name);
        if (what === 'succeed' || what === 'fail' || what === 'hang') {
          const ran = await node.run(what);
          if (ran !== undefined && what === 'hang') gone.add(name);
          if (ran === 'two') harmed[what === 'succeed' ? 'delete' : 'add'](name);
          return;
        }
        // An older node lets these hide its failure, and no reader could tell.
        if (node.kind === 'old') return;
        if (what === 'disable') await disableNode(node, { reason: 'looking into it' });
        if (what === 'pin') await pinNode(node, fleet.first);
        await node.run('succeed', ONE_OFFS[what]);
      }

      for (const { node, what, minutes } of steps) {
        await take(nodes[node], what);
        fleet.pass(minutes);
        // Those that are well keep reporting, or no wait would ever succeed.
        for (const well of nodes.filter(({ name }, n) => n !== node && !gone.has(name) && !harmed.has(name)))
          await well.run('succeed');
        const { exitCode, progress } = await fleet.look({ tolerate: String(tolerate) });
        const count = [...harmed].filter(isTargeted).length;
        if (count > tolerate) expect(exitCode).not.toBe(0);
        seen.heldBack += Number(count > tolerate);
        seen.passed += Number(exitCode === 0);
        seen.passedWithAbsent += Number(exitCode === 0 && progress.lost > 0);
      }
    }),
    { seed: 14, numRuns: 40, endOnFailure: true },
  );
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(0);
});
