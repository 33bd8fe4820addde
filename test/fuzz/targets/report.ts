// Any node can forge a report, so each one that is accepted goes on to the terminal's table, the JSON and the page.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { RefusedError } from '../../../src/basics/errors.js';
import { printableLines } from '../../../src/basics/printable.js';
import { describeFleet, formatFleetJson } from '../../../src/fleet/describe.js';
import type { ChannelGoal } from '../../../src/fleet/goal.js';
import { describeNodeRuns } from '../../../src/fleet/one-node.js';
import { renderPage } from '../../../src/fleet/page.js';
import type { StoredReport } from '../../../src/fleet/reports.js';
import { historyOf, runsOf } from '../../../src/fleet/runs.js';
import { composeView } from '../../../src/fleet/view.js';
import { REPORT_LIMITS, parseNodeReport } from '../../../src/format/node-report.js';
import { outcomeSchema } from '../../../src/format/node-state.js';
import { runHistorySchema } from '../../../src/format/run-history.js';
import { encodeReport, signatureOf } from '../../../src/format/signed-report.js';
import { isIntact } from '../../../src/trust/node-signature.js';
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
const result = pick('succeeded failed unhealthy stopped');
const counts = orNull(
  fc.record({ total: count, changed: count, failed: count, skipped: count, pending: count }),
);
const name = pick('master __proto__ constructor');
const origin = fc.record({ branch: text, commit: text });
const sometimes = <T extends Record<string, fc.Arbitrary<unknown>>>(fields: T) =>
  fc.record(fields, { requiredKeys: [] });
const mark = fc.constantFrom(true, undefined);
const pastRun = fc.record({
  ...{ started: time, seconds: count, release: mostly(fc.constant(0), fc.nat(20)), result, counts },
  ...{ noop: mark, oneOff: mark, rollback: mark, changed: texts, failed: texts },
});
const notice = fc.record({
  rule: orNull(pick('hosts constructor')),
  sender: orNull(name),
  what: text,
  reason: text,
  alarm: mark,
});
/** What the first reports did not have. */
const additions = sometimes({
  poll: orNull(fc.constantFrom(1e-9, 60)),
  awayFrom: name,
  usualChannel: pick('latest constructor'),
  origin,
  started: version,
  running: fc.boolean(),
  failedOn: fc.record({ version: hex(32), statement: orNull(hex(64)) }),
  answers: fc.array(fc.record({ nonce: hex(32), state: pick('waiting ended late') }), { maxLength: 2 }),
  waiting: fc.record({ group: pick('web constructor'), max: fc.constant(1), version, since: time }),
  left: mark,
  sharing: fc.record({ notices: fc.array(notice, { maxLength: 2 }), total: count }),
  claim: fc.record({
    ...{ fleet: text, environment: name, kind: pick('report shared'), node: name, group: orNull(name) },
    ...{ sequence: count, signed: time, expires: time },
  }),
  history: fc.record({
    releases: fc.array(fc.record({ version, environment: name, origin }), { minLength: 1, maxLength: 2 }),
    runs: fc.array(pastRun, { maxLength: 3 }),
    errors: fc.option(text, { nil: undefined }),
    withheld: fc.constantFrom(undefined, 'noOperators', 'noRoom', 'badOperator'),
  }),
});
const signatures = fc
  .base64String({ maxLength: 240 })
  .map((blob) => `-----BEGIN SSH SIGNATURE-----\n${blob}\n-----END SSH SIGNATURE-----\n`);
const firstReports = fc.record({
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
      result,
      rollback: fc.boolean(),
      counts,
      changed: texts,
      failed: texts,
    }),
  ),
  disabled: orNull(fc.record({ reason: text, until: orNull(time) })),
  pinned: orNull(fc.record({ version })),
  held: version,
  facts: fc.dictionary(text, fc.oneof(text, texts, fc.integer(), fc.boolean()), { maxKeys: 3 }),
});
const reports = fc
  .tuple(firstReports, additions)
  .map(([first, added]) => JSON.parse(JSON.stringify({ ...first, ...added })));
const files = fc
  .tuple(altered(reports), orNull(signatures))
  .map(([report, signature]) =>
    utf8(String(encodeReport(report as object, signature === null ? undefined : () => signature))),
  );

function viewOf(stored: StoredReport, rollout: boolean) {
  const { report } = stored;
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
  const readable = [stored];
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
    const signed = signatureOf(bytesOf(file));
    assert(signed === undefined || !isIntact(signed.text, signed.signature), 'noise passes for a signature');
    const history = runHistorySchema.safeParse(report.history).data;
    const stored = { report, written: NOW, history: history && JSON.stringify(history) };
    const view = viewOf(stored, rollout);
    const runs = describeNodeRuns({
      ...view.nodes[0],
      runs: runsOf(historyOf(stored)),
      errorsStatus: 'none',
    });
    const [table, json] = [`${describeFleet(view)}\n${runs}`, formatFleetJson(view)];
    const page = await renderPage(view, { reports: [stored] });
    assert(table === printableLines(table) && !/^Error: b/m.test(table), 'a report controls the terminal');
    assert(!/\b(NaN|undefined|Invalid Date)\b|\[object /.test(table), 'the table shows a fault');
    assert.match(json, /^[\n -~]*$/);
    assert.equal(JSON.stringify(JSON.parse(json)), JSON.stringify(view));
    assert(!page.includes(MARKUP), 'a report wrote markup');
    return true;
  },
} satisfies Target<{ file: string; rollout: boolean }>;
