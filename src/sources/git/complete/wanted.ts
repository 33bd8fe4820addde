import type { Settings } from '../../../settings/schema.js';

/** What is fetched beyond a commit's own objects. */
export type Wanted = Pick<Settings['build'], 'submodules' | 'lfs'>;

/** For cache keys, and for the index's `packaging`. Empty by default, which leaves both as they are without. */
export function namesOfWanted({ submodules, lfs }: Wanted): string[] {
  return [...(submodules ? ['submodules'] : []), ...(lfs ? ['lfs'] : [])];
}

/** What the builder of an environment with HieraCrypt wanted. */
export function wantedByPackaging(packaging: string): Wanted {
  const words = packaging.split('-');
  return { submodules: words.includes('submodules'), lfs: words.includes('lfs') };
}
