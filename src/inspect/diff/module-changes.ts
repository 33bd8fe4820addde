import { compareBytes } from '../../basics/text.js';
import { changeStatusOf } from './file-changes.js';
import type { RegionChange } from './regions.js';
import type { ModuleChange, ModulePin } from './result.js';
import type { SideEnvironment } from './side.js';

const UNKNOWN_PIN: ModulePin = { type: null, source: null, ref: null, resolved: null };

/** The modules that were added, removed or moved in one environment. */
export function findModuleChanges(
  before: SideEnvironment | undefined,
  after: SideEnvironment | undefined,
  regions: readonly RegionChange[],
): ModuleChange[] {
  const [oldPins, newPins] = [pinsOf(before), pinsOf(after)];
  const changed = new Map(regions.map((region) => [region.path, region]));
  const names = new Map(
    [...(before?.modules ?? []), ...(after?.modules ?? [])].map(({ path, name }) => [path, name]),
  );
  // r10k's notes are incomplete and worded in another way, so against the gem's release only files decide.
  const pinsDecide = !before || !after || (before.indexed && after.indexed);

  const changes: ModuleChange[] = [];
  for (const [path, name] of names) {
    const region = changed.get(path);
    const from = oldPins.get(path) ?? (!before?.indexed && region?.hasFilesBefore ? UNKNOWN_PIN : null);
    const to = newPins.get(path) ?? (!after?.indexed && region?.hasFilesAfter ? UNKNOWN_PIN : null);
    const status = from && to && hasMoved(from, to) ? 'moved' : changeStatusOf(from, to);
    if (region !== undefined || (pinsDecide && status !== 'changed'))
      changes.push({ name, path, status, from, to });
  }
  return changes.sort((one, other) => compareBytes(one.path, other.path));
}

function pinsOf(environment: SideEnvironment | undefined): Map<string, ModulePin> {
  return new Map(environment?.modules.map(({ path, pin }) => [path, pin]));
}

function hasMoved(from: ModulePin, to: ModulePin): boolean {
  return (['type', 'source', 'ref', 'resolved'] as const).some(
    (key) => from[key] !== null && to[key] !== null && from[key] !== to[key],
  );
}
