// The rules of pupistry/sharing.yaml, before their senders and receivers are looked up.
import { compareBytes } from '../../basics/text.js';
import { formatDuration, parseDuration } from '../../basics/units.js';
import { type Facts, factsToJson } from '../../facts/facts.js';
import { isFalse, isTrue } from '../../facts/scalars.js';
import {
  type Check,
  ROSTER_LIMITS,
  RULE_NAME,
  type Rule,
  type RuleOf,
  TAG_NAME,
} from '../../format/roster.js';
import { METAPARAMETERS } from '../../sharing/fit.js';
import { FACT_PATH, isVariable, readCheck, variablesOf } from './checks.js';
import { type Written, readRulesDocument } from './rules-document.js';

/** For each path into facts, the values of which a node file must have one. Null takes every node and group. */
export type Selector = [path: string, values: string[]][] | null;

type Body<Kind extends Rule['kind']> = Omit<RuleOf<Kind>, 'name' | 'from' | 'to' | 'expires'>;
type AnyBody = Body<'resources'> | Body<'inventory'> | Body<'tag'>;
export type WrittenRule = AnyBody & Pick<Rule, 'name' | 'expires'> & { from: Selector; to: Selector };

const COMMON_KEYS = ['from', 'to', 'expires'] as const;
const KEYS = {
  resources: ['type', 'title', 'allow', 'required', 'set'],
  inventory: ['facts', 'classes', 'parameters'],
  tag: ['tag', 'value'],
} as const;
type Fields = Partial<Record<(typeof KEYS)[Rule['kind']][number], Written>>;

const CLASS_NAME = /^[a-z][a-z0-9_]*(::[a-z][a-z0-9_]*)*$/;
/** A catalog has them in lower case, however the manifest spells them. */
const PARAMETER_NAME = /^(?!__proto__$)[a-z_][a-z0-9_]{0,199}$/;
const KIND_ADVICE =
  'A rule has "type" for exported resources, "tag" for a tag, or any of "facts", "classes" and "parameters" for queries.';

/** Sorted by name. */
export function parseRules(content: Uint8Array): WrittenRule[] {
  return readRulesDocument(content)
    .entries('Give each rule a name, and indent its keys below it.', ROSTER_LIMITS.rules)
    .map(([name, rule]) => readRule(name, rule))
    .sort((one, other) => compareBytes(one.name, other.name));
}

function readRule(name: string, rule: Written): WrittenRule {
  if (!RULE_NAME.test(name))
    rule.refuse(
      'cannot be the name of a rule',
      'Use up to 64 lower-case letters, digits, hyphens and underscores.',
    );
  const fields = rule.fields(
    [...COMMON_KEYS, ...Object.values(KEYS).flat()],
    `Indent the rule's keys below its name. ${KIND_ADVICE}`,
  );
  const body = readBody(rule, fields);
  const own: readonly string[] = [...KEYS[body.kind], ...COMMON_KEYS];
  for (const [key, field] of Object.entries(fields))
    if (!own.includes(key))
      field.refuse('belongs to another kind of rule', `This one may have ${own.join(', ')}.`);
  const { from, to, expires } = fields;
  return {
    name,
    ...body,
    from: from ? readSelector(from) : null,
    to: to ? readSelector(to) : null,
    expires: expires ? readExpiry(expires) : null,
  };
}

function readBody(rule: Written, fields: Fields): AnyBody {
  const { type, tag, value, facts, classes, parameters } = fields;
  if (type !== undefined) return readResources(type, fields);
  if (tag !== undefined) return readTag(tag, value);
  if ((facts ?? classes ?? parameters) === undefined) rule.refuse('does not say what it shares', KIND_ADVICE);
  return {
    kind: 'inventory',
    facts: facts ? readFacts(facts) : {},
    classes: classes ? readClasses(classes) : [],
    parameters: parameters ? readClassParameters(parameters) : {},
  };
}

function readResources(type: Written, { title, allow, required, set }: Fields): Body<'resources'> {
  const advice = 'Name a resource type, such as Sshkey or Haproxy::Balancermember.';
  const name = className(type.text(advice));
  if (!CLASS_NAME.test(name) || ['class', 'node', 'stage'].includes(name))
    type.refuse('is not a type that can be exported', advice);
  const [allowed, fixed] = [allow ? readAllowed(allow) : {}, set ? readSet(set) : {}];
  return {
    kind: 'resources',
    type: name.replace(/(?<=^|::)[a-z]/g, (letter) => letter.toUpperCase()),
    title: title ? readCheck(title, true) : { kinds: ['line'], choices: [] },
    allow: allowed,
    ...(required && { required: readRequired(required, allowed, fixed) }),
    set: fixed,
  };
}

function readRequired(required: Written, allow: Body<'resources'>['allow'], set: Facts): string[] {
  const advice = 'List parameters that are under "allow" and not under "set", as in required: [ip].';
  return required.items(advice).map((item) => {
    const name = item.text(advice);
    const isAllowed = allow === 'anything' ? PARAMETER_NAME.test(name) : Object.hasOwn(allow, name);
    return isAllowed && !Object.hasOwn(set, name)
      ? name
      : item.refuse('is no parameter that a sender gives', advice);
  });
}

