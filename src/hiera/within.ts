import { PupistryError, withContext } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';

const LONGEST = 1000;

/** Says where an error arose. Messages here quote what any branch wrote, so this also keeps them to one short line. */
export function withPlace<T>(place: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof PupistryError) {
      const advice = error.advice && excerpt(error.advice, LONGEST);
      Object.assign(error, { message: excerpt(error.message, LONGEST), advice });
    }
    throw withContext(excerpt(place, LONGEST), error);
  }
}
