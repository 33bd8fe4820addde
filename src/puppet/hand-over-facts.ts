// Facts reach Puppet in private files. Arguments would show them to every user, and variables lose their types.
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { writeFileAtomic } from '../basics/files.js';
import { type Facts, factsToJson } from '../facts/facts.js';
import { trustedOf } from '../facts/trusted.js';
import { CANCELLATION_HOOK } from './cancellation.js';
import type { PuppetRequest } from './runner.js';

/** Among external facts the first directory wins, and ours is the last. A custom fact can outweigh them all. */
const OUTWEIGH = `require 'json'

JSON.parse(File.read(File.join(__dir__, 'given.json'), encoding: 'UTF-8')).each do |name, value|
  Facter.add(name) do
    has_weight 2_000_000
    setcode { value }
  end
end
`;

/**
 * Puppet finds a version 3 hiera.yaml a second time, as the environment's layer, and says that it "was ignored". No
 * setting turns that warning off, and a custom fact is the one piece of Ruby that it loads from outside the code.
 */
const NOT_IGNORED = `if defined?(Puppet) && Puppet.respond_to?(:warn_once)
  Puppet.singleton_class.prepend(Module.new do
    def warn_once(kind, *)
      super unless kind == :hiera_v3_at_env_root
    end
  end)
end
`;

/** Ruby that puts the given fact `trusted` into $trusted; undefined without one. Base64 keeps its text out of the code. */
export function trustedHook(facts: Readonly<Facts>): string | undefined {
  const trusted = trustedOf(facts);
  if (trusted === undefined) return undefined;
  return `require 'json'

if defined?(Puppet::Context::TrustedInformation)
  given = JSON.parse('${Buffer.from(factsToJson(trusted)).toString('base64')}'.unpack1('m').force_encoding('UTF-8'))
  Puppet::Context::TrustedInformation.singleton_class.prepend(Module.new do
    define_method(:local) do |node|
      own = super(node)
      new(own.authenticated, own.certname, given['extensions'], given['external'] || proc { own.external })
    end
  end)
end
`;
}

/** That hook, as a file of a work directory. */
export function trustedFiles(facts: Readonly<Facts>): Record<string, string> {
  const hook = trustedHook(facts);
  return hook === undefined ? {} : { 'facter/trusted.rb': hook };
}

/**
 * Files for a work directory on any machine. Add `facter/` to FACTERLIB. `globalLayer` says that the
 * environment's hiera.yaml is used as that.
 */
export function factFiles(
  facts: Readonly<Facts>,
  overriding: readonly string[],
  globalLayer = false,
): Record<string, string> {
  const files = {
    'facts.d/pupistry.json': factsToJson(facts),
    'facter/cancelled.rb': CANCELLATION_HOOK,
    ...trustedFiles(facts),
    ...(globalLayer ? { 'facter/hiera3.rb': NOT_IGNORED } : {}),
  };
  if (overriding.length === 0) return files;
  const given = factsToJson(Object.fromEntries(overriding.map((name) => [name, facts[name]])));
  return { ...files, 'facter/given.json': given, 'facter/given.rb': OUTWEIGH };
}

/** Writes those files here. Returns the changes to Puppet's variables, where undefined removes one. */
export async function handOverFacts(
  { workDirectory, facts, overriding = [] }: Pick<PuppetRequest, 'workDirectory' | 'facts' | 'overriding'>,
  globalLayer = false,
): Promise<Record<string, string | undefined>> {
  const files = factFiles(facts, overriding, globalLayer);
  for (const [name, content] of Object.entries(files)) {
    await mkdir(join(workDirectory, name, '..'), { recursive: true, mode: 0o700 });
    await writeFileAtomic(join(workDirectory, name), content, { mode: 0o600, durable: false });
  }
  const rivals = Object.keys(process.env).filter((variable) =>
    overriding.includes(/^facter_?(\w+)$/i.exec(variable)?.[1]?.toLowerCase() ?? ''),
  );
  return {
    ...Object.fromEntries(rivals.map((variable) => [variable, undefined])),
    FACTERLIB: [process.env.FACTERLIB, join(workDirectory, 'facter')].filter(Boolean).join(':'),
  };
}
