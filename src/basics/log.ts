import { printable, printableLines } from './printable.js';
import { redactUrls } from './redact.js';

export interface ProgressMeter {
  advance(amount?: number): void;
  finish(): void;
}

/** Logs go to stderr. Every message is stripped of secrets and terminal escapes on its way out. */
export interface Logger {
  readonly verbose: boolean;
  debug(message: string): void;
  /** It also carries other programs' output, so its lines stay as they are. Put others' one-line text through `printable`. */
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
  /** A counter that redraws in place on a terminal, and writes a plain line now and then elsewhere. */
  progress(label: string, total: number, format?: (amount: number) => string): ProgressMeter;
  /** Keeps this value out of all later messages. */
  hide(secret: string): void;
  /** The text without hidden values and URL credentials, for what is stored or printed elsewhere. */
  redact(text: string): string;
}

export interface LogStream {
  write(text: string): unknown;
  isTTY?: boolean;
  columns?: number;
}

const REDRAW_MS = 100;
const PLAIN_LINE_MS = 5000;
const CLEAR_LINE = '\r\x1b[K';
// Hiding anything shorter would blank out ordinary words.
const SHORTEST_SECRET = 6;

export function createLogger(stream: LogStream, verbose = false): Logger {
  const secrets = new Set<string>();
  const terminal = stream.isTTY === true && process.env.TERM !== 'dumb';
  let statusLine = '';

  function redact(text: string): string {
    // The longest first, since one may hold another.
    const inOrder = [...secrets].sort((one, other) => other.length - one.length);
    return inOrder.reduce((rest, secret) => rest.replaceAll(secret, '***'), redactUrls(text));
  }

  function write(message: string): void {
    stream.write(`${statusLine && CLEAR_LINE}${printableLines(redact(message))}\n${statusLine}`);
  }

  function showStatus(text: string): void {
    if (text === '' && statusLine === '') return;
    statusLine = printable(redact(text)).slice(0, (stream.columns || 80) - 1);
    stream.write(CLEAR_LINE + statusLine);
  }

  function progress(
    label: string,
    total: number,
    format: (amount: number) => string = String,
  ): ProgressMeter {
    let done = 0;
    let shownAt = performance.now();
    const describe = (): string => `${label}: ${format(done)} of ${format(total)}`;
    if (terminal) showStatus(describe());
    return {
      advance(amount = 1): void {
        done += amount;
        if (performance.now() - shownAt < (terminal ? REDRAW_MS : PLAIN_LINE_MS)) return;
        shownAt = performance.now();
        (terminal ? showStatus : write)(describe());
      },
      finish: () => showStatus(''),
    };
  }

  return {
    verbose,
    debug: (message) => (verbose ? write(asOneEntry(redact(message))) : undefined),
    info: write,
    warn: (message) => write(`Warning: ${asOneEntry(redact(message))}`),
    error: (message) => write(`Error: ${asOneEntry(redact(message))}`),
    progress,
    hide(secret): void {
      if (secret.length >= SHORTEST_SECRET) secrets.add(secret);
    },
    redact,
  };
}

/** Only a message's first line starts at the margin, so that no text inside it can pass for another message. */
function asOneEntry(message: string): string {
  return /\n\S/.test(message) ? message.replace(/\n(?=[^\n])/g, '\n  ') : message;
}

/** Works through the items one after another, with a counter that goes away however that ends. */
export async function withProgress<T, R>(
  log: Logger,
  label: string,
  items: readonly T[],
  work: (item: T) => Promise<R>,
): Promise<R[]> {
  const progress = log.progress(label, items.length);
  const results: R[] = [];
  try {
    for (const item of items) {
      results.push(await work(item));
      progress.advance();
    }
    return results;
  } finally {
    progress.finish();
  }
}
