import { hashOf } from './ruby/comparison.js';
import { fetchMissing } from './ruby/methods/hash.js';
import { type Call, arg, asText, methods } from './ruby/methods/method.js';
import { Singleton } from './ruby/objects.js';
import { type Str, type Value, str } from './ruby/values.js';
import type { WarnAt } from './declarations.js';
import { formsToHide } from './masked-source.js';
import type { PuppetfileOptions } from './options.js';

const HOW_TO_ALLOW = 'build.puppetfile_env (or --allow-env, for "pupistry puppetfile")';

/** `ENV`. It holds only the allowed variables, so no method can reach another one's value. */
export function environmentVariables(
  { allowedVariables: allowed, variables: all, log }: PuppetfileOptions,
  warn: WarnAt,
): Singleton {
  const valueOf = (name: string): string | undefined => (Object.hasOwn(all, name) ? all[name] : undefined);
  const assigned = new Map<string, string | undefined>();
  // Variables are read only on demand, so that a caller can tell which ones the answer depends on.
  const visible = (name: string): string | undefined => {
    if (assigned.has(name)) return assigned.get(name);
    const value = allowed.includes(name) ? valueOf(name) : undefined;
    for (const form of formsToHide(value ?? '')) log.hide(form);
    return value;
  };

  const read = (call: Call, key: Value = arg(call)): Str | null => {
    const name = asText(call, key);
    if (!assigned.has(name) && !allowed.includes(name) && valueOf(name) !== undefined) {
      warn(call.location, `ENV['${name}'] is set but reads as unset, because it is not in ${HOW_TO_ALLOW}`);
    }
    const value = visible(name);
    return value === undefined ? null : str(value);
  };

  return new Singleton(
    'ENV',
    methods({
      '[](1)': (_self, call) => read(call),
      'fetch(1..2) {?}': (_self, call) =>
        read(call) ?? fetchMissing(call, `Set the variable, and name it in ${HOW_TO_ALLOW}.`),
      'key? has_key? include? member?(1)': (_self, call) => read(call) !== null,
      'values_at(0..)': (_self, call) => call.args.map((key) => read(call, key)),
      '[]= store(2)': (_self, call) => {
        warn(
          call.location,
          `setting ENV['${asText(call)}'] affects only this Puppetfile, not git or the Forge`,
        );
        assigned.set(asText(call), arg(call, 1) === null ? undefined : asText(call, arg(call, 1)));
        return arg(call, 1);
      },
      'to_h to_hash to_a keys values each each_pair each_key map select filter reject find any? slice(0..) {?}':
        (_self, call) => {
          warn(call.location, `ENV.${call.name} sees only the variables in ${HOW_TO_ALLOW}`);
          const pairs = [...allowed.toSorted(), ...assigned.keys()].flatMap((name): [Str, Str][] => {
            call.budget.spend();
            const value = visible(name);
            return value === undefined ? [] : [[str(name), str(value)]];
          });
          return call.send(hashOf(pairs, call.budget), call.name, call.args, call.block);
        },
    }),
  );
}
