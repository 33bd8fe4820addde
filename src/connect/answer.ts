// Answers templates/sharing/pupistry/connect.rb. That sends what it is asked for, and asks again, until there are values.
// So nothing here opens a file at another's word: the asker may be a branch under review, or a host of a deploy.
import * as z from 'zod';
import { PupistryError, expectedOrThrow } from '../basics/errors.js';
import { ExactNumber } from '../facts/facts.js';
import { type Outcome, evaluate } from './evaluate.js';
import { Budget, ConnectError } from './faults.js';
import type { ConnectLevel } from './load.js';
import { ParsedFiles } from './parsed-files.js';
import { fixedText, globsFor, pathOf } from './paths.js';
import { flattened } from './syntax.js';
import { type Value, isHash, isScalar, toText } from './values.js';

const questionSchema = z.object({
  levels: z.array(z.object({ file: z.string(), datadir: z.string() })),
  /** In base64. Null for a link that leads out of the environment. */
  files: z.array(z.tuple([z.string(), z.string().nullable()])),
  globs: z.array(z.tuple([z.string(), z.array(z.string())])),
  variables: z.array(z.tuple([z.string(), z.string()])),
});

export type Answer =
  | { wanted: { globs: string[]; variables: string[] } }
  | {
      keys: Record<
        string,
        { level: number; file: string } & ({ value: unknown; derived?: true } | { error: string })
      >;
      /** The keys that are assigned and yet not found, for `lookup --explain`. */
      absent: Record<string, { level: number; why: string }>;
    };

/** Ends an evaluation that cannot go on without a glob's files. */
class GlobWanted extends Error {}

export function answerConnect(asked: unknown): Answer {
  const { data } = questionSchema.safeParse(asked);
  if (data === undefined) throw new PupistryError("Puppet's question about Connect cannot be read.");
  const [contents, globs, variables] = [new Map(data.files), new Map(data.globs), new Map(data.variables)];
  const files = new ParsedFiles((file) => {
    const content = contents.get(file);
    if (typeof content === 'string') return Buffer.from(content, 'base64');
    throw new ConnectError(
      { file, line: 1 },
      'it is outside the environment',
      'Keep it in the control repo.',
    );
  });
  const wanted = { globs: new Set<string>(), variables: new Set<string>() };
  const absent = new Map<string, { level: number; why: string }>();
  try {
    const outcomes = evaluate(
      {
        levels: data.levels,
        files,
        glob(pattern) {
          const found = globs.get(pattern);
          if (found !== undefined) return found;
          // A path that rests on a guess is not worth asking for.
          if (wanted.variables.size === 0) wanted.globs.add(pattern);
          throw new GlobWanted();
        },
        // It goes on with a guess, to learn of the others in the same turn.
        variable: (name) => variables.get(name) ?? (wanted.variables.add(name), 'not.known'),
      },
      (key, level, { message }) => absent.set(key, { level, why: message }),
    );
    if (wanted.variables.size === 0)
      return {
        keys: Object.fromEntries([...outcomes].map(([key, outcome]) => [key, encoded(outcome)])),
        absent: Object.fromEntries(absent),
      };
  } catch (error) {
    if (!(error instanceof GlobWanted) && !(error instanceof ConnectError && wanted.variables.size > 0))
      throw error;
  }
  for (const glob of fixedGlobs(data.levels, files, globs)) if (!globs.has(glob)) wanted.globs.add(glob);
  return { wanted: { globs: [...wanted.globs], variables: [...wanted.variables] } };
}

/** Asking for all of these at once saves a turn for each, which over SSH takes time. */
function fixedGlobs(
  levels: readonly ConnectLevel[],
  files: ParsedFiles,
  known: ReadonlyMap<string, string[]>,
): Set<string> {
  const datadirs = new Map(levels.map(({ file, datadir }) => [file, datadir]));
  const globs = new Set<string>();
  const budget = new Budget();
  try {
    for (const [file, datadir] of datadirs) {
      budget.spend({ file, line: 1 }, files.content(file).length);
      for (const statement of flattened(files.statements(file))) {
        if (statement.kind !== 'include' && statement.kind !== 'import') continue;
        const path = fixedText(pathOf(statement));
        const [glob] = path === undefined ? [] : globsFor(statement, path, datadir, budget);
        if (glob === undefined || globs.has(glob)) continue;
        globs.add(glob);
        for (const found of statement.kind === 'include' ? (known.get(glob) ?? []) : [])
          if (!datadirs.has(found)) datadirs.set(found, datadir);
      }
    }
  } catch (error) {
    // The evaluation comes to it in its turn.
    expectedOrThrow(error);
  }
  return globs;
}

function encoded(outcome: Outcome): Extract<Answer, { keys: unknown }>['keys'][string] {
  if ('value' in outcome) return { ...outcome, value: forRuby(outcome.value) };
  return { ...outcome, error: [outcome.error.message, outcome.error.advice].filter(Boolean).join(' ') };
}

/** For `factsToJson`. A hash goes as its pairs, since its keys may be numbers. */
function forRuby(value: Value): unknown {
  if (typeof value === 'bigint' || typeof value === 'number') return new ExactNumber(toText(value));
  if (isScalar(value)) return value;
  return isHash(value) ? { pairs: [...value].map(forRuby) } : value.map(forRuby);
}
