/** Replaces every secret in a text with `***`. */
export type Masker = (text: string) => string;

export const MASK = '***';
/** A shorter secret counts only as a word of its own, or it would blank out parts of most words. */
const SHORTEST_INSIDE_WORDS = 6;
const WORD_CHARACTER = /[\p{L}\p{N}]/u;

/** Texts to hide. The time that a search takes hardly grows with their number. */
export class Secrets {
  readonly #forms = new Set<string>();
  readonly #lengthsByStart = new Map<string, Set<number>>();

  constructor(secrets: Iterable<string>) {
    for (const form of [...new Set(secrets)].flatMap(formsOf)) {
      this.#forms.add(form);
      if (form.length < SHORTEST_INSIDE_WORDS) continue;
      const start = form.slice(0, SHORTEST_INSIDE_WORDS);
      this.#lengthsByStart.set(
        start,
        (this.#lengthsByStart.get(start) ?? new Set<number>()).add(form.length),
      );
    }
  }

  get empty(): boolean {
    return this.#forms.size === 0;
  }

  /** Where the longest secret that starts at `at` ends; 0 if there is none. The text's case must be folded. */
  endOfOneAt(text: string, at: number): number {
    let end = 0;
    for (const length of this.#lengthsByStart.get(text.slice(at, at + SHORTEST_INSIDE_WORDS)) ?? []) {
      const candidate = text.slice(at, at + length);
      if (this.#forms.has(candidate)) end = Math.max(end, at + candidate.length);
    }
    if (end > 0 || !isBoundary(text, at)) return end;
    for (end = Math.min(at + SHORTEST_INSIDE_WORDS - 1, text.length); end > at; end -= 1)
      if (this.#forms.has(text.slice(at, end)) && isBoundary(text, end)) return end;
    return 0;
  }
}

/** All sets go in one pass: masking one secret first could hide another, that holds it, from the search. */
export function createMasker(...sets: readonly Secrets[]): Masker {
  const searched = sets.filter(({ empty }) => !empty);
  if (searched.length === 0) return (text) => text;
  return (text) => {
    const folded = foldCase(text);
    let [result, copied] = ['', 0];
    for (let at = 0; at < text.length; at += 1) {
      const end = searched.reduce((longest, set) => Math.max(longest, set.endOfOneAt(folded, at)), 0);
      if (end <= copied) continue;
      // Secrets that overlap share one mask.
      if (at >= copied) result += text.slice(copied, at) + MASK;
      copied = end;
    }
    return result + text.slice(copied);
  };
}

/** The secret as manifests, templates and error messages commonly write it. */
function formsOf(value: string): string[] {
  const secret = value.trim();
  if (!WORD_CHARACTER.test(secret) && secret.length < SHORTEST_INSIDE_WORDS) return [];
  const bytes = Buffer.from(secret);
  const json = JSON.stringify(secret).slice(1, -1);
  const url = encodeURIComponent(bytes.toString()).replace(/[!'()*]/g, percentEncoded);
  const forms = [
    [secret, json, json.replace(/#(?=[{$@])/g, '\\#'), url, url.replaceAll('%20', '+')],
    [secret.replace(/['\\]/g, '\\$&'), secret.replaceAll("'", "''"), secret.replace(/[^\w.,:/@+-]/g, '\\$&')],
    secret.length < SHORTEST_INSIDE_WORDS ? [] : base64Forms(bytes),
  ];
  return forms.flat().map(foldCase);
}

function percentEncoded(character: string): string {
  return `%${character.charCodeAt(0).toString(16)}`;
}

/** What stays the same of its base64 wherever it lies in a longer text, such as `user:password`. */
function base64Forms(bytes: Buffer): string[] {
  const inner = [0, 1, 2].map((skipped) =>
    bytes.toString('base64', skipped, bytes.length - ((bytes.length - skipped) % 3)),
  );
  return [bytes.toString('base64'), ...inner].filter((form) => form.length >= SHORTEST_INSIDE_WORDS);
}

/** ASCII only, so that positions stay as they are. */
function foldCase(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

function isBoundary(text: string, at: number): boolean {
  return !WORD_CHARACTER.test(text.charAt(at - 1)) || !WORD_CHARACTER.test(text.charAt(at));
}
