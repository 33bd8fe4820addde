import { expectedOrThrow } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import type { Context } from '../settings/context.js';
import type { StoreRole } from '../store/access.js';

export type CheckName =
  | 'settings'
  | 'permissions'
  | 'programs'
  | 'disk'
  | 'state'
  | 'daemon'
  | 'controlRepo'
  | 'secrets'
  | 'keys'
  | 'store'
  | 'clock'
  | 'channel'
  | 'release'
  | 'signer'
  | 'write'
  | 'reports'
  | 'slots'
  | 'enrolment'
  | 'sharing'
  | 'operators';

export interface Finding {
  status: 'ok' | 'warning' | 'failed' | 'skipped';
  message: string;
  /** How to fix it. Every warning and failure has some. */
  advice: string | null;
}

export interface DoctorCheck extends Finding {
  name: CheckName;
}

/** The machine that is being examined. */
export interface ExaminedMachine extends Context {
  role: StoreRole;
  channel: string;
  environment: string;
  now: () => Date;
}

export const ok = (message: string): Finding => ({ status: 'ok', message, advice: null });
export const skipped = (message: string): Finding => ({ status: 'skipped', message, advice: null });
export const warning = (message: string, advice: string): Finding => ({ status: 'warning', message, advice });
export const failed = (message: string, advice: string): Finding => ({ status: 'failed', message, advice });

const FALLBACK_ADVICE: Partial<Record<CheckName, string>> = {
  controlRepo: 'Check build.puppetcode, and that "git ls-remote" works on it for this user.',
  channel: 'Run "pupistry verify" on a workstation.',
  release: 'Run "pupistry verify" on a workstation.',
};

/** Collects findings, so that one failure hides no other. */
export class Checklist {
  readonly checks: DoctorCheck[] = [];

  constructor(private readonly log: Logger) {}

  note(name: CheckName, ...findings: Finding[]): void {
    for (const finding of findings) {
      const { status, message, advice } = this.repeatsRefusal(finding)
        ? skipped('It needs a path that is refused above.')
        : finding;
      this.checks.push({
        name,
        status,
        message: this.log.redact(message),
        advice: advice && this.log.redact(advice),
      });
    }
  }

  /** The check of permissions lists every refusal, and later checks then meet some of them. */
  private repeatsRefusal({ message }: Finding): boolean {
    const text = this.log.redact(message);
    return this.checks.some(
      (check) => check.name === 'permissions' && check.status === 'failed' && text.includes(check.message),
    );
  }

  /** An expected error is a failed check, and gives undefined. A bug is thrown on. */
  async attempt<T>(name: CheckName, work: () => T | Promise<T>): Promise<T | undefined> {
    this.log.debug(`Checking: ${name}`);
    try {
      return await work();
    } catch (error) {
      const expected = expectedOrThrow(error);
      const advice = expected.advice ?? FALLBACK_ADVICE[name] ?? 'Run "pupistry doctor --verbose" for more.';
      this.note(name, failed(expected.message, advice));
      return undefined;
    }
  }

  /** Returns false if the check failed. */
  async run(name: CheckName, check: () => Finding[] | Promise<Finding[]>): Promise<boolean> {
    const findings = await this.attempt(name, check);
    this.note(name, ...(findings ?? []));
    return findings?.every(({ status }) => status !== 'failed') ?? false;
  }
}
