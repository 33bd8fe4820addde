// Whether one value is what a rule allows. docs/sharing.md lists the kinds.
import { isIP } from 'node:net';
import { printable } from '../basics/printable.js';
import { matchesPieces } from '../basics/wildcard.js';
import { ExactNumber } from '../facts/facts.js';
import type { Check, Member, ValueKind } from '../format/roster.js';
import { SHARED_LIMITS } from '../format/shared-data.js';

export interface Sender {
  node: string;
  /** Its own entry in the roster, or its group's. */
  member: Member;
}

const isAddress = (text: string): boolean => isIP(text) !== 0 && !text.includes('%');

/** Each is given a value as text, since manifests write 80 and '80' alike. None lets one start with a hyphen, but numbers and `line`. */
const KINDS: Readonly<Record<ValueKind, (text: string) => boolean>> = {
  ip: isAddress,
  cidr(text) {
    const [, address = '', bits] = /^([^/]+)\/(\d{1,3})$/.exec(text) ?? [];
    return isAddress(address) && Number(bits) <= (isIP(address) === 4 ? 32 : 128);
  },
  port: (text) => /^[1-9]\d{0,4}$/.test(text) && Number(text) < 65_536,
  hostname: (text) => /^\w[\w.-]{0,252}$/.test(text) && !text.includes('..'),
  word: (text) => /^\w[\w.:@+-]{0,199}$/.test(text),
  path: (text) => /^\/[\w.@+/-]*$/.test(text) && !text.split('/').includes('..'),
  base64: (text) => /^[A-Za-z0-9+/]+={0,2}$/.test(text),
  integer: (text) => /^-?\d{1,20}$/.test(text),
  number: (text) => /^-?\d{1,20}(\.\d{1,20})?$/.test(text),
  boolean: (text) => text === 'true' || text === 'false',
  line: () => true,
};

export function certnameOf({ node, member }: Sender): string {
  return member.certname ?? node;
}

/** Undefined for a list, a map or nothing. */
export function scalarText(value: unknown): string | undefined {
  if (value instanceof ExactNumber) return value.written;
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean'
    ? String(value)
    : undefined;
}

export function isOfKind(text: string, kind: ValueKind): boolean {
  return printable(text) === text && KINDS[kind](text);
}

/** Why the value is refused, as the rest of a sentence that never quotes it; undefined if it fits. */
export function findMisfit(value: unknown, check: Check, sender: Sender): string | undefined {
  // Puppet takes the text "false" and any list for true.
  if (check.kinds.length === 0 && check.choices.join() === 'false' && value !== false)
    return 'is not the boolean false';
  const items: unknown[] = Array.isArray(value) ? value : [value];
  if (items.length > SHARED_LIMITS.items) return `has more than ${SHARED_LIMITS.items} items`;
  for (const item of items) {
    const text = scalarText(item);
    if (text === undefined) return 'is not a plain value, or a list of them';
    if (text.length > SHARED_LIMITS.value) return `is longer than ${SHARED_LIMITS.value} characters`;
    if (printable(text) !== text) return 'holds a line break or another control character';
    if (check.kinds.some((kind) => KINDS[kind](text))) continue;
    if (!check.choices.some((choice) => isChoice(text, choice, sender)))
      return `is not ${describe(check, sender)}`;
  }
  return undefined;
}

function isChoice(text: string, choice: string, sender: Sender): boolean {
  // Split first, so that a star in a fact is only a star.
  const pieces = choice.split('*').map((piece) => filledIn(piece, sender));
  const climbs = (path: string): boolean => path.split('/').includes('..');
  return (
    (!climbs(text) || climbs(choice)) &&
    pieces.every((piece) => piece !== undefined) &&
    matchesPieces(text, pieces, (character) => /[\w.:@-]/.test(character))
  );
}

/** Undefined if it names a fact that the sender's file lacks: empty text would let in more than was meant. */
function filledIn(template: string, sender: Sender): string | undefined {
  let isWhole = true;
  const filled = template.replace(/%\{([^}]*)\}/g, (_, name: string) => {
    const value = variable(name, sender) ?? '';
    isWhole &&= value !== '';
    return value;
  });
  return isWhole ? filled : undefined;
}

function variable(name: string, sender: Sender): string | undefined {
  if (name === 'node') return sender.node;
  if (name === 'certname') return certnameOf(sender);
  return name.startsWith('facts.')
    ? scalarText(reviewedFact(sender, name.slice('facts.'.length)))
    : undefined;
}

/** What the sender's node file says, if the roster has it. */
export function reviewedFact({ member: { facts = {} } }: Sender, path: string): unknown {
  return Object.hasOwn(facts, path) ? (facts[path] ?? undefined) : undefined;
}

function describe({ kinds, choices }: Check, sender: Sender): string {
  const listed = choices.slice(0, 5).map((choice) => `"${filledIn(choice, sender) ?? choice}"`);
  const more = choices.length > listed.length ? ['another of the choices'] : [];
  return [...kinds.map((kind) => `of kind ${kind}`), ...listed, ...more].join(' or ') || 'allowed';
}
