// The one rule: where HieraCrypt is in use, no Hiera data is in clear unless today's settings list it as public.
import { PupistryError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import type { Settings } from '../settings/schema.js';
import { publicRule } from './public-paths.js';

const NAMED = 5;
export const USUAL_ADVICE =
  'Delete it, keep it where hiera.yaml covers it and out of modules, or list it in build.hieracrypt_public.';

/** Data that an environment holds in clear. */
export interface ClearFile {
  path: string;
  /** Completes a sentence that starts with the path. */
  why: string;
  /** The data file that it is a copy of. */
  original?: string | undefined;
  /** Where the usual advice does not fit. */
  advice?: string | undefined;
}

/** Undefined when all of these files are public. */
export async function findExposure(
  { build }: Settings,
  environment: string,
  files: readonly ClearFile[],
): Promise<{ message: string; advice: string } | undefined> {
  if (files.length === 0) return undefined;
  const isPublic = await publicRule(build.hieracrypt_public);
  const exposed = files.filter(({ path, original = path }) => !isPublic(path) && !isPublic(original));
  if (exposed.length === 0) return undefined;
  const lines = exposed.slice(0, NAMED).map(({ path, why }) => `\n  ${excerpt(`${path} ${why}`, 400)}`);
  const more = exposed.length > NAMED ? `\n  and ${exposed.length - NAMED} more` : '';
  return {
    message: `Environment ${environment} would have Hiera data in clear:${lines.join('')}${more}`,
    advice: [...new Set(exposed.slice(0, NAMED).map(({ advice = USUAL_ADVICE }) => advice))].join('\n'),
  };
}

export async function refuseExposed(
  settings: Settings,
  environment: string,
  files: readonly ClearFile[],
): Promise<void> {
  const exposure = await findExposure(settings, environment, files);
  if (exposure !== undefined) throw new PupistryError(exposure.message, { advice: exposure.advice });
}
