// How a rule says which values fit: a kind, a list of choices, or both.
import { didYouMean } from '../../basics/suggest.js';
import { excerpt } from '../../basics/text.js';
import { isFactMap } from '../../facts/facts.js';
import { type Check, VALUE_KINDS, type ValueKind } from '../../format/roster.js';
import type { Written } from './rules-document.js';

/** A path into facts, in which every dot divides. */
export const FACT_PATH = /^(?!__proto__$)(?=.{1,200}$)[\w:-]+(\.[\w:/@-]+)*$/;

const VARIABLE = /%\{([^}]*)\}?/g;
const ADVICE = `Name a kind (${VALUE_KINDS.join(', ')}), or list choices, as in [www, api].`;

/** One value is a choice if it has a variable or a `*`, or with `mayBeChoice`. A misspelt kind must not pass for one. */
export function readCheck(written: Written, mayBeChoice = false): Check {
  if (Array.isArray(written.value)) return { kinds: [], choices: readChoices(written) };
  if (isFactMap(written.value)) {
    const { is, or } = written.fields(['is', 'or'], ADVICE);
    if (is === undefined && or === undefined) written.refuse('is empty', ADVICE);
    return { kinds: is?.items(ADVICE).map(readKind) ?? [], choices: or ? readChoices(or) : [] };
  }
  const text = written.text(ADVICE);
  if (!isKind(text) && (mayBeChoice || /%\{|\*/.test(text)))
    return { kinds: [], choices: readChoices(written) };
  return { kinds: [readKind(written)], choices: [] };
}

/** What stands between `%{` and `}` in its choices. */
export function variablesOf(choice: string): string[] {
  return [...choice.matchAll(VARIABLE)].map(([, name = '']) => name);
}

/** The path in `facts.PATH`. */
export function factOf(variable: string): string | undefined {
  return /^facts\.(.*)$/s.exec(variable)?.[1];
}

export function isVariable(name: string): boolean {
  return name === 'node' || name === 'certname' || FACT_PATH.test(factOf(name) ?? '');
}

function isKind(text: string): text is ValueKind {
  return VALUE_KINDS.includes(text as ValueKind);
}

function readKind(written: Written): ValueKind {
  const text = written.text(ADVICE);
  if (isKind(text)) return text;
  return written.refuse(
    `names "${excerpt(text, 80)}", which is no kind of value`,
    `${didYouMean(text, VALUE_KINDS) ?? ''} ${ADVICE}`.trim(),
  );
}

function readChoices(written: Written): string[] {
  return written.items(ADVICE).map((item) => {
    const choice = item.text("A choice is one line of text. Put quotes around one such as '%{node}'.");
    for (const [whole, name = ''] of choice.matchAll(VARIABLE)) {
      if (whole.endsWith('}') && isVariable(name)) continue;
      item.refuse(
        `has ${excerpt(whole, 80)}, which is not known`,
        "A choice may have %{node}, %{certname}, and %{facts.PATH} for a fact of the sender's node file.",
      );
    }
    return choice;
  });
}
