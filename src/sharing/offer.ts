// What a node sends, out of all that its catalog has to offer.
import { groupBy } from '../basics/group-by.js';
import { compareBytes } from '../basics/text.js';
import { formatBytes } from '../basics/units.js';
import { parseExactJson } from '../facts/exact-json.js';
import { type Facts, factsToJson, isFactMap } from '../facts/facts.js';
import { factAt } from '../facts/paths.js';
import type { Rule, RuleOf } from '../format/roster.js';
import {
  type Content,
  type Dropped,
  SHARED_LIMITS,
  type SharedResource,
  type SharingNotice,
  contentSchema,
} from '../format/shared-data.js';
import type { Compiled } from '../puppet/exchange.js';
import { type Sender, findMisfit, scalarText } from './checks.js';
import { type Fitted, dropped, fitContent, isPuppetTag, referenceOf, sharesClass } from './fit.js';
import { fitsObject } from './object.js';
import { findSlips, lostItems, mayHoldSecret } from './slips.js';

export interface Offers {
  /** By rule. Past a limit, or when something has become unfit, it is what was sent before, if anything was. */
  contents: Map<string, Content>;
  /** What was kept back. `rule` is null for an export or a tag that no rule of this sender is for. */
  notices: SharingNotice[];
  /** The same without the titles that a rule refuses, which may hold anything. Only these may leave the node. */
  publicNotices: SharingNotice[];
}

const SENSITIVE = 'is Sensitive, and whoever reads the store could read it';
const EARLIER_STANDS = 'so what this node sent before under the rule stands';

/** What the node has sent so far, by rule. With `force`, an export may leave a rule for another. */
export interface SentSoFar {
  contents: ReadonlyMap<string, Content>;
  force: boolean;
}

type Refuse = (what: string, subject: string) => void;

/** What a rule takes of the catalog, and what it would have taken if that were not Sensitive. */
interface Candidate {
  rule: Rule;
  fit: Fitted;
  secrets: Dropped[];
}

interface Catalog {
  compiled: Compiled;
  /** The rules that each export fits, by its name in a fault. */
  sentUnder: ReadonlyMap<string, readonly { rule: Rule }[]>;
  hideTitle: (fault: Dropped) => Dropped;
  soFar: SentSoFar;
}

/**
 * `rules` are those that the sender sends under, and `compiles` has one item for each manifest of the run.
 * `settingTags` is agent.facts.tags, which the catalog's own tags override.
 */
export function makeOffers(
  rules: readonly Rule[],
  sender: Sender,
  compiles: readonly Compiled[],
  settingTags: unknown = {},
  soFar: SentSoFar = { contents: new Map(), force: false },
): Offers {
  const compiled = merged(compiles, settingTags);
  const candidates = rules.map((rule): Candidate => {
    const secrets: Dropped[] = [];
    const refuse: Refuse = (what, subject) => secrets.push(dropped(what, `${subject} ${SENSITIVE}`));
    return { rule, secrets, fit: fitContent(rule, select(rule, compiled, refuse), sender) };
  });
  const sentUnder = groupBy(
    candidates.flatMap(({ rule, fit }) => (fit.content.resources ?? []).map((each) => ({ rule, each }))),
    ({ each }) => dropped(referenceOf(each), '').what,
  );
  const hideTitle = titleHider(rules, sender, compiled);

  const contents = new Map<string, Content>();
  const notices: SharingNotice[] = [];
  const note = (rule: string | null, fault: Dropped, alarm?: true): void =>
    void notices.push({ rule, sender: sender.node, ...fault, ...(alarm && { alarm }) });
  for (const candidate of candidates) {
    const { name } = candidate.rule;
    const { content, alarms, warnings } = offerUnder(candidate, { compiled, sentUnder, hideTitle, soFar });
    if (content !== undefined) contents.set(name, content);
    for (const fault of alarms) note(name, fault, true);
    for (const fault of warnings) note(name, fault);
  }

  const isRuled = (matches: (rule: Rule) => boolean): boolean => rules.some(matches);
  for (const type of new Set(compiled.exports.map((resource) => resource.type))) {
    if (!isRuled((rule) => rule.kind === 'resources' && rule.type === type))
      note(null, dropped(`@@${type}`, 'no rule lets this node send that type'));
  }
  for (const { name } of compiles.flatMap(({ tags }) => tags).filter(({ value }) => value !== null)) {
    if (!isRuled((rule) => rule.kind === 'tag' && rule.tag === name))
      note(null, dropped(`tag ${name}`, 'no rule lets this node send it'));
  }
  return { contents, notices, publicNotices: notices.map(hideTitle) };
}

