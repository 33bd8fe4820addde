// docs/hiera-tools.md states these.
import { MiB } from '../basics/units.js';

export const CONNECT_LIMITS = {
  fileBytes: 4 * MiB,
  /** For one node: its levels, and all that they include and import. */
  files: 2000,
  totalBytes: 16 * MiB,
  /** Of brackets and blocks in a file, of lists and hashes in a value, and of includes. */
  nesting: 64,
  /** Values that wait for each other. */
  references: 400,
  iterations: 500,
  patternLength: 1000,
  /** All work is paid for in steps, which bounds memory as well as time. */
  steps: 4_000_000,
  charactersPerStep: 8,
} as const;
