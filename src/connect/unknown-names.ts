// Names that no file assigns. Connect takes one for undef, so a typo would reach a node as a blank.
import { excerpt } from '../basics/text.js';
import { ConnectError } from './faults.js';
import { type Expression, type Statement, expressionsIn } from './syntax.js';

/** `files` are all that any node could read. */
export function unknownNames(files: readonly (readonly Statement[])[]): ConnectError[] {
  const [assigned, includeScopes] = [new Set<string>(), new Set<string>()];
  function collect(statements: readonly Statement[], scope: string): void {
    const add = (name: string, inner = ''): unknown =>
      assigned.add(name.includes('::') ? name : scope + inner + name);
    for (const one of statements) {
      if (one.kind === 'with') collect(one.body, scope + one.scope);
      else if (one.kind === 'assignment') add(one.name);
      else if (one.kind === 'import') for (const { name } of one.names) add(name, one.scope);
      else if (one.kind === 'include') includeScopes.add(scope + one.scope);
    }
  }
  for (const statements of files) collect(statements, '');
  // Any file is taken to be included into any of those scopes, since a fact may choose it.
  const isAssigned = (name: string): boolean =>
    assigned.has(name) ||
    [...name.matchAll(/::/g)].some(
      ({ index }) =>
        assigned.has(name.slice(index + 2)) &&
        [...includeScopes].some((scope) => scope !== '' && name.slice(0, index + 2).endsWith(scope)),
    );
  return files
    .flatMap((statements) => [...expressionsIn(statements)].flatMap(withBounds))
    .flatMap((one) =>
      one.kind === 'name' && !isAssigned(one.name)
        ? new ConnectError(one.at, `no Connect file defines ${excerpt(one.name)}`)
        : [],
    );
}

function withBounds(expression: Expression): Expression[] {
  if (expression.kind !== 'object') return [expression];
  return expression.iterators.flatMap(({ from, to, step }) => (step ? [from, to, step] : [from, to]));
}
