// What a rule lets through. Senders apply it so that nothing else reaches the store, and receivers since they trust no sender.
import { printable } from '../basics/printable.js';
import { excerpt } from '../basics/text.js';
import { matchesWildcard } from '../basics/wildcard.js';
import { type Facts, factsToJson, isFactMap, withNumbersAsText } from '../facts/facts.js';
import type { Check, Rule, RuleOf } from '../format/roster.js';
import { type Content, type Dropped, SHARED_LIMITS, type SharedResource } from '../format/shared-data.js';
import { type Sender, findMisfit, reviewedFact, scalarText } from './checks.js';

/** They act on the collector's other resources, or on its run. `tag` is one too, but collectors need it. */
export const METAPARAMETERS: readonly string[] = [
  ...['alias', 'audit', 'before', 'consume', 'export', 'loglevel', 'noop'],
  ...['notify', 'require', 'schedule', 'stage', 'subscribe'],
];

const PUPPET_TAG = /^[\p{L}\p{N}_][\p{L}\p{N}_:.-]*$/u;
const CLASS_NAME = /^[a-z]\w*(::[a-z]\w*)*$/;

export interface Fitted {
  content: Content;
  dropped: Dropped[];
}

export function referenceOf({ type, title }: Pick<SharedResource, 'type' | 'title'>): string {
  return `${type}[${title}]`;
}

/** Both are cut to fit any notice. They may hold a sender's text. */
export function dropped(what: string, reason: string): Dropped {
  return { what: excerpt(what), reason: excerpt(reason, 400) };
}

export function fitContent(rule: Rule, content: Content, sender: Sender): Fitted {
  if (rule.kind === 'tag') return fitTag(rule, content, sender);
  return rule.kind === 'inventory'
    ? fitInventory(rule, content, sender)
    : fitResources(rule, content, sender);
}

function fitResources(rule: RuleOf<'resources'>, { resources = [] }: Content, sender: Sender): Fitted {
  const kept: SharedResource[] = [];
  const titles = new Set<string>();
  const faults: Dropped[] = [];
  for (const resource of resources) {
    const given = Object.entries(resource.parameters).filter(
      ([name, value]) => value !== null && !Object.hasOwn(rule.set, name),
    );
    const fault = titles.has(resource.title)
      ? 'it is sent twice'
      : resourceFault(rule, resource, given, sender);
    titles.add(resource.title);
    if (fault !== undefined) faults.push(dropped(referenceOf(resource), fault));
    else kept.push({ ...resource, parameters: Object.fromEntries(given) });
  }
  return { content: { resources: kept }, dropped: faults };
}

function resourceFault(
  { type, title, allow, required = [] }: RuleOf<'resources'>,
  resource: SharedResource,
  parameters: readonly [string, unknown][],
  sender: Sender,
): string | undefined {
  if (resource.type !== type) return `the rule is for ${type}`;
  const misfit = resource.title === '' ? 'is empty' : findMisfit(resource.title, title, sender);
  if (misfit !== undefined) return `its title ${misfit}`;
  if (!resource.tags.every(isPuppetTag)) return 'one of its tags is not one that Puppet allows';
  for (const [name, value] of parameters) {
    // Puppet flattens them, and passes over undef.
    const tags = name === 'tag' ? [value].flat(Infinity).filter((each) => each !== null) : [];
    if (tags.length > SHARED_LIMITS.tags) return `it has more than ${SHARED_LIMITS.tags} tags`;
    if (!tags.every(isPuppetTag)) return 'its tag is not one that Puppet allows';
    if (hasHalfCharacter([name, value])) return 'it holds half of a character';
    if (allow === 'anything') continue;
    if (METAPARAMETERS.includes(name)) return `${name} is a metaparameter`;
    const check = checkFor(allow, name);
    if (check === undefined && name !== 'tag') return `the rule does not list its parameter ${name}`;
    const fault = check && findMisfit(value, check, sender);
    if (fault !== undefined) return `its ${name} ${fault}`;
  }
  const given = new Map(parameters);
  const lacking = required.find((name) =>
    given.has(name) ? scalarText(given.get(name)) === undefined : given.get('ensure') !== 'absent',
  );
  return lacking && `the rule requires one value for ${lacking}`;
}

