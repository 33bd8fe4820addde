import { UsageError } from '../basics/errors.js';
import type { Settings } from '../settings/schema.js';

/** While HieraCrypt is on, no new artifact may hold an environment that was built without it. */
export function refuseClearData(
  { build }: Settings,
  environments: readonly { name: string; packages?: unknown }[],
  advice: string,
): void {
  const clear = environments.filter(({ packages }) => packages === undefined).map(({ name }) => name);
  if (!build.hieracrypt || clear.length === 0) return;
  throw new UsageError(
    `build.hieracrypt is true, but this would publish the Hiera data of ${clear.join(', ')} in clear, as built without it.`,
    { advice },
  );
}
