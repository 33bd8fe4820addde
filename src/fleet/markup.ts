import { printable } from '../basics/printable.js';

/** Text that is HTML already. */
export class Markup {
  constructor(readonly text: string) {}
}

type Value = string | number | Markup | readonly Markup[];

/** A template in which every value is escaped, unless it is Markup. */
export function markup(literals: TemplateStringsArray, ...values: Value[]): Markup {
  return new Markup(literals.reduce((text, literal, n) => text + render(values[n - 1] ?? '') + literal));
}

/** The content of a data block, in which no `<` can end the element or open a comment. */
export function jsonMarkup(value: unknown): Markup {
  const json = JSON.stringify(value, (_, item: unknown) =>
    typeof item === 'string' ? printable(item) : item,
  );
  return new Markup(json.replaceAll('<', '\\u003c'));
}

function render(value: Value): string {
  if (value instanceof Markup) return value.text;
  if (typeof value === 'object') return value.map(render).join('');
  return printable(String(value)).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
