// Files, levels and variables in, and a value for each key out. It opens nothing, and runs nothing from the data.
import { ConnectError, LimitError, UndefinedName } from './faults.js';
import { type World, loadTable } from './load.js';
import { Resolver } from './resolve.js';
import { refuseSecretToken } from './secret-tokens.js';
import { type Value, payFor } from './values.js';

/** `file` has the last assignment. An error is for whoever looks the key up. */
export type Outcome = { level: number; file: string } & (
  { value: Value; derived?: true } | { error: ConnectError }
);

/** Throws when the files do not load. A key that is not found is left out, and `notFound` is told why. */
export function evaluate(
  world: World,
  notFound?: (key: string, level: number, why: UndefinedName) => void,
): Map<string, Outcome> {
  const table = loadTable(world);
  const resolver = new Resolver(table);
  const outcomes = new Map<string, Outcome>();
  for (const [key, { at, level, derived }] of table.entries) {
    try {
      const value = resolver.named(key, at);
      payFor(value, { at, budget: table.budget });
      refuseSecretToken(value, at);
      outcomes.set(key, { level, file: at.file, value, ...(derived && { derived }) });
    } catch (error) {
      if (!(error instanceof ConnectError) || error instanceof LimitError) throw error;
      // Making an error costs as much as many values do.
      table.budget.spend(at, 100);
      if (error instanceof UndefinedName) notFound?.(key, level, error);
      else outcomes.set(key, { level, file: at.file, error });
    }
  }
  return outcomes;
}
