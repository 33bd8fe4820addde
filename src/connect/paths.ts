// Which files an `include` or an `import` names.
import { posix } from 'node:path';
import { excerpt } from '../basics/text.js';
import { LIMITS } from '../format/limits.js';
import { escapeGlob, expandBraces, withPlainDots } from '../hiera/pattern.js';
import { withPlace } from '../hiera/within.js';
import { type Budget, ConnectError, type Place } from './faults.js';
import type { Expression, Import, Include } from './syntax.js';

export const EXTENSION = '.config';
export const WILDCARD = /[*?[{]/;

/** The expression that gives its file. Undefined for an import from another source. */
export function pathOf(statement: Include | Import): Expression | undefined {
  if (statement.kind === 'include') return statement.path;
  return statement.source === 'yaml' && statement.args.length === 1 ? statement.args[0] : undefined;
}

/** Undefined for one that depends on other values. */
export function fixedText(expression: Expression | undefined): string | undefined {
  return expression?.kind === 'scalar' && typeof expression.value === 'string' ? expression.value : undefined;
}

/**
 * Globs from the environment's root, of which the first that finds any file counts. A host's name looks as if it had an
 * extension, so `.config` is tried after it too.
 */
export function globsFor(
  { kind, at }: Include | Import,
  path: string,
  directory: string,
  budget: Budget,
): string[] {
  if (path === '' || path.includes('\0') || path.length > LIMITS.pathBytes)
    throw new ConnectError(at, 'this path is empty, too long, or no path at all');
  const glob = posix.join(escapeGlob(directory), kind === 'include' ? path : escapeGlob(path));
  budget.spend(at, glob.includes('{') ? 1000 : 100);
  const choices = withPlace(`${at.file}:${at.line}`, () => [glob, path].map(expandBraces));
  for (const choice of choices.flat()) budget.spendOnText(at, choice.length);
  if (choices.flat().some((one) => one.startsWith('/')) || choices[0]?.some(climbsOut))
    throw leavesEnvironment(at, path);
  if (kind === 'import' || path.endsWith(EXTENSION)) return [glob];
  return posix.extname(path) === '' ? [glob + EXTENSION] : [glob, glob + EXTENSION];
}

/** What is left of `..` after the path was joined comes from the start, or from braces. */
function climbsOut(glob: string): boolean {
  return withPlainDots(glob).split('/').includes('..');
}

function leavesEnvironment(at: Place, path: string): ConnectError {
  const advice = 'Give the path from the datadir, and keep the file in the control repo.';
  return new ConnectError(at, `${excerpt(path)} is outside the environment`, advice);
}

export function noSuchFile({ kind, at }: Include | Import, globs: readonly string[]): ConnectError {
  const advice = `The path of an ${kind} starts at the datadir.`;
  return new ConnectError(at, `no file matches ${excerpt(globs[0] ?? '')}`, advice);
}

/** Upstream's backend may be given a file that is kept on the node, and is none of the control repo's. */
export function isOnTheNode(path: string): boolean {
  return path.startsWith('/') && !path.includes('/environments/');
}
