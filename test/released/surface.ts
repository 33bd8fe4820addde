// What scripts rely on in a release, in a form that can be recorded, and the rules for what breaks it.
import { execFileSync } from 'node:child_process';
import { readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { scratch } from '../support/scratch.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** A flag or an argument. */
interface Input {
  /** Every spelling: `--message`, `-m`, `--no-sudo`. An argument has none. */
  names?: string[];
  takes: 'nothing' | 'value' | 'values';
  options?: string[];
  default?: unknown;
  required?: boolean;
  dependsOn?: string[];
  exclusive?: string[];
}

interface Command {
  aliases: string[];
  args: Input[];
  flags: Record<string, Input>;
}

interface Setting {
  types: string[];
  options?: unknown[];
  default?: unknown;
}

export interface Surface {
  commands: Record<string, Command>;
  /** Those of the single-file agent. */
  agentCommands: string[];
  settings: Record<string, Setting>;
}

/** For each key path, its kinds: `number`, `null` and so on, and `"applied"` where scripts compare the word. */
export type Keys = Record<string, string[]>;

/** By the name of each step of a tour. */
export type Outputs = Record<string, { exitCode: number | null; keys: Keys }>;

export function readRecord(name: string) {
  return JSON.parse(readFileSync(new URL(`a8ac3b8/${name}.json`, import.meta.url), 'utf8'));
}

/** Runs beside the bundled command classes. */
const DESCRIBE = `
const input = (from, takes) => ({
  takes,
  options: from.options,
  default: from.default,
  required: from.required || undefined,
  dependsOn: from.dependsOn,
  exclusive: from.exclusive,
});
const flag = ([name, from]) => [name, {
  names: [name, ...(from.aliases ?? []), ...(from.allowNo ? ['no-' + name] : [])].map((word) => '--' + word)
    .concat([from.char ?? [], from.charAliases ?? []].flat(2).map((letter) => '-' + letter)),
  ...input(from, from.type === 'boolean' ? 'nothing' : from.multiple ? 'values' : 'value'),
}];
const command = ([name, from]) => [name, {
  aliases: [...from.aliases, ...from.hiddenAliases].map((id) => id.replaceAll(':', ' ')),
  args: Object.values(from.args).map((arg) => input(arg, from.strict && !arg.multiple ? 'value' : 'values')),
  flags: Object.fromEntries(Object.entries({ ...from.baseFlags, ...from.flags }).map(flag)),
}];
console.log(JSON.stringify(Object.fromEntries(Object.entries(classes).map(command))));`;

/** From the classes that the parser is given, since --help leaves out hidden flags, aliases and dependencies. */
async function commandsOf(root: string): Promise<Surface['commands']> {
  const resolveDir = join(root, 'src/commands');
  const files = readdirSync(resolveDir, { recursive: true, encoding: 'utf8' }).filter((f) =>
    f.endsWith('.ts'),
  );
  const imports = files.sort().map((file, n) => {
    const name = file.replace('.ts', '').replaceAll('/', ' ');
    return `import command${n} from './${file}'; classes['${name}'] = command${n};`;
  });
  const folder = scratch();
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  await build({
    stdin: { contents: ['const classes = {};', ...imports, DESCRIBE].join('\n'), resolveDir },
    outfile: join(folder, 'describe.mjs'),
    bundle: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    plugins: [
      {
        name: 'without-workflows',
        setup: (plugin) =>
          plugin.onResolve({ filter: /./ }, ({ kind }) =>
            kind === 'dynamic-import' ? { external: true } : null,
          ),
      },
    ],
  });
  return JSON.parse(node(join(folder, 'describe.mjs')));
}

function node(...args: string[]) {
  return execFileSync(process.execPath, args, { env: process.env, encoding: 'utf8' });
}

interface Schema {
  type?: string | string[];
  enum?: unknown[];
  default?: unknown;
  anyOf?: Schema[];
  items?: Schema;
  properties?: Record<string, Schema>;
}

function addSettings(settings: Surface['settings'], path: string, schema: Schema) {
  const setting = (settings[path] ??= { types: [] });
  setting.types = [...new Set([setting.types, schema.type ?? []].flat())];
  if (schema.enum) setting.options = [...(setting.options ?? []), ...schema.enum];
  if (schema.default !== undefined) setting.default = schema.default;
  for (const choice of schema.anyOf ?? []) addSettings(settings, path, choice);
  if (schema.items) addSettings(settings, `${path}[]`, schema.items);
  for (const [key, value] of Object.entries(schema.properties ?? {}))
    addSettings(settings, `${path}.${key}`, value);
}

/** `root` is a built copy of the project. */
export async function surfaceOf(root: string): Promise<Surface> {
  const settings = {};
  const schema: Schema = JSON.parse(readFileSync(join(root, 'settings.schema.json'), 'utf8'));
  for (const [section, value] of Object.entries(schema.properties!)) addSettings(settings, section, value);
  const listed = node(join(root, 'dist/agent.mjs'), '--help').split(/^USAGE$/m)[1];
  return { commands: await commandsOf(root), agentCommands: listed.match(/(?<=^ {2})\w+/gm)!, settings };
}

const lacking = <T>(wanted: T[] = [], present: T[] = []) => wanted.filter((item) => !present.includes(item));

function valueBreaks(then: Input | Setting, now: Input | Setting) {
  const lostOptions = then.options ? lacking(then.options, now.options ?? then.options) : [];
  const keepsDefault =
    then.default === undefined || JSON.stringify(then.default) === JSON.stringify(now.default);
  return [
    ...lostOptions.map((option) => `no longer takes ${option}`),
    ...(now.options && !then.options ? ['now takes only certain values'] : []),
    ...(keepsDefault ? [] : ['has another default']),
  ];
}

/** `released` are the command's flags as recorded: a new flag may well exclude an old one. */
function inputBreaks(then: Input, now: Input | undefined, released: string[]) {
  if (now === undefined) return ['is gone'];
  const widened = then.takes === 'value' && now.takes === 'values';
  const excluded = lacking(now.exclusive, then.exclusive).filter((name) => released.includes(name));
  return [
    ...lacking(then.names, now.names).map((name) => `can no longer be written ${name}`),
    ...(then.takes === now.takes || widened ? [] : [`took ${then.takes}, and now takes ${now.takes}`]),
    ...valueBreaks(then, now),
    ...lacking(now.dependsOn, then.dependsOn).map((name) => `now needs --${name}`),
    ...excluded.map((name) => `now excludes --${name}`),
    ...(now.required && !then.required ? ['is now required'] : []),
  ];
}

const about = (subject: string, breaks: string[]) => breaks.map((text) => `${subject} ${text}`);

function commandBreaks(then: Command, now: Command | undefined) {
  if (now === undefined) return ['is gone'];
  const released = Object.keys(then.flags);
  const flags = Object.values(now.flags);
  const kept = released.map((name) => flags.find(({ names }) => names!.includes(`--${name}`)));
  const added = [...lacking(flags, kept), ...now.args.slice(then.args.length)];
  return [
    ...released.flatMap((name, n) => about(`--${name}`, inputBreaks(then.flags[name], kept[n], released))),
    ...then.args.flatMap((arg, n) => about(`argument ${n + 1}`, inputBreaks(arg, now.args[n], released))),
    ...(added.some((input) => input!.required) ? ['requires something new'] : []),
  ];
}

function settingBreaks(then: Setting, now: Setting | undefined) {
  if (now === undefined) return ['is gone'];
  return [
    ...lacking(then.types, now.types).map((type) => `no longer takes ${type}`),
    ...valueBreaks(then, now),
  ];
}

/** One line for each thing that would break a script or a settings file. Additions break nothing. */
export function surfaceBreaks(then: Surface, now: Surface) {
  const find = (name: string) =>
    now.commands[name] ?? Object.values(now.commands).find(({ aliases }) => aliases.includes(name));
  return [
    ...Object.entries(then.commands).flatMap(([own, command]) =>
      [own, ...command.aliases].flatMap((name) => about(name, commandBreaks(command, find(name)))),
    ),
    ...lacking(then.agentCommands, now.agentCommands).map((name) => `${name} is gone from the agent`),
    ...Object.entries(then.settings).flatMap(([key, setting]) =>
      about(key, settingBreaks(setting, now.settings[key])),
    ),
  ];
}

/** Keys whose values are words from a fixed list. The statuses of doctor's checks depend on the machine. */
const WORDS =
  /(?<!checks\[\])\.(outcome|state|status|action|kind|progress|result|severity|type|keyType|skipped|side|from|omitted)$|checks\[\]\.name$|unmetDependencies\[\]\.reason$/;

export function keysOf(value: unknown, path = '', keys: Keys = {}) {
  const kind = value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value;
  const word = kind === 'string' && WORDS.test(path) ? [`"${value}"`] : [];
  if (path !== '') keys[path] = [...new Set([...(keys[path] ?? []), kind, ...word])].sort();
  if (Array.isArray(value)) for (const item of value) keysOf(item, `${path}[]`, keys);
  else if (kind === 'object')
    for (const [key, item] of Object.entries(value as object)) keysOf(item, `${path}.${key}`, keys);
  return keys;
}

function keyBreaks(then: string[], now: string[] | undefined) {
  if (now === undefined) return ['is gone'];
  // Where the release had nothing to say, a later one may have.
  if (then.join() === 'null') return [];
  const added = lacking(now, then).filter((kind) => !kind.startsWith('"'));
  return [
    ...lacking(then, [...now, 'null']).map((kind) => `is no longer ${kind}`),
    ...added.map((kind) => `may now be ${kind}`),
  ];
}

/** The same for what a tour's commands print and exit with. */
export function outputBreaks(then: Outputs, now: Outputs) {
  return Object.entries(then).flatMap(([step, { exitCode, keys }]) => {
    if (now[step] === undefined) return [`${step}: was not run`];
    return about(`${step}:`, [
      ...(now[step].exitCode === exitCode ? [] : [`exited ${exitCode}, and now exits ${now[step].exitCode}`]),
      ...Object.entries(keys).flatMap(([path, kinds]) => about(path, keyBreaks(kinds, now[step].keys[path]))),
    ]);
  });
}
