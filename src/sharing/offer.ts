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
import { type Fitted, dropped, fitContent, referenceOf, sharesClass } from './fit.js';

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
  const notices: SharingNotice[] = [];
  const note = (rule: string | null, fault: Dropped, alarm?: true): void =>
    void notices.push({ rule, sender: sender.node, ...fault, ...(alarm && { alarm }) });

  const fitted = rules.map((rule) => {
    const refused: Dropped[] = [];
    const refuse: Refuse = (what, subject) => refused.push(dropped(what, `${subject} ${SENSITIVE}`));
    return { rule, refused, ...fitContent(rule, select(rule, compiled, refuse), sender) };
  });
  // With several rules for a type, an export need only fit one.
  const sentUnder = groupBy(
    fitted.flatMap(({ rule, content }) => (content.resources ?? []).map((resource) => ({ rule, resource }))),
    ({ resource }) => dropped(referenceOf(resource), '').what,
  );
  const contents = new Map<string, Content>();
  const hideTitle = titleHider(rules, sender, compiled);
  for (const { rule, refused, ...fit } of fitted) {
    const earlier = soFar.contents.get(rule.name);
    const unfit = fit.dropped.filter(({ what }) => !sentUnder.has(what));
    const content = withDropped({ content: fit.content, dropped: [...refused, ...unfit].map(hideTitle) });
    const kept = new Set(itemsOf(content));
    const lost = new Set(itemsOf(earlier ?? {}).filter((item) => !kept.has(item)));
    const strayed = fit.dropped.filter(({ what }) => {
      const others = lost.has(what) ? sentUnder.get(what) : undefined;
      const reached = new Set(others?.flatMap((other) => other.rule.to));
      return others !== undefined && !soFar.force && !rule.to.every((receiver) => reached.has(receiver));
    });
    const causes = findCauses(rule, lost, [...refused, ...unfit, ...strayed], { earlier, now: content });
    // What has turned out to be a secret must leave the store.
    const hasLeaked = causes.some((fault) => refused.includes(fault));
    const spoilt = hasLeaked ? [] : causes;
    for (const fault of refused) note(rule.name, fault, true);
    for (const fault of unfit) if (!spoilt.includes(fault)) note(rule.name, fault);
    for (const fault of spoilt)
      note(rule.name, { ...fault, reason: `${fault.reason}, ${EARLIER_STANDS}` }, true);
    const excess = spoilt.length > 0 ? undefined : findExcess(content);
    if (excess !== undefined) note(rule.name, dropped('all that it would send', excess), true);
    const fallback =
      hasLeaked || (earlier === undefined && refused.length > 0)
        ? { dropped: content.dropped }
        : earlier && withoutSecrets(earlier, compiled);
    const offer = spoilt.length > 0 || excess !== undefined ? fallback : content;
    if (offer !== undefined) contents.set(rule.name, offer);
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

/** The faults that may be why something is lost to receivers. `now.dropped` has the first of them, as they are published. */
function findCauses(
  rule: Rule,
  lost: ReadonlySet<string>,
  faults: readonly Dropped[],
  { earlier, now }: { earlier: Content | undefined; now: Content },
): Dropped[] {
  const named = new Set(faults.map(({ what }) => what));
  // A title or a tag's value that has gone wrong has another name, so any new fault may be that.
  const mayBeRenamed = rule.kind !== 'inventory' && [...lost].some((item) => !named.has(item));
  // Counted, since faults look alike once their titles are hidden.
  const count = (fault: Dropped, content: Content | undefined): number =>
    (content?.dropped ?? []).filter(({ what, reason }) => what === fault.what && reason === fault.reason)
      .length;
  const isNew = (fault: Dropped | undefined): boolean =>
    fault !== undefined && count(fault, now) > count(fault, earlier);
  return faults.filter(
    ({ what }, position) => lost.has(what) || (mayBeRenamed && isNew(now.dropped?.[position])),
  );
}

/** A parameter that the rule sets is not refused for being Sensitive, but its earlier value must not stand. */
function withoutSecrets(content: Content, { exports }: Compiled): Content {
  const secrets = new Map(exports.map((resource) => [referenceOf(resource), resource.sensitive]));
  const resources = content.resources?.map((resource) => {
    const given = Object.entries(resource.parameters);
    const open = given.filter(([name]) => secrets.get(referenceOf(resource))?.includes(name) !== true);
    return { ...resource, parameters: Object.fromEntries(open) };
  });
  return { ...content, ...(resources && { resources }) };
}

/** Named as a fault names them. */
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
    if (secret === undefined) return [{ ...resource, tags: resource.tags.toSorted() }];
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
  try {
    const [issue] = contentSchema.safeParse(parseExactJson(text)).error?.issues ?? [];
    return issue && `it is past a limit, at ${issue.path.join('.')}: ${issue.message}`;
  } catch {
    return 'a value is nested too deeply';
  }
}
