import type { Logger } from '../basics/log.js';
import type { Settings } from './schema.js';

/** What every workflow is given. */
export interface Context {
  settings: Settings;
  log: Logger;
}
