// Two publishers work on three environments, and are killed now and then. Invariant: a command moves only its own.
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { releasesOf } from '../../src/format/statement.js';
import { checkIntegrity } from '../../src/release/integrity.js';
import { prune } from '../../src/release/prune.js';
import { push } from '../../src/release/push.js';
import { requestRun } from '../../src/release/request-run.js';
import { renew } from '../../src/release/resign.js';
import { rollback } from '../../src/release/rollback.js';
import { steerRollout } from '../../src/release/rollout.js';
import { withWorkstation } from '../../src/workstation/workstation.js';
import { dyingAfter, endingOf } from '../support/intercept.js';
import { newSite } from '../support/site.js';
import { buildTexts, pushTexts, watch } from './team.js';

const ENVIRONMENTS = ['feature', 'master', 'staging'];
const channel = 'latest';

const step = fc.record({
  command: fc.constantFrom(
    ...[
      'push',
      'push',
      'start',
      'start',
      'start',
      'widen',
      'widen',
      'finish',
      'abort',
      'rollback',
      'run',
      'renew',
      'prune',
    ],
  ),
  environment: fc.constantFrom(...ENVIRONMENTS),
  /** Otherwise the build has every branch, with whatever is being rolled out. */
  partial: fc.boolean(),
  publisher: fc.integer({ min: 0, max: 1 }),
  killAfter: fc.option(fc.integer({ min: 0, max: 9 }), { freq: 2, nil: Infinity }),
});

test('against MinIO, no command ends, widens or reshuffles the rollout of another environment', async () => {
  const seen = new Set<string>();
  const property = fc.asyncProperty(fc.array(step, { minLength: 40, maxLength: 40 }), async (steps) => {
    const site = await newSite('minio');
    const publishers = [site.main, site.workstation()];
    const look = watch(site);
    await pushTexts(site.main, Object.fromEntries(ENVIRONMENTS.map((name) => [name, `${name} 0`])));
    /** The text that each environment is rolling out. */
    const trying = new Map<string, string>();
    let before = await look();

    for (const [n, { command, environment, partial, publisher, killAfter }] of steps.entries()) {
      const fresh = `${environment} ${n + 1}`;
      const context = { ...publishers[publisher], store: dyingAfter(site.store, killAfter) };
      const environments = [environment];
      async function publish(rollout?: string) {
        const heads = ENVIRONMENTS.map((name) => [
          name,
          (partial ? undefined : trying.get(name)) ?? before.stable(name),
        ]);
        await buildTexts(
          publishers[publisher],
          { ...Object.fromEntries(heads), [environment]: fresh },
          partial ? environments : [],
        );
        return push(context, { channel, rollout });
      }
      const commands = {
        push: () => publish(),
        start: () => publish('40'),
        widen: () => steerRollout(context, { channel, environments, step: 75 }),
        finish: () => steerRollout(context, { channel, environments, step: 'finish' }),
        abort: () => steerRollout(context, { channel, environments, step: 'abort' }),
        rollback: () => rollback(context, { channel, environment }),
        run: () => requestRun(context, { channel }),
        renew: () => renew(context, {}),
        prune: () => prune(context, { keep: 4, minAgeSeconds: 0, dryRun: false }),
      };
      const ending = await endingOf(commands[command]());

      const after = await look();
      const moved = after.statement.sequence !== before.statement.sequence;
      if (ending === 'declined') expect(moved).toBe(false);
      const touches = moved && !['run', 'renew'].includes(command);
      for (const other of ENVIRONMENTS.filter((name) => name !== environment || !touches))
        expect([command, other, after.gets(other)]).toEqual([command, other, before.gets(other)]);
      if (command === 'run') expect(after.statement.rollbackTo).toBe(before.statement.rollbackTo);

      const [had, has, stable, tried] = [
        before.gets(environment),
        after.gets(environment),
        before.stable(environment),
        trying.get(environment),
      ];
      const allGet = {
        push: fresh,
        finish: tried,
        abort: stable,
        rollback: tried === undefined ? after.stable(environment) : stable,
      }[command];
      if (touches && allGet !== undefined) {
        expect(new Set(has)).toEqual(new Set([allGet]));
        trying.delete(environment);
      }
      if (touches && command === 'start') trying.set(environment, fresh);
      if (touches && (command === 'start' || command === 'widen')) {
        expect(after.stable(environment)).toBe(stable);
        expect(has.filter((text) => text !== stable && text !== trying.get(environment))).toEqual([]);
        if (command === 'widen')
          expect(has.filter((text, node) => had[node] === tried && text !== tried)).toEqual([]);
      }

      // An older node gets what a newer one does, or else the stable code; an older workstation is kept out.
      for (const name of ENVIRONMENTS)
        expect(
          after
            .olderGets(name)
            .filter((text, node) => text !== after.gets(name)[node] && text !== after.stable(name)),
        ).toEqual([]);
      if (trying.size > 0 && after.statement.candidate === null) {
        expect(JSON.parse(String(await site.read('signers.json'))).format).toBe(2);
        seen.add(`${trying.size} hidden`);
      }
      await withWorkstation({ ...site.main, store: site.store }, async (workstation) => {
        for (const release of releasesOf(after.statement)) await checkIntegrity(workstation, release);
      });
      seen.add(`${command} ${ending}`);
      before = after;
    }
  });
  await fc.assert(property, { seed: 15, numRuns: 3, endOnFailure: true });
  const wanted = ['push', 'start', 'widen', 'finish', 'abort', 'rollback', 'run'].map(
    (command) => `${command} done`,
  );
  expect([...seen]).toEqual(expect.arrayContaining([...wanted, 'push killed', 'start killed', '2 hidden']));
}, 600_000);
