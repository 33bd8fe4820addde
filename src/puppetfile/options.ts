import type { Logger } from '../basics/log.js';
import type { EnvironmentFiles } from './files.js';

export interface PuppetfileOptions {
  /** For messages. */
  fileName: string;
  /** `name` is the environment's directory; `branch` is the control repo's branch, before correction. */
  environment: { name: string; branch: string | null };
  /** What it may evaluate or test for. In a checkout, `filesInDirectory`. */
  files: EnvironmentFiles;
  /** With a lock to resolve them, version ranges and `exclusion` have a meaning. */
  locked?: boolean | undefined;
  /** `build.puppetfile_env` */
  allowedVariables: readonly string[];
  /** Usually `process.env`. */
  variables: Readonly<Record<string, string | undefined>>;
  /** Is told to hide each variable that the file reads, since any may hold a token. */
  log: Pick<Logger, 'hide'>;
  /** `build.forge_url`. A `forge` line that names this host draws no warning. */
  forgeUrl?: string | undefined;
}
