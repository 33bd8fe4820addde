// A slip in a manifest must not empty a pool, so what a node sent before can stand in for what it would send now.
import { factAt } from '../facts/paths.js';
import type { Rule } from '../format/roster.js';
import type { Content, Dropped } from '../format/shared-data.js';
import type { Compiled } from '../puppet/exchange.js';
import type { Sender } from './checks.js';
import { dropped, fitContent, referenceOf } from './fit.js';

export interface Change {
  earlier: Content;
  now: Content;
}

/** What receivers would lose, named as a fault names it. */
export function lostItems({ earlier, now }: Change): Set<string> {
  const kept = new Set(itemsOf(now));
  return new Set(itemsOf(earlier).filter((item) => !kept.has(item)));
}

/** For --force, so that a rule can be narrowed on purpose: nothing, if the rule now refuses any of it. */
export function stillAllowed(rule: Rule, earlier: Content, sender: Sender): Content {
  const now = fitContent(rule, earlier, sender).content;
  return lostItems({ earlier, now }).size > 0 ? {} : { ...now, dropped: earlier.dropped };
}

/** The faults that may be why something is lost. `asPublished` gives a fault as a content's `dropped` has it. */
export function findSlips(
  rule: Rule,
  change: Change,
  faults: readonly Dropped[],
  asPublished: (fault: Dropped) => Dropped,
): Dropped[] {
  const lost = lostItems(change);
  const named = new Set(faults.map(({ what }) => what));
  // A title or a tag's value that has gone wrong has another name, so any new fault may be that.
  const mayBeRenamed = rule.kind !== 'inventory' && [...lost].some((item) => !named.has(item));
  // Counted, since faults look alike once their titles are hidden.
  const count = ({ what, reason }: Dropped, content: Content): number =>
    (content.dropped ?? []).filter((each) => each.what === what && each.reason === reason).length;
  const isNew = (fault: Dropped): boolean => count(fault, change.now) > count(fault, change.earlier);
  return faults.filter((fault) => lost.has(fault.what) || (mayBeRenamed && isNew(asPublished(fault))));
}

/** Sensitive values never leave Puppet, so none can be compared. What the catalog does not clear is suspect. */
export function mayHoldSecret({ resources = [], classes = [], tag }: Content, compiled: Compiled): boolean {
  const exports = new Map(compiled.exports.map((resource) => [referenceOf(resource), resource]));
  const secretTypes = new Set(
    compiled.exports.filter(({ sensitive }) => sensitive.length > 0).map(({ type }) => type),
  );
  const inClear = new Map(compiled.classes.map(({ name, parameters }) => [name, parameters]));
  return (
    resources.some((resource) => {
      const same = exports.get(referenceOf(resource));
      return same === undefined ? secretTypes.has(resource.type) : same.sensitive.length > 0;
    }) ||
    classes.some(({ name, parameters }) =>
      Object.keys(parameters).some((parameter) => factAt(inClear.get(name) ?? {}, parameter) === undefined),
    ) ||
    compiled.tags.some(({ name, sensitive }) => name === tag && sensitive)
  );
}

function itemsOf({ resources = [], facts = {}, classes = [], values = [] }: Content): string[] {
  return [
    ...resources.map(referenceOf),
    ...Object.keys(facts).map((path) => `fact ${path}`),
    ...classes.flatMap(({ name, parameters }) =>
      Object.keys(parameters).map((parameter) => `class ${name}, parameter ${parameter}`),
    ),
    ...values.map((value) => `value ${value}`),
  ].map((item) => dropped(item, '').what);
}
