// The rows of each entity, in a stable order.
import { compareBytes } from '../basics/text.js';
import type { Facts } from '../facts/facts.js';
import type { QueryData, QueryNode } from './data.js';
import type { Entity } from './fields.js';

export interface Row {
  node: QueryNode;
  columns: Facts;
}

function columnsOf(entity: Entity, { certname, facts, resources }: QueryNode, environment: string): Facts[] {
  switch (entity) {
    case 'nodes':
      return [
        {
          certname,
          deactivated: null,
          expired: null,
          catalog_environment: environment,
          facts_environment: environment,
        },
      ];
    case 'inventory':
      return [{ certname, environment, facts, trusted: { certname } }];
    case 'facts':
      return Object.keys(facts)
        .sort(compareBytes)
        .map((name) => ({ certname, environment, name, value: facts[name] }));
    case 'resources':
      return resources
        .toSorted((one, other) => compareBytes(one.type, other.type) || compareBytes(one.title, other.title))
        .map(({ type, title, exported, tags, parameters }) =>
          type === 'Class'
            ? { certname, environment, type, title, exported, parameters }
            : { certname, environment, type, title, exported, tags, parameters },
        );
  }
}

export function rowsOf(entity: Entity, { nodes, environment }: QueryData): Row[] {
  return nodes
    .toSorted((one, other) => compareBytes(one.certname, other.certname))
    .flatMap((node) => columnsOf(entity, node, environment).map((columns) => ({ node, columns })));
}
