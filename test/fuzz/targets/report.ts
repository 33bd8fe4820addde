// Any node can forge a report, so each one that is accepted goes on to the terminal's table, the JSON and the page.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { RefusedError } from '../../../src/basics/errors.js';
import { printableLines } from '../../../src/basics/printable.js';
import { describeFleet, formatFleetJson } from '../../../src/fleet/describe.js';
import type { ChannelGoal } from '../../../src/fleet/goal.js';
import { renderPage } from '../../../src/fleet/page.js';
import { composeView } from '../../../src/fleet/view.js';
import { type NodeReport, REPORT_LIMITS, parseNodeReport } from '../../../src/format/node-report.js';
import { outcomeSchema } from '../../../src/format/node-state.js';
import {
  altered,
  awkwardText,
  bytesOf,
  damaged,
  hex,
  mostly,
  orNull,
  pick,
  time,
  utf8,
} from '../generators/common.js';
import { type Target, attempt } from '../target.js';

const MARKUP = '<forged a="b">';
const NOW = new Date('2030-01-01T00:00:00Z');

const text = fc.oneof(
  pick('role web File[/x]'),
  awkwardText.map((odd) => odd.slice(0, 200)),
  fc.constant(`'">${MARKUP}`),
);
const texts = fc.array(text, { maxLength: 2 });
const version = orNull(hex(32));
const count = mostly(fc.nat(9), fc.maxSafeNat());
const reports = fc.record({
  format: fc.constant(1),
  node: pick('web1 __proto__ constructor'),
  time,
  interval: fc.constantFrom(1e-9, 60, 3600),
  pupistry: text.map((odd) => odd.slice(0, 40)),
  channel: pick('latest latest constructor'),
  environment: pick('master __proto__'),
  outcome: fc.constantFrom(...outcomeSchema.options),
  exitCode: fc.nat(4),
  seen: orNull(fc.record({ statement: orNull(hex(64)), version: hex(32), candidate: fc.boolean() })),
  installed: version,
  applied: version,
  lastRun: orNull(
    fc.record({
      started: time,
      seconds: count,
      version,
      noop: fc.boolean(),
      result: pick('succeeded failed unhealthy stopped'),
      rollback: fc.boolean(),
      counts: orNull(
        fc.record({ total: count, changed: count, failed: count, skipped: count, pending: count }),
      ),
      changed: texts,
      failed: texts,
    }),
  ),
  disabled: orNull(fc.record({ reason: text, until: orNull(time) })),
  pinned: orNull(fc.record({ version })),
  held: version,
  facts: fc.dictionary(text, fc.oneof(text, texts, fc.integer(), fc.boolean()), { maxKeys: 3 }),
});
const files = altered(reports).map((report) => utf8(JSON.stringify(report)));

function viewOf(report: NodeReport, rollout: boolean) {
  const candidate = {
    release: { version: 'f'.repeat(32) },
    percent: 100,
    where: [{ fact: 'role', value: 'web' }],
  };
  const goal = {
    statement: 'a'.repeat(64),
    stable: 'a'.repeat(32),
    ...{
      written: NOW,
      since: NOW,
      versions: new Set(['a'.repeat(32)]),
      awaited: { version: 'a'.repeat(32) },
    },
    ...{ rollouts: [], environments: new Map(), origins: new Map() },
    frozen: false,
    expired: false,
  };
  const reading =
    report.channel === 'latest'
      ? ({ ...goal, candidate: rollout ? candidate : null } as ChannelGoal)
      : undefined;
  const readable = [{ report, written: NOW }];
  const [channels, selection] = [new Map([[report.channel, reading]]), { environments: [], where: [] }];
  return composeView({ store: 'store', readable, unreadable: [], now: NOW, channels, selection });
}

export default {
  round: 500,
  inputs: fc.record({ file: mostly(files, damaged(files), 5), rollout: fc.boolean() }),

  async check({ file, rollout }) {
    const report = await attempt(() => parseNodeReport(bytesOf(file)), RefusedError);
    if (report === undefined) return false;
    const again = JSON.stringify(report);
    assert.equal(JSON.stringify(parseNodeReport(Buffer.from(again))), again);
    assert(Object.keys(report.facts).length <= REPORT_LIMITS.facts);
    const view = viewOf(report, rollout);
    const [table, json, page] = [describeFleet(view), formatFleetJson(view), await renderPage(view)];
    assert(table === printableLines(table) && !/^Error: b/m.test(table), 'a report controls the terminal');
    assert(!/\b(NaN|undefined|Invalid Date)\b|\[object /.test(table), 'the table shows a fault');
    assert.match(json, /^[\n -~]*$/);
    assert.equal(JSON.stringify(JSON.parse(json)), JSON.stringify(view));
    assert(!page.includes(MARKUP), 'a report wrote markup');
    return true;
  },
} satisfies Target<{ file: string; rollout: boolean }>;
