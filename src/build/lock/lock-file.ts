// pupistry.lock as text.
import { LineCounter, isMap, isScalar, stringify, visit } from 'yaml';
import * as z from 'zod';
import { decodeText } from '../../basics/decode.js';
import { PupistryError } from '../../basics/errors.js';
import { compareBytes, excerpt, lineAt, lookalikeHint } from '../../basics/text.js';
import { parseYaml } from '../../basics/yaml.js';
import { PUPPETFILE_LIMITS } from '../../puppetfile/limits.js';
import { FLOATING, LOCK_FILE, refuseConflictMarkers } from './names.js';

const FORMAT = 1;
const MOST_TOKENS = 100 * PUPPETFILE_LIMITS.modules;
const HEADING = '# Written by "pupistry lock". Commit it with the Puppetfile, and do not edit it.\n';
export const RESTORE = `Restore it from git. Or delete it and run "pupistry lock", which chooses every version afresh.`;

const matching = (pattern: RegExp, what: string): z.ZodString =>
  z.string(`must be ${what}`).regex(pattern, `must be ${what}`);
const text = matching(/^\P{Cc}{1,4096}$/u, 'one line of text');
const name = matching(/^\w{1,255}$/, "a module's name");
const slug = matching(/^\w{1,255}-\w{1,255}$/, 'owner-name');
const sha256 = matching(/^[0-9a-f]{64}$/, 'a SHA-256, as 64 hex digits');
const listOf = (item: z.ZodString): z.ZodArray<z.ZodString> => z.array(item, 'must be a list');
/** What the Puppetfile asks for, if it does: a ref, a version, a range, a revision or a checksum. */
const declared = text.optional();
/** The dependencies that were locked for it, so that a build notices an entry that has been lost. */
const needs = listOf(name).optional();

const entrySchema = z.discriminatedUnion(
  'type',
  [
    z
      .strictObject({
        type: z.literal('git'),
        source: text,
        declared,
        default_branch: text.optional(),
        /** The ref that led to the commit, where that is not plain from `declared`. */
        used: text.optional(),
        commit: matching(/^([0-9a-f]{40}|[0-9a-f]{64})$/, 'the whole id of a commit').optional(),
        needs,
      })
      .refine((entry) => (entry.commit === undefined) === (entry.declared === FLOATING), {
        path: ['commit'],
        message: `must be given, except for ${FLOATING}`,
      }),
    z.strictObject({
      type: z.literal('forge'),
      source: slug,
      declared,
      version: matching(/^\d[\w.+-]{0,127}$/, 'a version'),
      sha256,
      needs,
      /** Only on a module that the Puppetfile does not name. */
      required_by: listOf(name).min(1, 'must name a module').optional(),
    }),
    z.strictObject({ type: z.literal('tarball'), source: text, declared, sha256, needs }),
    z.strictObject({
      type: z.literal('svn'),
      source: text,
      declared,
      revision: matching(/^\d{1,18}$/, 'a number'),
      sha256,
      needs,
    }),
  ],
  'must be git, forge, tarball or svn',
);

const fileSchema = z.strictObject(
  {
    format: z.literal(String(FORMAT), `must be ${FORMAT}`),
    dependencies: matching(/^(true|false)$/i, 'true or false'),
    exclusions: listOf(text).default([]),
    modules: z.unknown(),
  },
  'must have format, dependencies and modules',
);

export type LockEntry = z.infer<typeof entrySchema>;

export interface LockedModule {
  name: string;
  entry: LockEntry;
  /** In the file that it was read from. */
  line?: number;
}

export interface Lock {
  /** Whether metadata.json is followed. */
  dependencies: boolean;
  /** The Puppetfile's `exclusion` lines, which count only if it is. */
  exclusions: string[];
  modules: LockedModule[];
}

/** Sorted, with a blank line between modules, so that git can merge changes to different ones. */
export function formatLock({ dependencies, exclusions, modules }: Lock): string {
  const yaml = (value: unknown): string => stringify(value, { lineWidth: 0 });
  const entries = modules
    .toSorted((one, other) => compareBytes(one.name, other.name))
    .map(({ name, entry }) => yaml({ [name]: entry }).replace(/^(?=.)/gm, '  '));
  const head = yaml({ format: FORMAT, dependencies, ...(exclusions.length > 0 && { exclusions }) });
  return `${HEADING}${head}modules:${entries.length === 0 ? ' {}' : ''}\n${entries.join('\n')}`;
}

export function parseLock(content: Uint8Array): Lock {
  const source = decodeText(content, { file: LOCK_FILE });
  refuseConflictMarkers(LOCK_FILE, source, 'Run "pupistry lock", which settles them, and commit the file.');
  // Before all else, since a later format need not be YAML that we can read.
  const format = Number(/^format: *["']?(\d+)/m.exec(source)?.[1]);
  if (format > FORMAT) {
    throw new PupistryError(`${LOCK_FILE} has format ${format}, and this Pupistry reads format ${FORMAT}.`, {
      advice: 'A newer Pupistry wrote it. Upgrade this one.',
    });
  }
  const lines = new LineCounter();
  lines.addNewLine(0);
  for (const { index } of source.matchAll(/\n/g)) lines.addNewLine(index + 1);
  const refuse = (offset: number, reason: string): never => {
    throw new PupistryError(`${LOCK_FILE}:${lineAt(source, offset)}: ${reason}.`, { advice: RESTORE });
  };
  // Every value is text, so that a commit such as 1234e5… stays one.
  const document = parseYaml(source, { mostTokens: MOST_TOKENS, schema: 'failsafe' }, refuse);
  const check = <T>(schema: z.ZodType<T>, value: unknown, offset: number, owner: string): T => {
    const { data, error } = schema.safeParse(value);
    if (error === undefined) return data;
    const [issue] = error.issues;
    const fault =
      issue?.code === 'unrecognized_keys'
        ? `${owner} has the unknown key ${excerpt(issue.keys[0] ?? '', 80)}`
        : `${issue?.path.length ? `${String(issue.path[0])} of ` : ''}${owner} ${issue?.message}`;
    return refuse(offset, fault + lookalikeHint(source));
  };
  visit(document, { Alias: (_, { range }) => refuse(range?.[0] ?? 0, 'it may not have aliases') });
  const file = check(fileSchema, document.toJS(), 0, 'the file');
  const listed = document.get('modules');
  if (!isMap(listed)) return refuse(source.length, 'modules must list the modules by name');
  if (listed.items.length > PUPPETFILE_LIMITS.modules)
    refuse(0, `it has more than ${PUPPETFILE_LIMITS.modules} modules`);
  const modules = listed.items.map(({ key, value }): LockedModule => {
    const offset = isScalar(key) ? (key.range?.[0] ?? 0) : 0;
    const own = check(name, isScalar(key) ? key.value : undefined, offset, 'this key');
    const entry = check(entrySchema, isMap(value) ? value.toJSON() : {}, offset, `module ${own}`);
    if (entry.type === 'forge' && !entry.source.endsWith(`-${own}`))
      refuse(offset, `source of module ${own} must end in -${own}`);
    return { name: own, entry, line: lines.linePos(offset).line };
  });
  return { dependencies: /true/i.test(file.dependencies), exclusions: file.exclusions, modules };
}
