import { sha256 } from '../basics/digest.js';
import { compareBytes } from '../basics/text.js';
import type { ArtifactIndex, IndexedEnvironment, IndexedModule, Part } from './artifact-index.js';

export interface PlacedModule extends Omit<IndexedModule, 'part'> {
  part: Part | null;
}

/** One environment of an index, with its references followed. It stands alone, so it can join another release. */
export interface EnvironmentLayout extends Pick<IndexedEnvironment, 'name' | 'branch' | 'source' | 'commit'> {
  control: Part;
  links: Part | null;
  modules: PlacedModule[];
}

export function environmentLayouts(index: ArtifactIndex): EnvironmentLayout[] {
  return index.environments.map((environment) => layoutOf(index, environment));
}

export function findEnvironment(index: ArtifactIndex, name: string): EnvironmentLayout | undefined {
  const environment = index.environments.find((candidate) => candidate.name === name);
  return environment && layoutOf(index, environment);
}

/** What a node unpacks, control part first; `path` is relative to the environment, and empty for its root. */
export function placements(layout: EnvironmentLayout): { path: string; part: Part }[] {
  const modules = layout.modules.flatMap(({ path, part }) => (part === null ? [] : [{ path, part }]));
  return [{ path: '', part: layout.control }, ...modules.sort((a, b) => compareBytes(a.path, b.path))];
}

/** Equal for two releases that give a node of this environment the same tree. */
export function environmentDigest(layout: EnvironmentLayout): string {
  return sha256(JSON.stringify(placements(layout).map(({ path, part }) => [path, part.digest])));
}

function layoutOf(index: ArtifactIndex, environment: IndexedEnvironment): EnvironmentLayout {
  const partAt = (position: number | null): Part | null =>
    position === null ? null : at(index.parts, position);
  return {
    ...environment,
    control: at(index.parts, environment.control),
    links: partAt(environment.links),
    modules: environment.modules.map((position) => {
      const module = at(index.modules, position);
      return { ...module, part: partAt(module.part) };
    }),
  };
}

function at<T>(list: readonly T[], position: number): T {
  const item = list[position];
  if (item === undefined) throw new RangeError(`The index was not checked: it has no item ${position}`);
  return item;
}
