import type { Location } from '@ruby/prism/src/location.js';
import { printable } from '../basics/printable.js';
import { redactUrls } from '../basics/redact.js';
import { lookalikeHint, shortened } from '../basics/text.js';

const SHOWN_CHARACTERS = 200;
const MASK = '***';

// A name that suggests a secret, then its value: quoted, or else whatever runs to the next comma.
const SECRET =
  /((?:passw(?:or)?d|token|secret)\w{0,40}['"]?\]?\s{0,200}(?:=>|\|\|=?|[:=](?![=:])|(?=\s['"]))\s{0,200})(?:'(?:\\.|[^'\\\n])*'?|"(?:\\.|[^"\\\n])*"?|%[qQ]?\W.*|[^\s,'"](?:\([^)\n]{0,200}\)|[^,\n])*)/gi;
// In source text a password may hold "/", and an interpolated one quotes and spaces.
const URL_PASSWORD = /:\/\/[^\s/:]{0,200}:(?!\d{1,5}\/)(?:#\{[^}\n]{0,200}\}|[^\s'"#]|#(?!\{)){0,500}@/g;

function withoutCredentials(text: string): string {
  return redactUrls(text.replace(URL_PASSWORD, '://'));
}

/** Puts a place in a Puppetfile on a message, without its secrets. */
export class SourceText {
  #maskedLines: string[] | undefined;

  constructor(
    private readonly fileName: string,
    private readonly text: string,
  ) {}

  /** `FILE:LINE:COLUMN: message` */
  at(location: Location | undefined, message: string): string {
    const place = location === undefined ? '' : `:${location.startLine()}:${this.columnOf(location)}`;
    return printable(
      `${this.fileName}${place}: ${shortened(withoutCredentials(message), 2 * SHOWN_CHARACTERS)}`,
    );
  }

  /** The same for a failure, with the line itself beneath. */
  quoting(location: Location | undefined, message: string): string {
    if (location === undefined) return this.at(location, message);
    const line = this.maskedLine(location.startLine());
    const hint = lookalikeHint(this.text, location.startLine(), location.endLine());
    return this.at(location, message) + hint + (line === '' ? '' : `\n    ${line}`);
  }

  private columnOf(location: Location): number {
    return location.startCodeUnitsColumn('utf-32') + 1;
  }

  private maskedLine(number: number): string {
    // The whole text is masked, because a value may stand on the line after its key.
    this.#maskedLines ??= this.text.replace(SECRET, `$1${MASK}`).split('\n');
    const line = (this.#maskedLines[number - 1] ?? '').trim().slice(0, 25 * SHOWN_CHARACTERS);
    return printable(shortened(withoutCredentials(line).replaceAll('\t', ' '), SHOWN_CHARACTERS));
  }
}
