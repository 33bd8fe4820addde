import { type Span, unescapings } from './mask-escapes.js';

/**
 * Replaces every secret in a text with `***`. With `keepLines`, one that spans lines leaves their number as it is.
 * With `keepPlaces`, for messages, the number of a file's line is not taken for a secret that happens to equal it.
 */
export type Masker = (text: string, options?: { keepLines?: boolean; keepPlaces?: boolean }) => string;

export const MASK = '***';
/** A shorter secret counts only as a word of its own, or it would blank out parts of most words. */
const SHORTEST_INSIDE_WORDS = 6;
const SHORTEST_ENCODED = 4;
/** One inside another, as with a URL in XML, or JSON in a shell's quotes. */
const ESCAPES_UNDONE = 2;
/** Of SQL, YAML, CSV, shells, systemd and make. */
const QUOTINGS = [
  ["'", "''"],
  ["'", "'\\''"],
  ["'", `'"'"'`],
  ["'", "\\'"],
  ['"', '""'],
  ['"', '\\"'],
  ['$', '$$'],
  ['%', '%%'],
] as const;
const PLACE_NUMBER =
  /(?<=\.(?:config|ya?ml|pp|epp|erb|rb):)\d{1,5}(?=:)|(?<=[ (](?:line|column): )\d{1,5}(?=\)|, column: )/g;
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
  return (text, options) => {
    let [result, copied] = ['', 0];
    const places = options?.keepPlaces === true ? [...text.matchAll(PLACE_NUMBER)] : [];
    const kept = new Map(places.map(({ index, 0: number }) => [index, index + number.length]));
    for (const [at, end] of findSecrets(text, searched, ESCAPES_UNDONE).sort(
      ([one], [other]) => one - other,
    )) {
      if (end <= copied || kept.get(at) === end) continue;
      // Secrets that overlap share one mask.
      if (at >= copied) result += text.slice(copied, at) + MASK;
      if (options?.keepLines === true)
        result += `\n${MASK}`.repeat(text.slice(Math.max(at, copied), end).split('\n').length - 1);
      copied = end;
    }
    return result + text.slice(copied);
  };
}

function findSecrets(text: string, sets: readonly Secrets[], depth: number): Span[] {
  const folded = foldCase(text);
  const spans: Span[] = [];
  for (let at = 0; at < text.length; at += 1) {
    const end = sets.reduce((longest, set) => Math.max(longest, set.endOfOneAt(folded, at)), 0);
    if (end > 0) spans.push([at, end]);
  }
  for (const plain of depth === 0 ? [] : unescapings(text))
    for (const span of findSecrets(plain.text, sets, depth - 1)) spans.push(plain.original(span));
  return spans;
}

/** The secret, and the ways to write it that `unescapings` cannot undo, since they are not marked as escapes. */
function formsOf(value: string): string[] {
  const secret = value.trim();
  if (!WORD_CHARACTER.test(secret) && secret.length < SHORTEST_INSIDE_WORDS) return [];
  const bytes = Buffer.from(secret);
  const quoted = QUOTINGS.map(([character, escaped]) => secret.replaceAll(character, () => escaped));
  const encoded = secret.length < SHORTEST_INSIDE_WORDS ? [] : [...base64Forms(bytes), bytes.toString('hex')];
  const inBase64 = bytes.length < SHORTEST_ENCODED ? [] : [bytes.toString('base64')];
  const forUrls = [...encoded, ...inBase64].map((form) => form.replaceAll('+', '-').replaceAll('/', '_'));
  return [...new Set([secret, ...quoted, ...encoded, ...inBase64, ...forUrls])].map(foldCase);
}

/** What stays the same of its base64 wherever it lies in a longer text, such as `user:password`. */
function base64Forms(bytes: Buffer): string[] {
  const inner = [0, 1, 2].map((skipped) =>
    bytes.toString('base64', skipped, bytes.length - ((bytes.length - skipped) % 3)),
  );
  return [bytes.toString('base64').replace(/=+$/, ''), ...inner].filter(
    (form) => form.length >= SHORTEST_INSIDE_WORDS,
  );
}

/** ASCII only, so that positions stay as they are. */
function foldCase(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

function isBoundary(text: string, at: number): boolean {
  return !WORD_CHARACTER.test(text.charAt(at - 1)) || !WORD_CHARACTER.test(text.charAt(at));
}
