// Who may be a member of a group: the "pupistry" entry of its file.
import { PupistryError } from '../../basics/errors.js';
import { didYouMean } from '../../basics/suggest.js';
import { excerpt } from '../../basics/text.js';
import { type Facts, isFactMap } from '../../facts/facts.js';
import { ROSTER_LIMITS } from '../../format/roster.js';

export const MEMBERSHIP = 'pupistry';
const USUAL_MAX = 100;
const KEYS = ['members', 'max'];
const ADVICE = `Write it as "${MEMBERSHIP}": {"members": "worker-*", "max": 100}.`;

export function membershipOf(group: string, facts: Facts): { pattern: string; max: number } {
  const given = facts[MEMBERSHIP] ?? {};
  if (!isFactMap(given))
    throw new PupistryError(`its "${MEMBERSHIP}" is not a JSON object.`, { advice: ADVICE });
  const unknown = Object.keys(given).find((key) => !KEYS.includes(key));
  if (unknown !== undefined) {
    throw new PupistryError(`its "${MEMBERSHIP}" cannot have "${excerpt(unknown, 80)}".`, {
      advice: didYouMean(unknown, KEYS) ?? ADVICE,
    });
  }
  const { members: pattern = `${group}*`, max = USUAL_MAX } = given;
  if (typeof pattern !== 'string' || !/^[\w.*-]{1,201}$/.test(pattern)) {
    throw new PupistryError('its "members" is not a pattern of names.', {
      advice: 'Use letters, digits, dots, hyphens and underscores, and * for any text, as in worker-*.',
    });
  }
  if (typeof max !== 'number' || !Number.isInteger(max) || max < 1 || max > ROSTER_LIMITS.groupMembers)
    throw new PupistryError(`its "max" is not a whole number from 1 to ${ROSTER_LIMITS.groupMembers}.`, {
      advice: ADVICE,
    });
  return { pattern, max };
}
