import { satisfies } from '../../basics/version-range.js';
import type { Metadata } from './metadata.js';

export interface InstalledModule {
  /** Its directory's name, which is how Puppet finds it. */
  name: string;
  metadata: Metadata | undefined;
}

export interface UnmetDependency {
  module: string;
  /** `owner-name` */
  dependency: string;
  requirement: string | null;
  /** A module that only nodes have is `missing`. `notComparable`: a version is absent, or it or the range is malformed. */
  reason: 'missing' | 'otherOwner' | 'wrongVersion' | 'notComparable';
  /** What the module in that directory says that it is. */
  installed: { name: string | null; version: string | null } | null;
}

/** Of two modules with one name, the earlier hides the later, as on a modulepath. */
export function findUnmetDependencies(modules: readonly InstalledModule[]): UnmetDependency[] {
  const visible = new Map(modules.toReversed().map((module) => [module.name, module]));
  return [...visible.values()].flatMap(({ name: module, metadata }) =>
    (metadata?.dependencies ?? []).flatMap(({ name, version_requirement: requirement }) => {
      const dependency = asSlug(name);
      const found = visible.get(dependency.slice(dependency.indexOf('-') + 1));
      const reason = found ? findFault(found.metadata, dependency, requirement) : 'missing';
      if (reason === undefined) return [];
      const installed = found
        ? { name: found.metadata?.name ?? null, version: found.metadata?.version ?? null }
        : null;
      return { module, dependency, requirement, reason, installed };
    }),
  );
}

function findFault(
  found: Metadata | undefined,
  dependency: string,
  requirement: string | null,
): UnmetDependency['reason'] | undefined {
  const sameOwner = !found?.name || asSlug(found.name).toLowerCase() === dependency.toLowerCase();
  if (!sameOwner && dependency.includes('-')) return 'otherOwner';
  if (requirement === null) return undefined;
  const satisfied = found?.version ? satisfies(found.version, requirement) : undefined;
  if (satisfied === undefined) return 'notComparable';
  return satisfied ? undefined : 'wrongVersion';
}

export function asSlug(name: string): string {
  return name.trim().replace('/', '-');
}
