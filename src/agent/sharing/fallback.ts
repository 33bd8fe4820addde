// One run of Puppet that no sender can fail.
import { groupBy } from '../../basics/group-by.js';
import type { Logger } from '../../basics/log.js';
import { someOf } from '../../basics/text.js';
import type { Entry } from '../../format/shared-data.js';
import type { PuppetRequest, PuppetResult, PuppetRunner } from '../../puppet/runner.js';
import { inWorkDirectory } from '../../puppet/sequence.js';
import { type WatchedExchange, countAnswers } from '../../sharing/answers.js';
import type { SharedView } from '../../sharing/receive.js';
import { findCulprits } from './blame.js';
import type { Proof } from './proof.js';

/** Compiles and checks the catalog, and applies none of it. */
const PROBE_ARGUMENTS = ['--tags', 'pupistry_probe', '--reports', 'none'];
/** One failure can hide another, since Puppet skips what depends on it. */
const MOST_RERUNS = 4;
/** Each costs up to three compiles when the fault is the code's. */
const MOST_RULES_TRIED = 5;

export interface Attempt {
  view: SharedView;
  exchange: WatchedExchange;
  result: PuppetResult;
}

export interface Means {
  proof: Proof;
  node: string;
  /** This tree has yet to succeed here. */
  isNewCode: boolean;
  exchangeFor(view: SharedView): WatchedExchange;
  runPuppet: PuppetRunner;
  now(): Date;
}

/** When new data makes Puppet fail, it is rejected, and Puppet runs again on those senders' last good data. */
export async function runWithFallback(request: PuppetRequest, means: Means): Promise<Attempt> {
  const { proof } = means;
  const isStopped = (): boolean => request.stop?.aborted === true;
  let attempt = await runOn(proof.view(), request, means);
  let hasProbed = false;
  for (let reruns = 0; reruns < MOST_RERUNS; reruns += 1) {
    const { result, view, exchange } = attempt;
    if (result.failure === null || result.interrupted === true || isStopped()) break;
    const step = result.uncompiled ? 'compile' : 'apply';
    if (step === 'compile' && hasProbed) break;
    hasProbed ||= step === 'compile';
    let culprits =
      step === 'apply'
        ? proof.sendersOf(view, exchange.asked, [...result.failed, ...(result.failedWithin ?? [])])
        : await probe(attempt, request, means);
    if (culprits === undefined || (step === 'apply' && culprits.length === 0) || isStopped()) break;

    const count = (each: SharedView): Promise<Map<string, number>> =>
      countAnswers(each, means.node, exchange.asked);
    const leavesNothing = async (entries: readonly Entry[]): Promise<boolean> =>
      means.isNewCode && (await proof.leavesNothing(entries, count));
    if (step === 'compile' && (await leavesNothing(culprits)))
      culprits = await narrowed(culprits, view, request, means);
    const names = someOf([...new Set(culprits.map(({ node }) => node))], 5);
    if (await leavesNothing(culprits)) {
      request.log.warn(
        `It fails on the data of ${names}, and would have nothing without it. The new code is the likelier cause.`,
      );
      break;
    }
    proof.reject(culprits, step, means.now());
    request.log.warn(
      names
        ? `The new data of ${names} fails. Running again on the last good data.`
        : 'It compiles now. Running again.',
    );
    attempt = await runOn(proof.view(), request, means);
    // What the failed run changed is changed all the same.
    attempt.result.changed = [...new Set([...result.changed, ...attempt.result.changed])];
    if (attempt.result.counts) attempt.result.counts.changed += result.counts?.changed ?? 0;
  }
  return attempt;
}

async function runOn(view: SharedView, request: PuppetRequest, means: Means): Promise<Attempt> {
  const exchange = means.exchangeFor(view);
  const result = await inWorkDirectory(request.workDirectory, () =>
    means.runPuppet({ ...request, exchange }),
  );
  return { view, exchange, result };
}

/** Undefined when the fault is not the data's. */
async function probe(
  { view, exchange, result }: Attempt,
  request: PuppetRequest,
  means: Means,
): Promise<Entry[] | undefined> {
  const { asked, tagsRead } = exchange;
  // Any other compile may have ended before it asked for all that it would have, so all new data is suspect.
  if (asked.collectors.length + asked.queries.length + tagsRead.size === 0) return undefined;
  const entries = means.proof.suspects(view);
  if (entries.length === 0) return undefined;

  request.log.info("Checking whether other nodes' new data is the cause.");
  const errors = (result.errors ?? []).join('\n').toLowerCase();
  const named = [...errors.matchAll(/shared by ([\w.-]+)/g)].map(([, node = '']) => node);
  async function searchAmong(suspects: readonly Entry[]): Promise<Entry[] | undefined> {
    const culprits = await findCulprits({
      suspects: [...new Set(suspects.map(({ node }) => node))],
      named,
      mayNeedSome: suspects.some(({ good }) => good === null),
      compiles(senders): Promise<boolean> {
        const tried = new Set(senders);
        return compilesWithout(
          suspects.filter(({ node }) => !tried.has(node)),
          view,
          request,
          means,
        );
      },
    });
    return culprits && suspects.filter(({ node }) => culprits.includes(node));
  }
  let culprits = await searchAmong(entries);
  // The code may need what is new under one rule while the fault lies under another.
  const rules = entries.some(({ good }) => good === null) ? byRule(entries, means) : [];
  for (const own of rules.length > 1 ? rules : []) culprits ??= await searchAmong(own);
  return culprits;
}

function byRule(entries: readonly Entry[], { proof }: Means): Entry[][] {
  return [...groupBy(entries, (entry) => proof.ruleOf(entry)).values()].slice(0, MOST_RULES_TRIED);
}

/** A sender is blamed under all its rules, and what it sends under most of them may be sound. */
async function narrowed(
  culprits: readonly Entry[],
  view: SharedView,
  request: PuppetRequest,
  means: Means,
): Promise<Entry[]> {
  let left = [...culprits];
  for (const entries of byRule(culprits, means)) {
    const others = left.filter((entry) => !entries.includes(entry));
    if (others.length > 0 && (await compilesWithout(others, view, request, means))) left = others;
  }
  return left;
}

async function compilesWithout(
  heldBack: readonly Entry[],
  { holders }: SharedView,
  request: PuppetRequest,
  means: Means,
): Promise<boolean> {
  if (request.stop?.aborted === true) return false;
  const args = [...(request.args ?? []), ...PROBE_ARGUMENTS];
  const trial = { ...request, noop: true, args, log: hushed(request.log) };
  // Titles stay where they were when it failed, or one sender's old data could hide another's fault.
  return (await runOn(means.proof.view(new Set(heldBack), holders), trial, means)).result.failure === null;
}

function hushed(log: Logger): Logger {
  const debug = (message: string): void => log.debug(message);
  return { ...log, info: debug, warn: debug, error: debug };
}
