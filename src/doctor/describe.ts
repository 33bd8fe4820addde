import { printable } from '../basics/printable.js';
import { plural } from '../basics/text.js';
import type { DoctorCheck } from './check.js';
import type { Diagnosis } from './doctor.js';

const MARKS = { ok: 'ok', warning: 'WARNING', failed: 'FAILED', skipped: 'skipped' } as const;
const MARK_WIDTH = 9;
const NAME_WIDTH = 14;

export function describeDiagnosis({ role, checks }: Diagnosis): string {
  const count = (status: DoctorCheck['status']): number =>
    checks.filter((check) => check.status === status).length;
  const trouble = [
    count('failed') > 0 && plural(count('failed'), 'failure'),
    count('warning') > 0 && plural(count('warning'), 'warning'),
  ].filter(Boolean);
  const verdict = trouble.length === 0 ? 'all is well' : trouble.join(', ');
  return [
    ...checks.map(describeCheck),
    '',
    `Checked${role === null ? '' : ` as a ${role}`}: ${verdict}.`,
  ].join('\n');
}

function describeCheck({ name, status, message, advice }: DoctorCheck): string {
  const lines = [...message.split('\n'), ...(advice === null ? [] : `Fix: ${advice}`.split('\n'))];
  const label =
    MARKS[status].padEnd(MARK_WIDTH) +
    name.replace(/[A-Z]/, (letter) => ` ${letter.toLowerCase()}`).padEnd(NAME_WIDTH);
  return label + lines.map(printable).join(`\n${' '.repeat(label.length)}`);
}