function offerUnder(
  { rule, secrets, fit }: Candidate,
  { compiled, sentUnder, hideTitle, soFar }: Catalog,
): { content: Content | undefined; alarms: Dropped[]; warnings: Dropped[] } {
  // With several rules for a type, an export need only fit one.
  const unfit = fit.dropped.filter(({ what }) => !sentUnder.has(what));
  const now = withDropped({ content: fit.content, dropped: [...secrets, ...unfit].map(hideTitle) });
  const earlier = soFar.contents.get(rule.name);
  const change = { earlier: earlier ?? {}, now };
  const lost = lostItems(change);
  const strayed = fit.dropped.filter(({ what }) => {
    const others = lost.has(what) && !soFar.force ? sentUnder.get(what) : undefined;
    const reached = new Set(others?.flatMap((other) => other.rule.to));
    return others !== undefined && !rule.to.every((receiver) => reached.has(receiver));
  });
  const slips = findSlips(rule, change, [...unfit, ...strayed], hideTitle);
  const warnings = unfit.filter((fault) => !slips.includes(fault));

  // What has turned out to be a secret must leave the store, also where the node does not know what it sent.
  const mustGo = earlier === undefined ? secrets.length > 0 : mayHoldSecret(earlier, compiled);
  if (slips.length > 0 && !mustGo) {
    const told = slips.map((fault) => ({ ...fault, reason: `${fault.reason}, ${EARLIER_STANDS}` }));
    return { content: earlier, alarms: [...secrets, ...told], warnings };
  }
  const excess = findExcess(now);
  if (excess === undefined) return { content: now, alarms: [...secrets, ...slips], warnings };
  const alarms = [...secrets, ...slips, dropped('all that it would send', excess)];
  return { content: mustGo ? { dropped: now.dropped } : earlier, alarms, warnings };
}

function titleHider(
  rules: readonly Rule[],
  sender: Sender,
  { exports }: Compiled,
): <T extends Dropped>(fault: T) => T {
  const isAllowed = ({ type, title }: SharedResource): boolean =>
    rules.some(
      (rule) => rule.kind === 'resources' && rule.type === type && !findMisfit(title, rule.title, sender),
    );
  const hidden = new Map(
    exports
      .filter((each) => !isAllowed(each))
      .map((each) => [dropped(referenceOf(each), '').what, `a ${each.type}`]),
  );
  return (fault) => ({ ...fault, what: hidden.get(fault.what) ?? fault.what });
}

/** A later manifest has the last word. Sorted, so that the order of evaluation is no change. */
function merged(compiles: readonly Compiled[], settingTags: unknown): Compiled {
  const distinct = <T>(items: T[], nameOf: (item: T) => string): T[] =>
    [...new Map(items.map((item) => [nameOf(item), item]))]
      .sort(([one], [other]) => compareBytes(one, other))
      .map(([, item]) => item);
  const set = Object.entries(isFactMap(settingTags) ? settingTags : {});
  const tags = set.map(([name, value]) => ({ name, value, sensitive: false }));
  return {
    facts: compiles.at(-1)?.facts ?? {},
    exports: distinct(
      compiles.flatMap((each) => each.exports),
      referenceOf,
    ),
    classes: distinct(
      compiles.flatMap((each) => each.classes),
      ({ name }) => name,
    ),
    tags: distinct([...tags, ...compiles.flatMap((each) => each.tags)], ({ name }) => name),
  };
}

function select(rule: Rule, compiled: Compiled, refuse: Refuse): Content {
  if (rule.kind === 'inventory') return selectInventory(rule, compiled, refuse);
  if (rule.kind === 'tag') {
    const { value = null, sensitive = false } = compiled.tags.find(({ name }) => name === rule.tag) ?? {};
    if (sensitive) refuse(`tag ${rule.tag}`, 'its value');
    return {
      values: sensitive || value === null ? [] : [value].flat().map((item) => scalarText(item) ?? ''),
    };
  }
  const resources = compiled.exports.flatMap(({ sensitive, ...resource }) => {
    if (resource.type !== rule.type) return [];
    const secret = sensitive.find((name) => name === 'title' || !Object.hasOwn(rule.set, name));
    // Puppet splits a title's tag at "::", and keeps pieces that no collector could ask for.
    if (secret === undefined) return [{ ...resource, tags: resource.tags.filter(isPuppetTag).sort() }];
    refuse(secret === 'title' ? `a ${resource.type}` : referenceOf(resource), `its ${secret}`);
    return [];
  });
  return { resources };
}

function selectInventory(rule: RuleOf<'inventory'>, compiled: Compiled, refuse: Refuse): Content {
  const pick = (values: Facts, names: readonly string[]): Facts =>
    Object.fromEntries(
      names
        .map((name): [string, unknown] => [name, factAt(values, name)])
        .filter(([, value]) => value !== undefined),
    );
  const classes = compiled.classes
    .filter(({ name }) => sharesClass(rule, name))
    .map(({ name, parameters, sensitive }) => {
      const listed = Object.keys((Object.hasOwn(rule.parameters, name) && rule.parameters[name]) || {});
      for (const secret of sensitive.filter((each) => listed.includes(each)))
        refuse(`class ${name}, parameter ${secret}`, 'it');
      return {
        name,
        parameters: pick(
          parameters,
          listed.filter((each) => !sensitive.includes(each)),
        ),
      };
    });
  return { facts: pick(compiled.facts, Object.keys(rule.facts)), classes };
}

function withDropped({ content, dropped: faults }: Fitted): Content {
  return faults.length === 0 ? content : { ...content, dropped: faults.slice(0, SHARED_LIMITS.notices) };
}

/** Judged as a receiver will judge it. */
function findExcess(content: Content): string | undefined {
  const text = factsToJson(content);
  if (Buffer.byteLength(text) > SHARED_LIMITS.contentBytes)
    return `it is larger than ${formatBytes(SHARED_LIMITS.contentBytes)}`;
  if (!fitsObject(text)) return `its object would be larger than ${formatBytes(SHARED_LIMITS.objectBytes)}`;
  try {
    const [issue] = contentSchema.safeParse(parseExactJson(text)).error?.issues ?? [];
    return issue && `it is past a limit, at ${issue.path.join('.')}: ${issue.message}`;
  } catch {
    return 'a value is nested too deeply';
  }
}
