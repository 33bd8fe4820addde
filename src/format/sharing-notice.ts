import { printable } from '../basics/printable.js';
import type { SharingNotice } from './shared-data.js';

/** One sentence, for a log, `status` or `fleet`. */
export function describeNotice({ rule, sender, what, reason }: SharingNotice): string {
  const place = [rule && `rule ${rule}`, sender && `sender ${sender}`].filter(Boolean).join(', ');
  return printable(`Sharing${place && ` (${place})`}: ${what}: ${reason}.`);
}
