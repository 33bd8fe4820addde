import { decodeText } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import { MiB, formatBytes } from '../basics/units.js';
import { HIERARCHY_FILE } from '../format/environment-layout.js';
import { type DeclaredLevel, HieraConfig, MOST_LOCATIONS } from './config.js';
import { type Location, type Surroundings, locate, outlines } from './location.js';
import { withPlace } from './within.js';

export const LARGEST_HIERARCHY = 1 * MiB;
/** In all its paths together, with their braces expanded. Every file of the repo is matched against them. */
const MOST_CHARACTERS = 100_000;

export interface Level extends Pick<DeclaredLevel, 'name' | 'forNodes' | 'backend'> {
  locations: Location[];
}

/** The levels of a hiera.yaml of version 3 or 5, in the order that Hiera reads them. */
export function parseHierarchy(content: Uint8Array, surroundings: Surroundings): Level[] {
  const declared = withPlace(HIERARCHY_FILE, () => {
    if (content.length > LARGEST_HIERARCHY)
      throw new PupistryError(`it is larger than ${formatBytes(LARGEST_HIERARCHY)}.`);
    return HieraConfig.strict(decodeText(content)).levels();
  });
  let [paths, characters] = [0, 0];
  function counted(location: Location | undefined): Location[] {
    if (location === undefined) return [];
    for (const path of outlines(location)) {
      if ((paths += 1) > MOST_LOCATIONS)
        throw new PupistryError(`it names more than ${MOST_LOCATIONS} paths.`);
      if ((characters += path.length + location.extension.length) > MOST_CHARACTERS)
        throw new PupistryError(`the paths up to here come to more than ${MOST_CHARACTERS} characters.`);
    }
    return [location];
  }
  return declared.map((level) =>
    inLevel(level, () => ({
      ...level,
      locations: level.locations.flatMap((location) => counted(locate(location, surroundings))),
    })),
  );
}

/** Names the level in whatever goes wrong. */
export function inLevel<T>({ name }: Pick<Level, 'name'>, work: () => T): T {
  return withPlace(`${HIERARCHY_FILE}, level "${excerpt(name)}"`, work);
}
