import { PupistryError } from '../../basics/errors.js';

/** A cached repository does not give what it should. Fetching it afresh may help. */
export class CacheDamage extends PupistryError {
  constructor(
    readonly directory: string,
    reason: string,
  ) {
    super(`The git cache in ${directory} is damaged: ${reason}.`, {
      advice: 'Build without --offline. If that fails too, check the disk, and the remote with "git fsck".',
    });
  }
}
