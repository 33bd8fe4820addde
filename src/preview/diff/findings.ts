import { compareBytes } from '../../basics/text.js';
import type { CompileProblem } from '../catalog.js';
import type { ChangeGroup, NodeError, NodeName, ResourceChange } from './result.js';

/** Keeps each change and each error once, with the nodes that have it. Changes count as equal if they look so. */
export class CatalogFindings {
  readonly #changes = new Map<string, { change: ResourceChange; nodes: NodeName[] }>();
  readonly #errors = new Map<string, NodeError>();

  addChanges(node: NodeName, changes: readonly ResourceChange[]): void {
    const counts = new Map<string, number>();
    for (const change of changes) {
      const look = JSON.stringify({ ...change, file: null, line: null });
      // Two resources of one node look the same when their titles are masked.
      const count = (counts.get(look) ?? 0) + 1;
      counts.set(look, count);
      const entry = this.#changes.get(count + look) ?? { change, nodes: [] };
      entry.nodes.push(node);
      this.#changes.set(count + look, entry);
    }
  }

  addErrors(side: NodeError['side'], node: NodeName | undefined, problems: readonly CompileProblem[]): void {
    for (const problem of problems) {
      const key = JSON.stringify([side, problem]);
      const error = this.#errors.get(key) ?? { side, nodes: [], ...problem };
      if (node !== undefined && !error.nodes.includes(node)) error.nodes.push(node);
      this.#errors.set(key, error);
    }
  }

  errors(): NodeError[] {
    return [...this.#errors.values()];
  }

  /** What most nodes share comes first. */
  groups(): ChangeGroup[] {
    const groups = new Map<string, ChangeGroup>();
    for (const { change, nodes } of this.#changes.values()) {
      const key = JSON.stringify(nodes);
      const group = groups.get(key) ?? { nodes, resources: [] };
      group.resources.push(change);
      groups.set(key, group);
    }
    const nameOf = ({ type, title }: ResourceChange): string => `${type}[${title}`;
    for (const { resources } of groups.values())
      resources.sort((one, other) => compareBytes(nameOf(one), nameOf(other)));
    return [...groups.values()].sort((one, other) => other.nodes.length - one.nodes.length);
  }
}