/** Ruby's JSON parser swallows the byte after a lone surrogate, and so reads the rest of a text as another. */
function hasHalfCharacter(value: unknown): boolean {
  if (typeof value === 'string') return /\p{Cs}/u.test(value);
  return (isFactMap(value) ? Object.entries(value) : Array.isArray(value) ? value : []).some(
    hasHalfCharacter,
  );
}

export function isPuppetTag(value: unknown): boolean {
  const text = scalarText(value) ?? '';
  return text.length <= SHARED_LIMITS.text && PUPPET_TAG.test(text);
}

function checkFor(checks: Readonly<Record<string, Check>>, name: string): Check | undefined {
  return Object.hasOwn(checks, name) ? checks[name] : undefined;
}

function fitInventory(rule: RuleOf<'inventory'>, content: Content, sender: Sender): Fitted {
  const faults: Dropped[] = [];
  // One object has room for thousands of names.
  const drop = (what: string, reason: string): void => {
    if (faults.length < SHARED_LIMITS.notices) faults.push(dropped(what, reason));
  };
  const fitValues = (values: Facts, checks: Record<string, Check>, label: string): Facts =>
    Object.fromEntries(
      Object.entries(values).filter(([name, value]) => {
        if (value === null) return false;
        const check = checkFor(checks, name);
        const fault = check === undefined ? 'is not listed in the rule' : findMisfit(value, check, sender);
        if (fault !== undefined) drop(`${label} ${name}`, `it ${fault}`);
        return fault === undefined;
      }),
    );

  // Manifests choose nodes by these facts, so a node's word counts only where nobody has reviewed one.
  const reviewed = Object.keys(rule.facts).flatMap((path): [string, unknown][] => {
    const value = reviewedFact(sender, path);
    return value === undefined ? [] : [[path, value]];
  });
  const { facts: said = {} } = content;
  for (const [path, value] of reviewed) {
    if (Object.hasOwn(said, path) && !isAlike(said[path], value))
      drop(`fact ${path}`, 'the node file says otherwise, and its value is used');
  }
  const facts = fitValues({ ...said, ...Object.fromEntries(reviewed) }, rule.facts, 'fact');

  const classes = new Map<string, Facts>();
  for (const { name, parameters } of content.classes ?? []) {
    if (!CLASS_NAME.test(name) || name !== name.toLowerCase() || !sharesClass(rule, name)) {
      drop(`class ${name}`, 'the rule does not share it');
      continue;
    }
    const checks = Object.hasOwn(rule.parameters, name) ? rule.parameters[name] : undefined;
    classes.set(name, fitValues(parameters, checks ?? {}, `class ${name}, parameter`));
  }
  const listed = [...classes].map(([name, parameters]) => ({ name, parameters }));
  return { content: { facts, classes: listed }, dropped: faults };
}

export function sharesClass({ classes, parameters }: RuleOf<'inventory'>, name: string): boolean {
  return Object.hasOwn(parameters, name) || classes.some((pattern) => matchesWildcard(name, pattern));
}

/** `nodes add --fact` writes every value as text. */
function isAlike(one: unknown, other: unknown): boolean {
  const text = (value: unknown): string => scalarText(value) ?? factsToJson(withNumbersAsText({ value }));
  return text(one) === text(other);
}

function fitTag(rule: RuleOf<'tag'>, { tag = rule.tag, values = [] }: Content, sender: Sender): Fitted {
  if (tag !== rule.tag)
    return { content: { values: [] }, dropped: [dropped(`tag ${tag}`, `the rule is for ${rule.tag}`)] };
  const faults: Dropped[] = [];
  const kept = values.filter((value) => {
    const fault = tagFault(value) ?? findMisfit(value, rule.value, sender);
    if (fault !== undefined) faults.push(dropped(`tag ${rule.tag}`, `its value ${fault}`));
    return fault === undefined;
  });
  return { content: { tag, values: kept }, dropped: faults };
}

function tagFault(value: string): string | undefined {
  if (value.includes('%{')) return 'holds "%{", which Hiera would expand';
  if (printable(value) === value && value.length > SHARED_LIMITS.text)
    return `is longer than ${SHARED_LIMITS.text} characters`;
  return value === '' ? 'is empty' : undefined;
}
