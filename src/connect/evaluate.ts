// Files, levels and variables in, and a value for each key out. It opens nothing, and runs nothing from the data.
import { ConnectError, LimitError, UndefinedName } from './faults.js';
import { type World, loadTable } from './load.js';
import { Resolver } from './resolve.js';
import { type Value, isScalar, payFor } from './values.js';

/** `file` has the last assignment. An error is for whoever looks the key up. */
export type Outcome = { level: number; file: string } & ({ value: Value } | { error: ConnectError });

/** Throws when the files do not load. A key that is not found is left out. */
export function evaluate(world: World): Map<string, Outcome> {
  const table = loadTable(world);
  const resolver = new Resolver(table);
  const outcomes = new Map<string, Outcome>();
  for (const [key, { at, level }] of table.entries) {
    try {
      const value = resolver.named(key, at);
      payFor(value, { at, budget: table.budget });
      if (namesSecret(value))
        throw new ConnectError(
          at,
          'Connect does not look secrets up',
          'Move this key to a level that is YAML.',
        );
      outcomes.set(key, { level, file: at.file, value });
    } catch (error) {
      if (!(error instanceof ConnectError) || error instanceof LimitError) throw error;
      // Making an error costs as much as many values do.
      table.budget.spend(at, 100);
      if (!(error instanceof UndefinedName)) outcomes.set(key, { level, file: at.file, error });
    }
  }
  return outcomes;
}

/** Hiera does not fill in what Connect gives it, so the token itself would become the password. */
function namesSecret(value: Value): boolean {
  if (!isScalar(value)) return [...value.values()].some(namesSecret);
  return (
    typeof value === 'string' &&
    /%\{\s{0,20}(lookup|alias|hiera)\(.{0,2}(trocla_|pupistry::secrets)/.test(value)
  );
}
