import { posix } from 'node:path';
import type { Declarations, WarnAt } from './declarations.js';
import type { Includes } from './includes.js';
import type { PuppetfileOptions } from './options.js';
import { virtualDirectory } from './paths.js';
import { type Call, type MethodTable, arg, asText, methods } from './ruby/methods/method.js';
import { Singleton } from './ruby/objects.js';
import type { Host } from './ruby/syntax/rule.js';
import { inspect, joinTexts, toText } from './ruby/to-text.js';
import { type Value, str } from './ruby/values.js';
import { environmentVariables } from './variables.js';

const PUBLIC_FORGE = /^forge(?:api)?(?:-cdn)?\.puppet(?:labs)?\.com$/;

/** What r10k adds to Ruby, and the little of the outside world that a Puppetfile sees. */
export function puppetfileHost(
  options: PuppetfileOptions,
  declared: Declarations,
  includes: Includes,
  warn: WarnAt,
): Host {
  const root = virtualDirectory(options.environment.name);
  const printing = printingFunctions(warn);
  const stream = new Singleton('IO', printing);
  const declaring = methods<unknown>({
    'mod(0..)': (_self, call) => {
      declared.mod(call);
      return null;
    },
    'moduledir(1)': (_self, call) => {
      declared.moduledir = asText(call);
      return null;
    },
    'forge(1)': (_self, call) => {
      const host = hostOf(arg(call) === null ? '' : asText(call));
      if (!PUBLIC_FORGE.test(host) && host !== hostOf(options.forgeUrl ?? '')) {
        warn(call.location, `this line is ignored: to fetch modules from ${host}, set build.forge_url`);
      }
      return null;
    },
    'exclusion(1)': (_self, call) => {
      if (options.locked) declared.exclude(asText(call));
      else warn(call.location, 'exclusion is ignored, because only "pupistry lock" resolves dependencies');
      return null;
    },
  });
  return {
    fileAt: (location) => includes.fileAt(location),
    functions: new Map([...declaring, ...printing, ...includes.functions]),
    names: new Map<string, Value>([
      ...includes.classes,
      ['ENV', environmentVariables(options, warn)],
      ['@librarian', librarian(options.environment, root, declared)],
      ...['STDOUT', 'STDERR', '$stdout', '$stderr'].map((name) => [name, stream] as const),
    ]),
    warn,
  };
}

function hostOf(address: string): string {
  const url = address.includes('://') ? address : `https://${address}`;
  return URL.canParse(url) ? new URL(url).host : 'another Forge';
}

/** What a Puppetfile prints becomes a warning, and so never mixes with a command's result. */
function printingFunctions(warn: WarnAt): MethodTable<unknown> {
  const say = ({ args, location, budget }: Call, textOf: typeof toText): null => {
    const text = joinTexts(args, (value) => textOf(value, budget), ' ');
    budget.spendOnText(text.length);
    warn(location, `prints: ${text.trim()}`);
    return null;
  };
  return methods({
    'puts print warn(0..)': (_self, call) => say(call, toText),
    'p pp(1)': (_self, call) => say(call, inspect) ?? call.args[0] ?? null,
  });
}

/** r10k's loader, which real files ask for the branch being deployed. */
function librarian(
  { name, branch }: PuppetfileOptions['environment'],
  root: string,
  declared: Declarations,
): Singleton {
  const environment = new Singleton(
    '@librarian.environment',
    methods({ 'name ref(0)': () => str(branch ?? name), 'dirname(0)': () => str(name) }),
  );
  return new Singleton(
    '@librarian',
    methods({
      'environment(0)': () => environment,
      'environment_name(0)': () => str(branch ?? name),
      'basedir(0)': () => str(root),
      'puppetfile_path(0)': () => str(`${root}/Puppetfile`),
      'moduledir(0)': () => str(posix.resolve(root, declared.moduledir)),
    }),
  );
}