function readAllowed(allow: Written): Body<'resources'>['allow'] {
  if (allow.value === 'anything') return 'anything';
  const example = 'allow: { ip: ip, host_aliases: hostname }, or allow: anything';
  for (const [name, check] of allow.entries(`Write it as ${example}.`)) {
    if (![...METAPARAMETERS, 'tag'].includes(name)) continue;
    check.refuse(
      'is a metaparameter, which only "allow: anything" passes',
      'Leave it out. To give it a value of your own, use "set".',
    );
  }
  return readChecks(allow, PARAMETER_NAME, example);
}

function readSet(set: Written): Facts {
  const advice = 'Write it as set: { options: check }. A null removes a parameter.';
  for (const [name, value] of set.entries(advice)) {
    if (!PARAMETER_NAME.test(name)) value.refuse('is not the name of a parameter, in lower case', advice);
    if (variablesOf(factsToJson(value.value)).some(isVariable))
      value.refuse(
        'has a variable, which "set" does not fill in',
        'Give it as a choice under "allow", and let the sender set it.',
      );
  }
  return set.value as Facts;
}

function readTag(tag: Written, value: Written | undefined): Body<'tag'> {
  const advice =
    "Write it as 'namespace:predicate', with the namespace in lower case. Its value is the sender's to give.";
  const name = tag.text(advice);
  if (!TAG_NAME.test(name)) tag.refuse('is not the name of a tag', advice);
  return { kind: 'tag', tag: name, value: value ? readCheck(value) : { kinds: ['word'], choices: [] } };
}

function readChecks(written: Written, names: RegExp, example: string): Record<string, Check> {
  const advice = `Write it as ${example}.`;
  return Object.fromEntries(
    written
      .entries(advice)
      .map(([name, check]) => [
        name,
        names.test(name)
          ? readCheck(check)
          : check.refuse(
              `cannot be a name here${names.test(name.toLowerCase()) ? ', except in lower case' : ''}`,
              advice,
            ),
      ]),
  );
}

function readFacts(facts: Written): Record<string, Check> {
  const checks = readChecks(facts, FACT_PATH, 'facts: { networking.ip: ip }');
  for (const [path, check] of facts.entries('')) refusePrefix(path, check);
  return checks;
}

/** Queries and hiera.yaml name a fact so. Here it would be a fact that no node has. */
function refusePrefix(path: string, written: Written): void {
  const bare = path.replace(/^(::)?(facts\.)?/, '');
  if (bare !== path)
    written.refuse('has a prefix, which the name of a fact does not take here', `Write ${bare}.`);
}

function readClasses(classes: Written): string[] {
  const advice = 'Write true for all classes, or list them, as in [profile::*].';
  const { value } = classes;
  if (typeof value === 'string' && (isTrue(value) || isFalse(value))) return isTrue(value) ? ['*'] : [];
  return classes.items(advice).map((item) => {
    const pattern = className(item.text(advice));
    return /^[a-z*][a-z0-9_:*]*$/.test(pattern) ? pattern : item.refuse('is not the name of a class', advice);
  });
}

function readClassParameters(parameters: Written): Body<'inventory'>['parameters'] {
  const example = 'parameters: { profile::web: { port: port } }';
  const byClass = new Map<string, Record<string, Check>>();
  for (const [given, checks] of parameters.entries(`Write it as ${example}.`)) {
    const name = className(given);
    if (!CLASS_NAME.test(name) || name.length > ROSTER_LIMITS.text)
      checks.refuse('is not the name of a class', `Write it as ${example}.`);
    if (byClass.has(name)) checks.refuse('is given twice', 'Remove one of them.');
    byClass.set(name, readChecks(checks, PARAMETER_NAME, example));
  }
  return Object.fromEntries(byClass);
}

function className(text: string): string {
  return text.replace(/^::/, '').toLowerCase();
}

/** A blank one is refused, since it would open the rule to every node. */
function readSelector(selector: Written): Selector {
  const advice = 'Name facts of node files, as in { role: web }. For every enrolled node, leave the key out.';
  const entries = selector.entries(advice);
  if (entries.length === 0) selector.refuse('is empty', advice);
  return entries.map(([path, values]) => {
    if (!FACT_PATH.test(path)) values.refuse('is not the name of a fact', advice);
    refusePrefix(path, values);
    const valueAdvice =
      'Give a value, or a list of values. A fact within another is named with dots, as in os.family.';
    return [path, values.items(valueAdvice).map((value) => value.text(valueAdvice))];
  });
}

function readExpiry(expires: Written): number {
  const advice = `Write a time with its unit, such as 12h or 7d, of at most ${formatDuration(ROSTER_LIMITS.expirySeconds)}.`;
  const text = expires.text(advice);
  const seconds = /[a-z]$/i.test(text) ? Math.round(parseDuration(text) ?? 0) : 0;
  return seconds >= 1 && seconds <= ROSTER_LIMITS.expirySeconds
    ? seconds
    : expires.refuse('is not a time that can be used', advice);
}
