import { PUPPETFILE_LIMITS } from '../limits.js';
import { pastLimit } from './errors.js';

/** All work is paid for in steps, which bounds memory as well as time. */
export class Budget {
  private left: number = PUPPETFILE_LIMITS.steps;

  get spent(): number {
    return PUPPETFILE_LIMITS.steps - this.left;
  }

  spend(steps = 1): void {
    this.left -= steps;
    if (this.left < 0) throw pastLimit(`evaluation takes more than ${PUPPETFILE_LIMITS.steps} steps`);
  }

  spendOnText(length: number): void {
    this.spend(length / 8);
  }

  /** One step into a value, which may hold itself or share its parts a million times over. */
  descend(depth: number): void {
    if (depth > PUPPETFILE_LIMITS.dataDepth)
      throw pastLimit(`arrays and hashes nest more than ${PUPPETFILE_LIMITS.dataDepth} deep`);
    this.spend();
  }
}
