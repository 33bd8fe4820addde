// A value that was dropped as unfit is not known. It must not pass for one that its node lacks.
import { excerpt } from '../basics/text.js';
import { factAt } from '../facts/paths.js';
import { SHARED_LIMITS } from '../format/shared-data.js';
import type { QueryNode, SharedScope } from './data.js';

/** `dropped` is the `what` of each notice about this node. */
export function withoutDropped(
  scope: SharedScope,
  { facts, resources }: QueryNode,
  dropped: readonly string[],
): SharedScope {
  if (dropped.length === 0) return scope;
  // A sender lists only so many.
  const isCut = dropped.length >= SHARED_LIMITS.notices;
  const isKnown = (what: string, value: unknown): boolean =>
    value !== undefined || !(isCut || dropped.includes(excerpt(what)));
  const classParameters = [...scope.classParameters].map(([name, listed]) => {
    const { parameters = {} } =
      resources.find(({ type, title }) => type === 'Class' && title.toLowerCase() === name) ?? {};
    const known = listed.filter((each) =>
      isKnown(`class ${name}, parameter ${each}`, factAt(parameters, each)),
    );
    return [name, known] as const;
  });
  return {
    ...scope,
    facts: scope.facts.filter((path) => isKnown(`fact ${path}`, factAt(facts, path))),
    classParameters: new Map(classParameters),
    partialTypes: [...scope.types.keys()].filter(
      (type) => isCut || dropped.some((what) => what.startsWith(`${type}[`) || what === `a ${type}`),
    ),
  };
}
