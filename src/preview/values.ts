// Puppet's values as they may be shown.
import { compareBytes } from '../basics/text.js';
import { type CatalogValue, isRich, isSensitive } from './catalog.js';
import { MASK, type Masker } from './masker.js';

export const HIDDEN = '[sensitive]';
const WIDEST_LINE = 80;

/** With nothing of what is Sensitive, and with the masker's secrets masked in keys and values. */
export function shownValue(value: CatalogValue, mask: Masker): CatalogValue {
  if (typeof value === 'string') return mask(value);
  if (typeof value === 'number') return mask(String(value)) === String(value) ? value : MASK;
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => shownValue(item, mask));
  if (isSensitive(value)) return HIDDEN;
  if (isRich(value))
    return value.__ptype === 'Binary' ? '[binary]' : { [value.__ptype]: shownValue(value.__pvalue, mask) };
  const shown = new Map<string, CatalogValue>();
  for (const [key, item] of Object.entries(value)) {
    // Keys that are masked alike must not replace each other.
    const masked = mask(key);
    shown.set(shown.has(masked) ? `${masked} (${shown.size + 1})` : masked, shownValue(item, mask));
  }
  return Object.fromEntries(shown);
}

/** Sensitive wherever `other` is: a value that has just become Sensitive may hardly have changed. */
export function hiddenAlike(value: CatalogValue, other: CatalogValue | undefined): CatalogValue {
  if (value === null || isSensitive(value)) return value;
  if (isSensitive(other)) return { __ptype: 'Sensitive', __pvalue: value };
  if (typeof value !== 'object' || typeof other !== 'object' || other === null) return value;
  const others = new Map(Object.entries(other));
  if (Array.isArray(value)) return value.map((item, n) => hiddenAlike(item, others.get(String(n))));
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, hiddenAlike(item, others.get(key))]),
  );
}

/** What the node gets: wrapping a value in Sensitive changes nothing there. */
export function unwrapped(value: CatalogValue): CatalogValue {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(unwrapped);
  if (isSensitive(value)) return unwrapped(value.__pvalue);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, unwrapped(item)]));
}

/** In Puppet's notation: on one line if that is short, and otherwise with a line for each element. */
export function valueLines(value: CatalogValue): string[] {
  if (typeof value === 'string')
    return (value === HIDDEN ? value : `'${value.replace(/['\\]/g, '\\$&')}'`).split('\n');
  if (typeof value !== 'object' || value === null) return [String(value ?? 'undef')];
  const [open, close] = Array.isArray(value) ? ['[', ']'] : ['{', '}'];
  const items = Array.isArray(value)
    ? value.map(valueLines)
    : Object.entries(value)
        .sort(([one], [other]) => compareBytes(one, other))
        .map(([key, item]) => labelled(`'${key}' => `, valueLines(item)));
  const line = `${open}${items.map((lines) => lines.join('')).join(', ')}${close}`;
  if (line.length <= WIDEST_LINE && items.every((lines) => lines.length === 1)) return [line];
  const body = items.flatMap((lines) =>
    lines.map((text, n) => `  ${text}${n === lines.length - 1 ? ',' : ''}`),
  );
  return [open, ...body, close];
}

export function labelled(label: string, [first = '', ...rest]: readonly string[]): string[] {
  return [label + first, ...rest];
}
