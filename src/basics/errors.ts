export const ExitCode = { done: 0, failed: 1, usage: 2, refused: 3, puppetFailed: 4 } as const;
export type ExitCode = (typeof ExitCode)[keyof typeof ExitCode];

/** A refusal may be an attack, so nothing hides it. */
const WORST_FIRST = [ExitCode.refused, ExitCode.puppetFailed, ExitCode.usage, ExitCode.failed, ExitCode.done];

/** The first of those whose exit code matters most. */
export function worstOf<T extends { exitCode: ExitCode }>(results: readonly T[]): T | undefined {
  const rank = ({ exitCode }: T): number => WORST_FIRST.indexOf(exitCode);
  return results.toSorted((one, other) => rank(one) - rank(other))[0];
}

export interface ErrorDetails {
  /** What to try, as a sentence. */
  advice?: string | undefined;
  cause?: unknown;
  /** For a fault in a file: its line, and the reason without the place or a full stop. */
  at?: { line: number; reason: string };
}

/** A failure that we expect and can explain. It is printed without a stack. */
export class PupistryError extends Error {
  readonly exitCode: ExitCode = ExitCode.failed;
  readonly advice: string | undefined;
  readonly at: ErrorDetails['at'];

  constructor(message: string, details: ErrorDetails = {}) {
    super(message, { cause: details.cause });
    this.name = new.target.name;
    this.advice = details.advice;
    this.at = details.at;
  }
}

/** Bad flags, arguments or settings. */
export class UsageError extends PupistryError {
  override readonly exitCode: ExitCode = ExitCode.usage;
}

/** Something from the store failed verification. */
export class RefusedError extends PupistryError {
  override readonly exitCode: ExitCode = ExitCode.refused;
}

/** The `code` of a system error. It avoids `instanceof`, which fails across realms. */
export function errorCode(error: unknown): string | undefined {
  const code: unknown = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

export function messageOf(error: unknown): string {
  const { message, path, syscall } = (error ?? {}) as Record<string, unknown>;
  if (typeof message !== 'string' || message === '') return errorCode(error) ?? String(error);
  const unnamed = syscall !== undefined && typeof path === 'string' && !message.includes(path);
  return unnamed ? `${message} '${path}'` : message;
}

const WRITES_BY_DESCRIPTOR = ['write', 'writev', 'fsync', 'fdatasync', 'ftruncate', 'fchmod', 'close'];

/** Node names no file when a write to an open one fails. This gives such an error `path`, and returns it. */
export function withWrittenPath(path: string, error: unknown): unknown {
  const system = (error ?? {}) as { syscall?: string; path?: string };
  if (WRITES_BY_DESCRIPTOR.includes(system.syscall ?? '')) system.path ??= path;
  return error;
}

const SYSTEM_ADVICE: Readonly<Record<string, string>> = {
  ENOSPC: 'The disk is full. Free some space and run the command again.',
  EDQUOT: 'The disk quota is used up. Free some space and run the command again.',
  EFBIG: 'A limit on file size was reached. Raise it and run the command again.',
  EACCES: 'Check the owner and mode of that path, or run as a user who may use it, such as root on a node.',
  EPERM: 'Check the owner and mode of that path, or run as a user who may use it, such as root on a node.',
  EROFS: 'That file system is read-only. Choose another path in the settings.',
  ENOTDIR: 'Part of that path is a file where a directory is needed.',
  EEXIST: 'Something is already at that path. Move it, or choose another path in the settings.',
  EISDIR: 'That path is a directory where a file is needed.',
  EMFILE: 'Raise the limit on open files (ulimit -n).',
};

/** The error as one that we can explain, or undefined when it is a bug. */
export function asExpectedError(error: unknown): PupistryError | undefined {
  if (error instanceof PupistryError) return error;
  const code = errorCode(error);
  if (code === undefined || !('syscall' in (error as object))) return undefined;
  return new PupistryError(messageOf(error), { advice: SYSTEM_ADVICE[code], cause: error });
}

/** For a `catch` that deals only with what we can explain. A bug is thrown on. */
export function expectedOrThrow(error: unknown): PupistryError {
  const expected = asExpectedError(error);
  if (expected === undefined) throw error;
  return expected;
}

/** Says where an expected error arose, keeping its class and advice. Bugs pass through. */
export function withContext(context: string, error: unknown): unknown {
  const expected = asExpectedError(error);
  if (expected === undefined) return error;
  const Kind = [RefusedError, UsageError].find((kind) => expected instanceof kind) ?? PupistryError;
  return new Kind(`${context}: ${expected.message}`, { advice: expected.advice, cause: error });
}

export function inContext<T>(context: string, work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    throw withContext(context, error);
  });
}
