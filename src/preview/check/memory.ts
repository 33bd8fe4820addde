import { messageOf } from '../../basics/errors.js';
import { packageVersion } from '../../basics/package-files.js';
import type { Context } from '../../settings/context.js';
import { RecordCache } from '../../sources/record-cache.js';

/** Raise it when the rules, or the shape of what is remembered, change within one version of Pupistry. */
const CHECK_FORMAT = 3;

export interface Interpreter {
  puppet: string;
  ruby: string;
  /** Puppet's setting, which makes errors of some warnings. */
  strict: string;
}

/**
 * Earlier answers, which hold only for the Puppet and Ruby that gave them. Starting Puppet just to ask its version
 * would double the cost of most checks, so they are first read as if it had not changed, and that is confirmed later.
 */
export class Memory {
  private readonly records: RecordCache<unknown>;
  private interpreter: Interpreter | undefined;
  private recalled = false;

  constructor(
    private readonly context: Context,
    private readonly reuse: boolean,
  ) {
    this.records = new RecordCache(context.settings, `check ${CHECK_FORMAT} ${packageVersion()}`);
    this.interpreter = this.records.get('interpreter') as Interpreter | undefined;
  }

  /** False when something was recalled that another Puppet had said. */
  confirm(actual: Interpreter): boolean {
    if (JSON.stringify(actual) === JSON.stringify(this.interpreter)) return true;
    const wasMisled = this.recalled;
    [this.interpreter, this.recalled] = [actual, false];
    this.write('interpreter', actual);
    return !wasMisled;
  }

  recall<T>(key: unknown): T | undefined {
    const found = this.reuse
      ? (this.records.get([this.interpreter, key]) as T | null | undefined)
      : undefined;
    this.recalled ||= found !== undefined;
    return found ?? undefined;
  }

  keep(key: unknown, value: object): void {
    this.write([this.interpreter, key], value);
  }

  forget(key: unknown): void {
    if (this.records.get([this.interpreter, key]) !== undefined) this.write([this.interpreter, key], null);
  }

  private write(key: unknown, value: unknown): void {
    try {
      this.records.set(key, value);
    } catch (error) {
      this.context.log.debug(`Cannot remember a result: ${messageOf(error)}`);
    }
  }
}
